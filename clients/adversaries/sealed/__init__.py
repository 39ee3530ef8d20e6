"""The attacks on one server of a sealed cluster, and their control."""

from typing import Any

from slsi.clients.adversaries.base import Attack, Rebuild
from slsi.clients.adversaries.sealed.queries import MatchedRecords, RepeatedQueries
from slsi.clients.adversaries.sealed.rebuilding import (
    HelperHoldings,
    IndexHoldings,
    SealedCollusion,
    SensitiveColumn,
)
from slsi.clients.adversaries.sealed.records import GraphMatching, NeighbourGraph, ReusedPads

SEALED_ATTACKS: dict[str, type[Attack[Any, Rebuild]]] = {
    attack.name: attack for attack in (IndexHoldings, HelperHoldings, SealedCollusion)
}
"""Each has the name of the attack on fingerprints that has the same party and knowledge."""


def _at_helper(attack: type[Attack[Any, Any]]) -> type[Attack[Any, Any]]:
    changed = {"name": f"{attack.name}, at the helper", "party": "helper"}
    return type(f"Helper{attack.__name__}", (attack,), changed)


_EITHER: tuple[type[Attack[Any, Any]], ...] = (
    ReusedPads,
    GraphMatching,
    NeighbourGraph,
    RepeatedQueries,
    MatchedRecords,
)
_KINDS: tuple[type[Attack[Any, Any]], ...] = (
    IndexHoldings,
    SensitiveColumn,
    *_EITHER,
    HelperHoldings,
    *map(_at_helper, _EITHER),
    SealedCollusion,
)
SERVER_ATTACKS: dict[str, type[Attack[Any, Any]]] = {attack.name: attack for attack in _KINDS}
"""All that an audit sets on the servers."""

__all__ = ["SEALED_ATTACKS", "SERVER_ATTACKS", "HelperHoldings", "IndexHoldings"]
