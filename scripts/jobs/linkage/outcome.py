"""What a linkage found, as arrays: all that its JSON, CSV, terminal and review page come from."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from slsi.protocol.primitives.arrays import Floats
from slsi.protocol.tables.slots import RowNumbers
from slsi.scripts.jobs.linkage.columns import Field
from slsi.scripts.jobs.linkage.rows import RowFile


class Scored(NamedTuple):
    """Pairs of rows with their integer scores: one pair at each place of the three arrays."""

    a: RowNumbers
    b: RowNumbers
    scores: RowNumbers

    @classmethod
    def of(cls, triples: Iterable[tuple[int, int, int]]) -> "Scored":
        return cls(*np.array(list(triples), np.int64).reshape(-1, 3).T)

    @classmethod
    def joined(cls, parts: Sequence["Scored"]) -> "Scored":
        return cls(*map(np.concatenate, zip(cls.of([]), *parts, strict=True)))

    @property
    def size(self) -> int:
        return len(self.scores)

    def take(self, which: NDArray[Any] | slice) -> "Scored":
        return Scored(self.a[which], self.b[which], self.scores[which])

    def best_first(self) -> "Scored":
        return self.take(np.lexsort((self.b, self.a, -self.scores)))

    def best_of_each(self, rows: int) -> RowNumbers:
        """For each row, its best score, which is far below any if it has no pair."""
        best = np.full(rows, np.iinfo(np.int32).min, np.int64)
        for own in (self.a, self.b):
            np.maximum.at(best, own, self.scores)
        return best

    def each_once(self) -> "Scored":
        """Best first, with the lower row first, and no row beside itself."""
        low, high = np.minimum(self.a, self.b), np.maximum(self.a, self.b)
        ranked = Scored(low, high, self.scores).take(low != high).best_first()
        codes = ranked.a.astype(np.int64) << 32 | ranked.b
        return ranked.take(np.sort(np.unique(codes, return_index=True)[1]))


class Decision(NamedTuple):
    pairs: Scored
    """Best first."""
    groups: RowNumbers | None = None
    """For each row, the first row of its group. None for two files."""


@dataclass(frozen=True)
class Linkage:
    """Rows are numbered through all the files, in the user's order. A pair has the lower first."""

    files: Sequence[RowFile]
    fields: dict[tuple[int, int], list[Field]]
    """What was compared, for each two files by their numbers. One file meets itself as (0, 0)."""
    model: str
    candidates: Scored
    """All that the servers returned, best first. Many lie under the threshold."""
    least: int
    """The threshold, as a score."""
    threshold: float
    """The same, as the user gives and sees it."""
    margin: int
    """A score that is nearer than this to `least` is doubtful."""
    value: Callable[[ArrayLike], Floats] | None
    """From scores to probabilities or cosines. None if the cluster releases no scores."""
    decide: Callable[[int], Decision]
    """From any least score."""

    @cached_property
    def decision(self) -> Decision:
        return self.decide(self.least)

    @cached_property
    def doubtful(self) -> Scored:
        """The pairs that a slightly lower threshold would add, best first."""
        lower, groups = self.decide(self.least - self.margin).pairs, self.decision.groups
        if groups is None:
            return lower.take(lower.scores < self.least)
        return lower.take(groups[lower.a] != groups[lower.b])

    @cached_property
    def ids(self) -> list[str]:
        return [name for file in self.files for name in file.ids]

    @cached_property
    def starts(self) -> list[int]:
        """Each file's first row."""
        return starts_of(self.files)

    def file_of(self, row: int) -> int:
        return bisect_right(self.starts, row) - 1

    def cells(self, row: int) -> dict[str, str]:
        """By column; none for another party's row. Its several spellings stand apart by ` | `."""
        number = self.file_of(row)
        file = self.files[number]
        records = file.records_of(row - self.starts[number])
        return {
            name: " | ".join(dict.fromkeys(column[at] for at in records if column[at]))
            for name, column in file.columns.items()
        }

    def side_by_side(self, a: int, b: int) -> list[tuple[str, str, str]]:
        """For each field that a pair was compared by, its name and the two rows' text."""
        ours, theirs = self.cells(a), self.cells(b)

        def text(cells: dict[str, str], names: Sequence[str]) -> str:
            return " ".join(filter(None, map(cells.get, names)))

        fields = self.fields[self.file_of(a), self.file_of(b)]
        return [(field.name, text(ours, field.a), text(theirs, field.b)) for field in fields]


def starts_of(files: Sequence[RowFile]) -> list[int]:
    return [0, *accumulate(len(file.ids) for file in files[:-1])]


def members(groups: RowNumbers) -> list[list[int]]:
    """The rows of each group, in the files' order. A row alone is no group."""
    rows = np.flatnonzero(np.bincount(groups, minlength=1)[groups] > 1)
    found: dict[int, list[int]] = {}
    for row, group in zip(rows.tolist(), groups[rows].tolist(), strict=True):
        found.setdefault(group, []).append(row)
    return list(found.values())
