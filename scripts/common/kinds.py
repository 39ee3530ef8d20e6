"""The kinds of search, and when to use which, for whatever sets them side by side."""

from typing import NamedTuple

from slsi.protocol.errors import InputError
from slsi.protocol.families.base import Family


class SearchKind(NamedTuple):
    title: str
    flags: str
    use: str


KINDS = {
    "fingerprints": SearchKind(
        "fingerprints", "", "quickest, if `slsi audit` finds the leak bearable"
    ),
    "lookups": SearchKind(
        "look-ups", "--lookup", "a few queries, if servers may see which are alike"
    ),
    "tables": SearchKind("batch", "--tables", "many queries at once, for close neighbours"),
    "sealed": SearchKind("scan", "--sealed", "exact; for small files, loose matches or crowds"),
}
"""By their keys in JSON. Look-ups and batches are the two ways to search sealed tables."""

_FAMILIES = {"cosine": "simhash", "L2": "universal", "Jaccard": "minhash"}


def options_for(kind: str, family: Family) -> dict[str, str | bool]:
    """For `Parameters.choose`: this kind of search, by the measure of that family."""
    measure = family.measure
    if measure.name not in _FAMILIES or (measure.is_distance and kind in ("lookups", "tables")):
        raise InputError(f"this kind of search does not measure {measure.name}")
    flags = {
        "fingerprints": {},
        "lookups": {"tables": True, "allow_lookups": True},
        "tables": {"tables": True},
        "sealed": {"sealed": True},
    }
    return {"family": _FAMILIES[measure.name], **flags[kind]}
