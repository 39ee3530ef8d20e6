"""Examples of false pairs that look true, drawn from the owner's own file."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from slsi.clients.tables.fields.errors import MISSING, Compared, Levels, address_of, draw_levels
from slsi.clients.tables.fields.model import MatchModel, probability
from slsi.protocol.primitives.arrays import Floats
from slsi.protocol.tables.slots import RowNumbers

Mask: TypeAlias = NDArray[np.bool_]

_SAMPLED_CELLS = 200_000
_LEEWAY, _ANY_PATTERN = 4, 0.03
"""Duplicates may have a pattern so many times as often as the errors predict, and any pattern this
fraction as often as they differ by slips at most."""
_UNSEEN, _FEW_ROWS = 48, 50
"""False pairs of each made-up kind that a file of a few rows is taken to have."""


class OwnPairs(NamedTuple):
    """Two rows of the owner's file each."""

    first: RowNumbers
    second: RowNumbers
    levels: Levels

    def take(self, chosen: Mask) -> "OwnPairs":
        return OwnPairs(self.first[chosen], self.second[chosen], self.levels[chosen])

    def shares(self, true: Floats) -> Floats:
        """What each counts for, so that a row with many copies counts as one with few does."""
        degrees = np.bincount(np.r_[self.first, self.second], np.tile(true, 2))
        return np.asarray(1 / np.maximum(degrees[self.first], degrees[self.second]).clip(1))

    def sample(
        self, counts: Floats, interest: Floats | float, rng: np.random.Generator
    ) -> Compared:
        """By importance, and each both ways round."""
        need, size = counts * interest, _SAMPLED_CELLS / 4 / self.levels.shape[1]
        chance = np.minimum(1, need * size / (need.sum() + 1))
        chosen = rng.random(len(counts)) < chance
        first, second, levels = self.take(chosen)
        counts = np.tile(counts[chosen] / chance[chosen], 2)
        return Compared(np.r_[first, second], np.tile(levels, (2, 1)), counts)


def sample_size(model: MatchModel) -> int:
    """Of made-up pairs."""
    columns = model.columns
    return min(_SAMPLED_CELLS // max(len(columns), 5), 4000 + 20 * len(columns[0].rows))


def false_pairs(
    model: MatchModel, pairs: OwnPairs, entities: RowNumbers, rng: np.random.Generator
) -> list[Compared]:
    """The pairs that chance explains, and those beyond their pattern's quota of duplicates.

    Where the latter differ, they might also have a gap, or agree by luck, and so pass for
    duplicates. Those fields are drawn afresh.
    """
    true = probability(model.against_strangers(pairs.first, pairs.levels))
    made_up = model.copies(rng.integers(len(entities), size=sample_size(model)), rng)
    seen = true * pairs.shares(true)
    close, usually_close = (~_beyond(1, own).any(axis=1) for own in (pairs.levels, made_up))
    duplicates = seen @ close + 1
    each, spare = _LEEWAY * duplicates / (usually_close.sum() + 1), _ANY_PATTERN * duplicates + 1
    excess = np.zeros(len(true))
    for level in (0, 1):
        patterns = _patterns(_beyond(level, np.concatenate([pairs.levels, made_up])))
        own, usual = np.split(patterns, [len(true)])
        quota = each * np.bincount(usual, minlength=patterns.max() + 1)[own] + spare
        excess = np.maximum(excess, 1 - quota / np.maximum(np.bincount(own, seen)[own], quota))
    counts, interest = 1 / np.bincount(entities)[entities[pairs.second]], true.clip(0.01)
    rows, levels, alike = _repeated(model, pairs.sample(counts * true * excess, interest, rng))
    levels = np.where(_beyond(1, levels), _as_strangers(model, rows, rng), levels)
    return [pairs.sample(counts * (1 - true), interest, rng), Compared(rows, levels, alike)]


def retyped(model: MatchModel, pairs: Compared, rng: np.random.Generator) -> Compared:
    """As if the second of each pair came from the querier's file, with its errors and gaps."""
    rows, levels, counts = _repeated(model, pairs)
    altered = model.copies(rows, rng)
    gaps = (levels == MISSING).sum(axis=0) / max(1, len(rows))
    is_new_gap = rng.random(levels.shape) > gaps / model.errors.blanks
    is_hit = np.where(altered == MISSING, is_new_gap, levels == 0)
    return Compared(rows, np.where(is_hit, altered, levels), counts)


def unseen(model: MatchModel, rng: np.random.Generator) -> list[Compared]:
    """Made-up false pairs, of the kinds that a small file may have no example of.

    Some share one field alone. If there are addresses, others are relatives: at one address, with
    one name different, and each other field as it comes.
    """
    columns, address = model.columns, address_of(model.columns)
    rows, fields = rng.integers(len(columns[0].rows), size=1000), np.arange(len(columns))
    kinds = [fields != rng.choice(fields, (len(rows), 1))] if len(columns) > 1 else []
    names = [f for f, c in enumerate(columns) if not (f in address or c.is_numeric)][:2]
    if address and names:
        differs = rng.random((len(rows), len(columns))) < 0.5
        differs[:, address] = False
        differs |= fields == rng.choice(names, (len(rows), 1))
        if len(names) > 1:  # only twins share a birthday
            differs |= differs[:, names].all(axis=1, keepdims=True) & ~np.isin(fields, address)
        kinds.append(differs)
    counts = np.full(len(rows), _UNSEEN / (1 + len(columns[0].rows) / _FEW_ROWS) / len(rows))
    same, different = model.copies(rows, rng), _as_strangers(model, rows, rng)
    return [Compared(rows, np.where(differs, different, same), counts) for differs in kinds]


def _as_strangers(model: MatchModel, rows: RowNumbers, rng: np.random.Generator) -> Levels:
    levels = draw_levels(model.chances_of(rows), rng)
    levels[model.copies(rows, rng) == MISSING] = MISSING
    return levels


def _repeated(model: MatchModel, pairs: Compared) -> Compared:
    """Few pairs, each several times over, so that what is drawn for them evens out."""
    times = int(np.clip(sample_size(model) // max(1, len(pairs.rows)), 1, 50))
    at = np.repeat(np.arange(len(pairs.rows)), times)
    return Compared(pairs.rows[at], pairs.levels[at], pairs.counts[at] / times)


def _beyond(level: int, levels: Levels) -> Mask:
    return np.asarray((levels > level) & (levels != MISSING))


def _patterns(differing: Mask) -> RowNumbers:
    """A number for each row, which equal rows share."""
    packed = np.zeros((len(differing), 8), np.uint8)
    packed[:, : -(-differing.shape[1] // 8)] = np.packbits(differing, axis=1)
    return np.unique(packed.view(np.uint64)[:, 0], return_inverse=True)[1]
