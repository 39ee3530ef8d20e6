"""Which Dask schedulers a server may give its shares to."""

import ipaddress
from contextlib import closing
from importlib.util import find_spec
from typing import Any
from urllib.parse import urlsplit

from slsi.protocol.errors import InputError, UnavailableError
from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.parameters import Parameters

ONE_SCHEDULER = (
    "both operators name the same Dask scheduler, which would then hold both shares; give each "
    "a scheduler of its own"
)
_CONNECT_SECONDS = 3.0


def is_private(address: str) -> bool:
    """Whether what Dask sends there is encrypted, or stays on this host."""
    scheme, host, _ = _split(address)
    try:
        return scheme == "tls" or host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def check_use(address: str, parameters: Parameters, record_view: bool) -> None:
    """Whether one server may work on this scheduler. It calls nobody."""
    if not (parameters.tables or isinstance(parameters.family, TwoPartyFamily)):
        raise InputError(
            "workers compare the slots of sealed tables, or hash fingerprints between two "
            "parties, and this cluster does neither; drop --workers"
        )
    if record_view:
        raise InputError(
            "a recorded view would lack all that the workers see; drop --record-view, or --workers"
        )
    if not is_private(address):
        raise InputError(
            f"shares would cross the network in the clear to the Dask scheduler at {address}; "
            "run it with TLS and name it tls://HOST:PORT, or keep it on loopback"
        )
    if find_spec("distributed") is None:
        raise InputError("workers need Dask; install slsi with the extra `dask`")


def check_distinct(first: str, second: str) -> None:
    """Schedulers that do not answer yet are compared when their workers pair."""
    if _split(first) == _split(second):
        raise InputError(ONE_SCHEDULER)
    try:
        with closing(connect(first)) as one, closing(connect(second)) as other:
            if one.scheduler_info()["id"] == other.scheduler_info()["id"]:
                raise InputError(ONE_SCHEDULER)
    except UnavailableError:
        return


def connect(address: str) -> Any:
    """A `distributed.Client`. Its certificates come from Dask's own configuration."""
    from distributed import Client

    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, TypeError, ValueError, RuntimeError):
        hint = ", with the certificates in Dask's configuration" * address.startswith("tls:")
        raise UnavailableError(f"no Dask scheduler answers at {address}{hint}") from None


def _split(address: str) -> tuple[str, str, int]:
    try:
        parts = urlsplit(address if "://" in address else f"tcp://{address}")
        plain = not parts.path and parts.username is None
        if parts.scheme in ("tcp", "tls") and parts.hostname and parts.port and plain:
            return parts.scheme, parts.hostname, parts.port
    except ValueError:
        pass
    raise InputError(f"a Dask address is tls://HOST:PORT or tcp://HOST:PORT, not {address!r:.80}")
