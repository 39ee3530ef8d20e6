"""What one server of sealed tables holds, and what a client of them can do."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from slsi.clients.adversaries.space import Rows
from slsi.clients.adversaries.views import LEAST_LISTED, NotApplicable, Numbers, View
from slsi.clients.tables.encoding import EncodedQueries, TablePlan, encoder_for
from slsi.clients.tables.fields.columns import codes_of, read_columns
from slsi.protocol.errors import RefusedError
from slsi.protocol.families.tables import TableFields, TablesFamily
from slsi.protocol.keys import Key
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Bytes, Words, unpack
from slsi.protocol.records.measures import Records
from slsi.protocol.tables.placement import Keys, SlotHash
from slsi.protocol.tables.slots import FIELD_BITS, PRESENT, Slots


class Batch(NamedTuple):
    """What a server has of one batch. Shares and answers have a row for every slot of the file."""

    shares: Bytes
    answers: Bytes
    """Still under the helper's pad. The helper has none, so its rows are empty."""
    frames: Sequence[Bytes] = ()
    """Both ways, of the request that the servers worked on first."""
    framed: Numbers = np.empty(0, np.int64)
    """That request's slots."""
    step: int = 0
    """How many of them are compared at once."""


@dataclass(frozen=True)
class Holdings:
    stored: Slots
    """Its share of every slot: the helper's file, or the pad that the index server's seed gives."""
    slots: int
    """Of each table."""
    batches: Sequence[Batch] = ()
    lookups: Numbers | None = None
    """For each look-up, the slot that it named in each table."""
    keys: Sequence[Key] = ()
    """Its seed share, and the cluster's public key."""
    plan: bytes = b""
    """Encrypted. The helper has none."""


@dataclass(frozen=True)
class OpenFile:
    """What every client knows of a stored file."""

    parameters: Parameters
    secret: Key
    plan: TablePlan
    tables: int
    slots: int

    def encode(self, records: Records) -> EncodedQueries:
        encoder = encoder_for(cast(TablesFamily, self.parameters.family))
        return encoder.encode_queries(lambda: [records], self.parameters, self.secret, self.plan)

    def slots_of(self, queries: EncodedQueries) -> Numbers:
        return named_slots(cast(Keys, queries.keys), self.secret, self.tables, self.slots)


def named_slots(keys: Keys, secret: Key, tables: int, slots: int) -> Numbers:
    """For each row, the slot that it names in each table. Slots are numbered through the file."""
    hashed = SlotHash(secret, slots)
    own = [hashed(keys(table).keys, table)[0].astype(np.int64) for table in range(tables)]
    return np.asarray(np.stack(own, axis=1) + np.arange(tables) * slots)


@dataclass(frozen=True)
class TablesView(View):
    """For rows of fields, the space holds the bits of their codes, and these are the rows."""

    known_records: Records
    listed_records: Records

    @property
    def family(self) -> TablesFamily:
        return cast(TablesFamily, self.parameters.family)

    @property
    def examples(self) -> Records:
        return self.known_records if len(self.known_records) else self.listed_records

    def list_after_known(self) -> tuple[Records, Numbers]:
        """The known records and then the other listed ones, with the place of each or -1."""
        listed, known = self.space.rows(self.listed), self.known_records
        taken = {row.tobytes() for row in self.space.known}
        places = np.flatnonzero([row.tobytes() not in taken for row in listed])
        if len(places) < LEAST_LISTED:
            raise NotApplicable(f"it needs {LEAST_LISTED} listed records that it does not know")
        records = [*known, *(self.listed_records[place] for place in places)]
        is_matrix = isinstance(self.listed_records, np.ndarray)
        return np.array(records) if is_matrix else records, np.r_[np.full(len(known), -1), places]


@dataclass(frozen=True)
class ServerView(TablesView):
    held: Holdings
    places: Numbers
    """For each record, a slot that holds it. No server knows that, so it can only help."""
    keys_of: Callable[[Records], Keys] | None = None
    """The LSH keys of any records, for the one attack that tests the slot hash alone."""
    profile: OpenFile | None = None
    """Only for a server that holds a client's profile."""

    @cached_property
    def codes(self) -> Words:
        """Its share of each record's code."""
        return np.ascontiguousarray(self.held.stored["code"][self.places])

    @property
    def lookups(self) -> Numbers:
        if self.held.lookups is None:
            raise NotApplicable("no look-up was made")
        return self.held.lookups


@dataclass(frozen=True)
class JointView(View):
    index: ServerView
    helper: ServerView


class SlotOracle:
    """Compares codes with slots as the servers would, and refuses to go past the budget.

    A request may be a run of one slot, so a client can aim even where look-ups are not allowed.
    """

    def __init__(self, compare: Callable[[Numbers, Words, float], Numbers], budget: int) -> None:
        self._compare, self.left = compare, budget

    def __call__(self, slots: Numbers, codes: Words, threshold: float) -> Numbers:
        """For each slot, the number of the record that matched, or -1."""
        if len(slots) > self.left:
            raise RefusedError(f"the attack asked for {len(slots)} slots with {self.left} left")
        self.left -= len(slots)
        return self._compare(slots, codes, threshold)


@dataclass(frozen=True)
class QuerierView(TablesView):
    file: OpenFile
    compare: SlotOracle
    known_codes: Words
    """Of its examples, as it encodes them for this file."""

    def ask(self, slots: Numbers, codes: Words, threshold: float = 0) -> Numbers:
        """At the cluster's threshold, or a stricter one. Past the budget, nothing is found."""
        found, paid = np.full(len(slots), -1), slice(self.compare.left)
        found[paid] = self.compare(slots[paid], codes[paid], threshold or self.parameters.threshold)
        return found


def field_codes(family: TableFields, rows: Records) -> Words:
    """They need no key, so anyone can compute them."""
    return codes_of(read_columns(lambda: [rows], family))


def code_signs(codes: Words) -> Rows:
    """The bits of fields' codes as 1 and -1, and those of a gap as 0."""
    bits = unpack(np.ascontiguousarray(codes)[..., None].view(np.uint8), FIELD_BITS)
    signs = (1 - 2 * bits.astype(np.float32)) * (codes >= PRESENT)[..., None]
    return np.asarray(signs.reshape(len(codes), codes.shape[1] * FIELD_BITS))


def commonest(codes: Words) -> Words:
    """Each column's commonest code, leaving out gaps."""
    counted = (np.unique(column, return_counts=True) for column in codes.T)
    return np.array([own[(counts * (own > 0)).argmax()] for own, counts in counted], np.uint32)
