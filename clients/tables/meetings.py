"""Which stored slots meet which queries, and the clear reference for a whole search.

The servers' answers equal `search_in_clear`'s exactly, since both follow the same meetings.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slsi.clients.tables.encoding import EncodedFile, EncodedQueries
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Words
from slsi.protocol.tables.placement import Keys, SlotHash, Table, slots_for
from slsi.protocol.tables.slots import EMPTY, RowNumbers, Scores

_SCANNED_AT_ONCE = 1 << 16


class Meeting(NamedTuple):
    """Some stored slots, numbered through all the tables, and the query for each."""

    queries: Table
    first: int = 0
    """They follow each other from this one, and go round again after the file's last..."""
    named: NDArray[np.uint64] | None = None
    """...unless they are named, as in a look-up."""


@dataclass(frozen=True)
class Arrangement:
    """How one file lies in its tables. With `within`, it is arranged to meet itself."""

    secret: Key
    tables: int
    slots: int
    within: bool = False

    @classmethod
    def of(cls, file: EncodedFile, secret: Key, within: bool = False) -> "Arrangement":
        rows = len(file.rows.codes)
        if file.keys is None:
            return cls(secret, 1, rows, within)
        return cls(secret, file.tables, rows if within else slots_for(rows), within)

    def stored(self, keys: Keys | None) -> Iterator[Table]:
        if keys is None:
            yield np.arange(self.slots, dtype=np.int32)
            return
        hashed = SlotHash(self.secret, self.slots)
        for table in range(self.tables):
            own = keys(table)
            yield hashed.neighbours(own, table)[0] if self.within else hashed.place(own, table)

    def batch(self, queries: EncodedQueries) -> Iterator[Meeting]:
        if queries.keys is None:
            yield from self._scan(len(queries.codes))
            return
        hashed = SlotHash(self.secret, self.slots)
        for table in range(self.tables):
            own = queries.keys(table)
            passes = hashed.neighbours(own, table)[1:] if self.within else hashed.passes(own, table)
            for rows in passes:
                yield Meeting(rows, table * self.slots)

    def lookups(self, queries: EncodedQueries) -> Iterator[Meeting]:
        """Each query names one slot of each table. A scanned file has no slots to name."""
        rows = len(queries.codes)
        if queries.keys is None:
            yield from self._scan(rows)
            return
        tables = np.tile(np.arange(self.tables, dtype=np.uint64), rows)
        keys = np.stack([queries.keys(table).keys for table in range(self.tables)], axis=1)
        slots, _ = SlotHash(self.secret, self.slots)(keys.reshape(-1), tables)
        asking = np.repeat(np.arange(rows, dtype=np.int32), self.tables)
        yield Meeting(asking, named=tables * np.uint64(self.slots) + slots)

    def _scan(self, queries: int) -> Iterator[Meeting]:
        step = max(1, _SCANNED_AT_ONCE // self.slots)
        for start in range(0, queries, step):
            rows = np.arange(start, min(start + step, queries), dtype=np.int32)
            yield Meeting(np.repeat(rows, self.slots))


class EqualQueries:
    """Equal queries take turns in a batch's slots, so each is given what any of them found."""

    def __init__(self, codes: Words) -> None:
        whole = np.ascontiguousarray(codes).view(f"V{4 * codes.shape[1]}").reshape(-1)
        _, self.kinds, self._sizes = np.unique(whole, return_inverse=True, return_counts=True)

    def spread(self, kinds: RowNumbers) -> tuple[RowNumbers, RowNumbers]:
        """For a list of matches by kind of query: each place in it, with each query of its kind."""
        counts, firsts = self._sizes[kinds], self._sizes.cumsum() - self._sizes
        places = np.repeat(np.arange(len(kinds)), counts)
        turns = np.arange(len(places)) - np.repeat(counts.cumsum() - counts, counts)
        queries = self.kinds.argsort()[firsts[kinds][places] + turns]
        order = np.argsort(queries, kind="stable")
        return places[order], queries[order]


class Pairs(NamedTuple):
    """Each once, in the order of the queries and then of the rows."""

    queries: RowNumbers
    rows: RowNumbers
    scores: Scores


def search_in_clear(
    file: EncodedFile,
    queries: EncodedQueries,
    arrangement: Arrangement,
    least: int,
    lookup: bool = False,
) -> Pairs:
    """The pairs that meet in some slot and score at least `least`."""
    stored, size = np.concatenate(list(arrangement.stored(file.keys))), len(file.rows.codes)
    found = [np.empty(0, np.int64)]
    for asking, first, named in (arrangement.lookups if lookup else arrangement.batch)(queries):
        rows = stored[(first + np.arange(len(asking))) % len(stored) if named is None else named]
        full = (rows != EMPTY) & (asking != EMPTY)
        rows, asking = rows[full], asking[full]
        reached = file.rows.scores(rows, queries.codes[asking]) >= least
        found.append(asking[reached].astype(np.int64) * size + rows[reached])
    asked: RowNumbers
    asked, matched = np.divmod(np.unique(np.concatenate(found)), size)
    if not arrangement.within:
        equal = EqualQueries(queries.codes)
        kinds, matched = np.divmod(np.unique(equal.kinds[asked] * size + matched), size)
        places, asked = equal.spread(kinds)
        matched = matched[places]
    return Pairs(asked, matched, file.rows.scores(matched, queries.codes[asked]))
