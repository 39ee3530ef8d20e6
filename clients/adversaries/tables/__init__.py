"""The attacks on sealed tables: each server's on batches and on look-ups, and a client's."""

from typing import Any

from slsi.clients.adversaries.base import Attack
from slsi.clients.adversaries.tables import guessing, lookups, reading, records, slots

Kind = type[Attack[Any, Any]]


def _at_helper(attack: Kind) -> Kind:
    changed = {"name": f"{attack.name}, at the helper", "party": "helper"}
    return type(f"Helper{attack.__name__}", (attack,), changed)


def _by_name(*attacks: Kind) -> dict[str, Kind]:
    return {attack.name: attack for attack in attacks}


_OF_FILES: tuple[Kind, ...] = (slots.StoredSlots, records.NeighbourGraph, records.GraphMatching)
_OF_BATCHES: tuple[Kind, ...] = (slots.QuerySlots, slots.MatchingSlots, slots.RepeatedQueries)

FILE_ATTACKS = _by_name(
    records.KnownRecords,
    *_OF_FILES,
    records.HelperAlone,
    *map(_at_helper, _OF_FILES),
    records.Collusion,
)
"""They need only a stored file."""
SERVER_ATTACKS = FILE_ATTACKS | _by_name(
    records.SensitiveColumn,
    *_OF_BATCHES,
    _at_helper(records.SensitiveColumn),
    *map(_at_helper, _OF_BATCHES),
)
LOOKUP_ATTACKS = _by_name(
    lookups.RepeatedLookups,
    lookups.LookupNeighbours,
    lookups.LookupMatching,
    lookups.ProfileDictionary,
    lookups.Dictionary,
)
"""All but `dictionary` read what look-ups are known to show."""
_OF_CLIENTS: tuple[Kind, ...] = (guessing.EverySlot, guessing.ListLookup, reading.TablesMet)
CODE_CLIENT_ATTACKS = _by_name(*_OF_CLIENTS, reading.CodeReading)
FIELD_CLIENT_ATTACKS = _by_name(*_OF_CLIENTS, reading.BlankFields, reading.UnknownField)
TABLES_ATTACKS = SERVER_ATTACKS | LOOKUP_ATTACKS | CODE_CLIENT_ATTACKS | FIELD_CLIENT_ATTACKS
