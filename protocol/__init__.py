"""The mathematics and the cryptography. Nothing here opens a socket or a file."""

from slsi.protocol.errors import (
    ClusterError,
    InputError,
    ProtocolError,
    RecordError,
    RefusedError,
    SlsiError,
    UnavailableError,
)
from slsi.protocol.families import make_family
from slsi.protocol.families.base import Family
from slsi.protocol.keys import Key
from slsi.protocol.parameters import Parameters

__all__ = [
    "ClusterError",
    "Family",
    "InputError",
    "Key",
    "Parameters",
    "ProtocolError",
    "RecordError",
    "RefusedError",
    "SlsiError",
    "UnavailableError",
    "make_family",
]
