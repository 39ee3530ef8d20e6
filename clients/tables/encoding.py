"""What each kind of record gives sealed tables: codes, LSH keys, and a plan for the queriers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Protocol, TypeAlias, cast

from slsi.protocol.families.tables import TablesFamily
from slsi.protocol.keys import Key
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Words
from slsi.protocol.records.measures import Records
from slsi.protocol.tables.placement import Keys
from slsi.protocol.tables.placement import is_scanned as is_scanned
from slsi.protocol.tables.slots import StoredRows

Batches: TypeAlias = Callable[[], Iterable[Records]]
"""Reads a file's records afresh, a batch at a time."""

TablePlan: TypeAlias = dict[str, Any]
"""JSON of up to `limits.PLAN_BYTES`, which every querier gets. It holds no value of any row."""


@dataclass(frozen=True)
class EncodedFile:
    rows: StoredRows
    keys: Keys | None
    """None if the file is scanned: one table holds its rows in order."""
    tables: int
    plan: TablePlan
    predicted_recall: float
    cautions: Sequence[str] = ()


@dataclass(frozen=True)
class EncodedQueries:
    codes: Words
    """(rows, words)"""
    keys: Keys | None
    cautions: Sequence[str] = ()


class Encoder(Protocol):
    """All of its randomness comes from `secret`, which is the file's own and known to clients."""

    def encode_file(
        self, batches: Batches, parameters: Parameters, secret: Key, within: bool = False
    ) -> EncodedFile:
        """With `within`, the file will be compared with itself, and may be full of duplicates."""

    def encode_queries(
        self, batches: Batches, parameters: Parameters, secret: Key, plan: TablePlan
    ) -> EncodedQueries:
        """Another client wrote the plan: raises `ProtocolError` if it is malformed."""


def encoder_for(family: TablesFamily) -> Encoder:
    """A module for each kind of record, loaded when it is needed."""
    return cast(Encoder, import_module(f"slsi.clients.tables.{family.measure.kind}"))
