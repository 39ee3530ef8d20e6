"""The fingerprint families, by the name that `--family` takes."""

from typing import Any

from slsi.protocol.errors import InputError
from slsi.protocol.families import baselines
from slsi.protocol.families.base import Family
from slsi.protocol.families.sealed import SEALED
from slsi.protocol.families.secure_minhash import SecureMinHash
from slsi.protocol.families.simhash import SimHash
from slsi.protocol.families.sketches import SET_FAMILIES
from slsi.protocol.families.tables import TABLES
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
_SEALED_INSTEAD = {"simhash": "cosine", "universal": "l2", "minhash": "jaccard"}
_TABLES_INSTEAD = {"cosine": "table-cosine", "jaccard": "table-jaccard"}


def family_type(name: str, sealed: bool | None = None, tables: bool | None = None) -> type[Family]:
    """If `sealed` or `tables`, that kind's family for the same measure.

    If both are None, whichever has the name.
    """
    if tables or name in TABLES:
        return _tables_type(name, sealed)
    if name in SEALED and sealed is not False:
        return SEALED[name]
    if name not in FAMILIES:
        raise InputError(
            f"there is no family {name!r}; choose from {', '.join(FAMILIES)}, or with --sealed "
            f"from {', '.join(SEALED)}"
        )
    if not sealed:
        return FAMILIES[name]
    if name not in _SEALED_INSTEAD:
        raise InputError(
            f"{name} is a way to make fingerprints, and sealed search makes none; with --sealed, "
            f"choose from {', '.join(SEALED)}"
        )
    return SEALED[_SEALED_INSTEAD[name]]


def _tables_type(name: str, sealed: bool | None) -> type[Family]:
    if sealed is False:
        raise InputError("tables are always sealed; drop --no-sealed, or drop --tables")
    own = _TABLES_INSTEAD.get(_SEALED_INSTEAD.get(name, name), name)
    if own not in TABLES:
        raise InputError(
            f"sealed tables compare by cosine, by jaccard, or rows of --fields, and not by {name}; "
            "--sealed also takes l2"
        )
    return TABLES[own]


def make_family(name: str, **options: Any) -> Family:
    return family_type(name)(**options)
