"""The fingerprint families, by the name that `--family` takes."""

from typing import Any

from slsi.protocol.errors import InputError
from slsi.protocol.families.base import Family
from slsi.protocol.families.simhash import SimHash

FAMILIES: dict[str, type[Family]] = {
    "simhash": SimHash,
}


def family_type(name: str) -> type[Family]:
    if name not in FAMILIES:
        raise InputError(f"there is no family {name!r}; choose from {', '.join(FAMILIES)}")
    return FAMILIES[name]


def make_family(name: str, **options: Any) -> Family:
    return family_type(name)(**options)
