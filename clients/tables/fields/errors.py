"""Fellegi and Sunter's m: how the two rows of a true pair differ, and made-up pairs that do.

The owner never sees the querier's file, so the rates are assumed from the length of the cells. In a
file with duplicates they are learnt.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from slsi.clients.tables.fields.columns import GAP, Column
from slsi.clients.tables.fields.sketches import SHORT
from slsi.protocol.primitives.arrays import Floats
from slsi.protocol.tables.slots import LEVELS, RowNumbers

Levels: TypeAlias = NDArray[np.int8]
"""(pairs, fields): each field's comparison level, or `MISSING`."""
FAR, MISSING = LEVELS - 1, LEVELS

_SLIPS_A_CHARACTER = 0.015
_REPLACED, _LEFT_BLANK, _MOVED, _SWAPPED = 0.05, 0.04, 0.1, 0.02
MOVES_TOO = 0.9
"""The chance that a field changes when its run does."""
_LOOSE_SIZE = 50
"""Two sources seldom word a text of this many characters alike."""
_ASSUMED_PAIRS, _ASSUMED_FRACTION = 20, 0.1
"""What the assumed rates count for, beside those that are seen."""
_ADDRESS = re.compile(r"(?:\w+ )?(?:\d+\w? )+[^\W\d]+ [^\W\d].*|[^\W\d]{4}\D* \d{1,4}\w?")


class Compared(NamedTuple):
    """Pairs of a stored row and a query, each standing for `counts` such pairs."""

    rows: RowNumbers
    levels: Levels
    counts: Floats


@dataclass(frozen=True)
class Errors:
    rates: Floats
    """(fields, LEVELS): a cell is the same, near, less near, or replaced as by a stranger's."""
    blanks: Floats
    """(fields,): the query's cell is a gap."""
    runs: Mapping[range, float]
    """The chance that adjacent fields all change at once: an address moves, or two names swap."""

    @classmethod
    def assumed(cls, columns: Sequence[Column], entities: RowNumbers) -> "Errors":
        slips = _SLIPS_A_CHARACTER * np.array(list(map(usual_size, columns)))
        none, one, two = np.exp(-slips) * [slips**0, slips, slips**2 / 2]
        kept = (1 - _REPLACED) * (1 - np.array(list(map(looseness, columns))))
        close = kept[:, None] * np.c_[none, 0.8 * one, 0.2 * one + 0.35 * two]
        blanks = np.array([max(_LEFT_BLANK, 1 - c.present.mean()) for c in columns])
        runs = _runs(columns, np.unique(entities, return_index=True)[1])
        return cls(np.c_[close, 1 - close.sum(axis=1)], blanks, runs)

    def learnt(self, pairs: Compared, chances: Floats) -> "Errors":
        """From true pairs, whose rows' u is `chances`. Some of their agreement is luck."""
        at = pairs.levels[..., None] == np.arange(LEVELS)
        luck = self.rates[:, FAR:] * chances
        seen = np.einsum("p,pfl->fl", pairs.counts, at * self.rates / (self.rates + luck))
        totals = np.einsum("p,pfl->f", pairs.counts, at)[:, None]
        seen[:, FAR] = totals[:, 0] - seen[:, :FAR].sum(axis=1)
        rates = seen + self.rates * (_ASSUMED_PAIRS + _ASSUMED_FRACTION * totals)
        return replace(self, rates=rates / rates.sum(axis=1, keepdims=True))

    def match_chances(self, field: int, column: Column, values: RowNumbers, u: Floats) -> Floats:
        """m, for some values whose u is given."""
        rates = np.tile(self.rates[field], (len(values), 1))
        has_no_near = column.exact | (column.sketches.sizes[values] <= SHORT)
        rates[has_no_near, FAR] += rates[has_no_near, 1:FAR].sum(axis=1)
        rates[has_no_near, 1:FAR] = 0
        chances = rates[:, FAR:] * u
        chances[:, :FAR] += rates[:, :FAR]
        return np.asarray(chances)

    def copies(
        self, columns: Sequence[Column], rows: RowNumbers, u: Floats, rng: np.random.Generator
    ) -> Levels:
        """The levels of made-up true pairs of `rows`, whose u is given."""
        values = np.stack([column.rows[rows] for column in columns], axis=1)
        m = np.stack(
            [self.match_chances(f, c, values[:, f], u[:, f]) for f, c in enumerate(columns)], axis=1
        )
        for run, chance in self.runs.items():
            moved = rng.random((len(rows), 1)) < chance
            moved = moved & (rng.random((len(rows), len(run))) < MOVES_TOO)
            m[:, run] = np.where(moved[..., None], u[:, run], m[:, run])
        levels = draw_levels(m, rng)
        levels[(values == GAP) | (rng.random(values.shape) < self.blanks)] = MISSING
        return levels


def draw_levels(chances: Floats, rng: np.random.Generator) -> Levels:
    draws = rng.random((*chances.shape[:2], 1))
    return np.asarray((draws > chances[..., :FAR].cumsum(axis=2)).sum(axis=2), np.int8)


def usual_size(column: Column) -> float:
    sizes = column.sketches.sizes[column.rows[column.present]]
    return float(np.median(sizes)) if len(sizes) else 1.0


def looseness(column: Column) -> float:
    """The chance that another source puts the same thing in other words."""
    return float(0.9 * -np.expm1(-((usual_size(column) / _LOOSE_SIZE) ** 4)))


def address_of(columns: Sequence[Column]) -> range:
    """The first field whose cells are like a street and number, and up to two that follow."""
    for field, column in enumerate(columns):
        values = column.values[1:200]
        if 2 * sum(bool(_ADDRESS.fullmatch(value[:80])) for value in values) > len(values):
            end = field + 1
            while end < min(field + 3, len(columns)) and _may_be_place(columns[end]):
                end += 1
            return range(field, end)
    return range(0)


def _may_be_place(column: Column) -> bool:
    """A town or a postcode, and no date, telephone number or e-mail address."""
    cells, digits = column.typed[1:200], column.sketches.digits[1:200]
    return 2 * sum(n > 6 or "@" in c for c, n in zip(cells, digits, strict=True)) < len(cells)


def _runs(columns: Sequence[Column], rows: RowNumbers) -> dict[range, float]:
    """Neighbours go together if entities agree on both far more often than by chance."""
    address, starts = address_of(columns), [0]
    for field, pair in enumerate(pairwise(columns), 1):
        left, right = (column.rows[rows].astype(np.int64) for column in pair)
        full = (left != GAP) & (right != GAP)
        left, right = left[full], right[full]
        one, other, both = map(_agreeing_pairs, (left, right, left << 32 | right))
        by_chance = one * other / max(1, len(left) * (len(left) - 1) / 2)
        together = both > 4 + 4 * by_chance and both > 0.1 * min(one, other)
        if not (together or field in address[1:]):
            starts.append(field)
    runs = [range(*ends) for ends in pairwise([*starts, len(columns)])]
    moving = [run for run in runs if 2 <= len(run) <= len(columns) - 2]
    words = [run[0] for run in runs if len(run) == 1 and not columns[run[0]].is_numeric]
    swapping = [range(one, other + 1) for one, other in pairwise(words) if other == one + 1]
    chances = {run: _MOVED / len(moving) for run in moving}
    return chances | dict.fromkeys(swapping[:1] if len(columns) > 3 else [], _SWAPPED)


def _agreeing_pairs(values: RowNumbers) -> float:
    counts = np.unique(values, return_counts=True)[1]
    return float(counts @ (counts - 1) / 2)
