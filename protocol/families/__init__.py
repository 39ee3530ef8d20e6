"""The fingerprint families, by the name that `--family` takes."""

from typing import Any

from slsi.protocol.errors import InputError
from slsi.protocol.families import baselines
from slsi.protocol.families.base import Family
from slsi.protocol.families.secure_minhash import SecureMinHash
from slsi.protocol.families.simhash import SimHash
from slsi.protocol.families.sketches import SET_FAMILIES
from slsi.protocol.families.universal import Universal

_KINDS: tuple[type[Family], ...] = (
    SimHash,
    SecureMinHash,
    Universal,
    baselines.PlainSimHash,
    baselines.FewerBits,
    baselines.RandomisedResponse,
    baselines.CorruptedBits,
    baselines.NoiseBefore,
    baselines.NoiseAfter,
    baselines.RandomCodes,
    *SET_FAMILIES,
)
FAMILIES: dict[str, type[Family]] = {kind.model_fields["name"].default: kind for kind in _KINDS}


def family_type(name: str) -> type[Family]:
    if name not in FAMILIES:
        raise InputError(f"there is no family {name!r}; choose from {', '.join(FAMILIES)}")
    return FAMILIES[name]


def make_family(name: str, **options: Any) -> Family:
    return family_type(name)(**options)
