"""The set families that a client hashes for itself, under a public seed."""

from slsi.protocol.families.sketches.cws import Bcws, Cws
from slsi.protocol.families.sketches.minhash import BBitMinHash, PlainMinHash
from slsi.protocol.families.sketches.oph import FixedOph, RerandomisedOph
from slsi.protocol.families.sketches.private import (
    PrivateBcws,
    PrivateFixedOph,
    PrivateMinHash,
    PrivateRandomOph,
    PrivateRerandomisedOph,
)
from slsi.protocol.families.sketches.slots import SlotFamily

SET_FAMILIES: tuple[type[SlotFamily], ...] = (
    PlainMinHash,
    BBitMinHash,
    FixedOph,
    RerandomisedOph,
    Cws,
    Bcws,
    PrivateMinHash,
    PrivateFixedOph,
    PrivateRerandomisedOph,
    PrivateRandomOph,
    PrivateBcws,
)
