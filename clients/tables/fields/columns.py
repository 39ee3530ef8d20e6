"""A file of rows as columns. All work is done once for each distinct cell."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slsi.clients.reading.cells import text
from slsi.clients.tables.encoding import Batches
from slsi.clients.tables.fields.sketches import Sketches, sketch
from slsi.clients.tables.fields.spelling import Kind, script_of, spell
from slsi.protocol.families.base import counted_from
from slsi.protocol.families.tables import TableFields
from slsi.protocol.primitives.arrays import Words
from slsi.protocol.tables.slots import PRESENT

GAP = 0
"""The number of the empty value, in every column."""


@dataclass(frozen=True)
class Column:
    rows: NDArray[np.int32]
    """For each row, the number of its value."""
    values: list[str]
    typed: list[str]
    """For each value, one of the cells that spell it."""
    sketches: Sketches
    kind: Kind
    script: str
    guessed_order: bool
    exact: bool
    """Whether it must agree."""

    @classmethod
    def of(
        cls, cells: Iterable[Any], rows: NDArray[np.int32], stored: Kind | None, exact: bool
    ) -> "Column":
        """From the distinct cells, and each row's number among them."""
        texts = ["" if cell is None else text(cell) for cell in cells]
        spelled, kind, guessed_order = spell(texts, stored)
        numbers = _numbering([""])
        renumbered = np.fromiter(map(numbers.__getitem__, spelled), np.int32, len(spelled))
        first = np.zeros(len(numbers), np.intp)
        first[renumbered[::-1]] = np.arange(len(texts))[::-1]
        values, typed = list(numbers), ["", *(texts[at] for at in first[1:].tolist())]
        sketches, script = sketch(values, exact), script_of(typed)
        return cls(renumbered[rows], values, typed, sketches, kind, script, guessed_order, exact)

    def taking(self, rows: NDArray[np.intp], other: "Column") -> "Column":
        """With the `other` column's cells in these rows."""
        numbers, typed = _numbering(self.values), list(self.typed)
        own = self.rows.copy()
        for row, value in zip(rows.tolist(), other.rows[rows].tolist(), strict=True):
            own[row] = numbers[other.values[value]]
            if own[row] == len(typed):
                typed.append(other.typed[value])
        values = list(numbers)
        parts = zip(self.sketches, sketch(values[len(self.values) :]), strict=True)
        sketches = Sketches(*(np.concatenate(both, axis=-1) for both in parts))
        return replace(self, rows=own, values=values, typed=typed, sketches=sketches)

    @property
    def is_numeric(self) -> bool:
        return bool(2 * self.sketches.digits.sum() > self.sketches.sizes.sum())

    @property
    def present(self) -> NDArray[np.bool_]:
        return np.asarray(self.rows != GAP)


def read_columns(
    batches: Batches, family: TableFields, stored: Sequence[Kind] | None = None
) -> list[Column]:
    """A querier gives the kinds of the `stored` columns."""
    numbers = [_numbering() for _ in range(family.fields)]
    parts = [[np.empty(0, np.int32)] for _ in numbers]
    done = 0
    for batch in batches():
        with counted_from(done):
            family.check(batch)
        done += len(batch)
        for cells, known, own in zip(zip(*batch, strict=True), numbers, parts, strict=False):
            try:
                own.append(np.fromiter(map(known.__getitem__, cells), np.int32, len(cells)))
            except TypeError:  # a cell that holds a list
                own.append(np.array([known[c if c is None else text(c)] for c in cells], np.int32))
    return [
        Column.of(
            numbers.pop(0),
            np.concatenate(parts[field]),
            stored[field] if stored else None,
            field in family.must_agree,
        )
        for field in range(family.fields)
    ]


def codes_of(columns: Sequence[Column]) -> Words:
    """(rows, fields), as a querier sends them: with `PRESENT` set in all but the gaps."""
    words = [np.where(c.present, c.sketches.codes[c.rows] | PRESENT, 0) for c in columns]
    return np.stack(words, axis=1).astype(np.uint32, copy=False)


def _numbering(first: Sequence[str] = ()) -> defaultdict[Any, int]:
    """Gives each new key the next number."""
    return defaultdict(count(len(first)).__next__, zip(first, count()))
