"""Which row goes in which slot: hashing to bins, with one row to a bin.

A table's LSH key names a slot, through AES under a key that only clients hold. Of the rows that
clash, the owner and the querier both keep the one that a second hash of the key prefers, and then
the greater tie-breaker, so a true pair tends to stay or go together. The others lose this table.
Stored files depend on this, and golden vectors pin it.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.families.tables import TablesFamily
from slsi.protocol.keys import Key
from slsi.protocol.primitives.aes import BLOCK_BYTES, block_cipher, raw
from slsi.protocol.primitives.jit import inlined, kernel
from slsi.protocol.primitives.mixing import Longs, mix
from slsi.protocol.tables.slots import EMPTY

Table: TypeAlias = NDArray[np.int32]
"""For each slot, its row or `EMPTY`."""

FEWEST_TABLES, USUAL_MOST_TABLES = 32, 64
SCANNED_ROWS = USUAL_MOST_TABLES
"""Up to this many rows, meeting them all costs a query less than the tables would."""
_CHEAP_SLOTS = 1 << 22
"""So many slots are compared in seconds, so a small file gets more tables than it must have."""
_ROOMY_SLOTS = 4096


class TableKeys(NamedTuple):
    """For each row, in one table."""

    keys: Longs
    ties: Longs
    """Decide among rows of one key. They come from further probes, so near rows tend to agree."""


Keys: TypeAlias = Callable[[int], TableKeys]
"""From a table's number."""


def is_scanned(family: TablesFamily, rows: int) -> bool:
    return family.exhaustive or (family.table_count is None and rows <= SCANNED_ROWS)


def slots_for(rows: int) -> int:
    """In each table. A small file gets up to four for each row, so that fewer rows clash."""
    return max(rows, min(4 * rows, _ROOMY_SLOTS))


def least_tables(rows: int) -> int:
    """The fewest that a file gets unasked."""
    return min(USUAL_MOST_TABLES, max(FEWEST_TABLES, _CHEAP_SLOTS // slots_for(rows)))


class SlotHash:
    """Keyed, or a server could test guesses at a look-up."""

    def __init__(self, secret: Key, slots: int) -> None:
        self.slots = slots
        self._key = secret.stream("tables/slots", BLOCK_BYTES).tobytes()

    def __call__(self, keys: Longs, tables: int | Longs) -> tuple[Longs, Longs]:
        """Each key's slot in its table, and its rank among the keys that clash there."""
        blocks, out = np.empty((len(keys), 2), "<u8"), np.empty((len(keys) + 1, 2), "<u8")
        blocks[:, 0], blocks[:, 1] = keys, tables
        if len(keys):
            block_cipher(self._key)(raw(blocks), raw(out))
        return out[:-1, 0] % np.uint64(self.slots), out[:-1, 1]

    def place(self, keys: TableKeys, table: int) -> Table:
        return _place(*self(keys.keys, table), keys.ties, self.slots)

    def passes(self, keys: TableKeys, table: int) -> Iterator[Table]:
        """A batch's rows in as many tables as they need, which depends on the sizes alone."""
        count = pass_count(len(keys.keys), self.slots)
        for first in range(count):
            own = self.place(TableKeys(keys.keys[first::count], keys.ties[first::count]), table)
            yield np.where(own == EMPTY, own, own * count + first)

    def neighbours(self, keys: TableKeys, table: int) -> tuple[Table, Table]:
        """For a file against itself, where a row would only meet itself: sorted neighbourhood.

        Each row is stored once, and meets the next in the order of the keys. Rows that the keys do
        not part come in a new order in each table.
        """
        rows = len(keys.keys)
        _, shuffled = self(np.arange(rows, dtype=np.uint64), table | 1 << 32)
        order = np.lexsort((shuffled, keys.ties, keys.keys)).astype(np.int32)
        return order, np.roll(order, -1)


def pass_count(queries: int, slots: int) -> int:
    return -(-queries // slots)


@kernel
def _place(slots: Longs, ranks: Longs, ties: Longs, size: int) -> Table:
    table = np.full(size, EMPTY, np.int32)
    for row in range(len(slots)):
        held = table[slots[row]]
        if held == EMPTY or _claim(row, ranks, ties) > _claim(held, ranks, ties):
            table[slots[row]] = row
    return table


@inlined
def _claim(row: int, ranks: Longs, ties: Longs) -> tuple[int, int, int]:
    """Equal rows draw lots, anew in each table, so that they take turns."""
    return ranks[row], ties[row], mix(ranks[row] + np.uint64(row))
