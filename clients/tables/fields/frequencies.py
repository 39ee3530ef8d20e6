"""Fellegi and Sunter's u: the chance that a stranger's cell is at each level from a given value.

It is counted in the owner's file, by entities rather than rows, so that copies do not make their
own values common. A value seen once gets the estimate of Good and Turing. Where a file is too small
to tell, the estimate falls back on the value's length.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from slsi.clients.tables.fields.columns import GAP, Column
from slsi.clients.tables.fields.sketches import SHORT
from slsi.protocol.primitives.arrays import Bytes, Floats, Words
from slsi.protocol.primitives.jit import kernel
from slsi.protocol.tables.slots import CUTS, LEVELS, RowNumbers

_SAMPLED, _BLOCK = 1024, 256
_BITS_A_LETTER, _BITS_A_DIGIT, _MOST_BITS = 1.1, 1.8, 24
_NEIGHBOURS = np.array([8, 40])
"""How many times likelier than the value itself is one at each near level, before any is seen."""
_FALSELY_NEAR = np.array([2e-5, 2e-3])
"""The chance that two random codes are at each near level."""
_USUALLY_NEAR = np.array([5e-4, 1e-2])
"""The same for unrelated values of one column, which share some bigrams, before any is seen."""


def guessed_bits(column: Column) -> Floats:
    """For each value, how surprising agreement on it is, judged by its length alone."""
    _, _, sizes, digits = column.sketches
    letters = sizes - digits
    bits = _BITS_A_DIGIT * digits + _BITS_A_LETTER * letters + np.minimum(letters, 3)
    return np.asarray(np.minimum(bits, _MOST_BITS))


def stranger_chances(
    column: Column, entities: RowNumbers, within: bool, rng: np.random.Generator
) -> Floats:
    """(values, LEVELS). `entities` gives each row a number that its copies share.

    With `within`, the query is itself a row of the file, and is left out of the counts.
    """
    values, present = len(column.values), column.present
    held = np.unique(entities[present].astype(np.int64) * values + column.rows[present]) % values
    counts, total = np.bincount(held, minlength=values), max(len(held), 1)
    guess = np.exp2(-guessed_bits(column))
    lengths = (2 * np.log2(np.maximum(column.sketches.sizes, 1))).astype(np.intp)

    def by_length(amounts: ArrayLike) -> Floats:
        return np.asarray(np.bincount(lengths, amounts)[lengths])

    chances = np.zeros((values, LEVELS))
    unseen = (2 * by_length(counts == 2) + 1) / (total * by_length(counts == 1) + 1 / guess)
    unseen = np.minimum(unseen, np.maximum(guess, 1 / total))
    chances[:, 0] = (counts - 1 - within).clip(0) / total + unseen

    sample = column.sketches.codes[rng.choice(held, min(len(held), _SAMPLED), replace=False)]
    near = _count_near(column.sketches.codes, sample)
    near = (near - (within and len(held) <= _SAMPLED)).clip(0) * (counts > 0)[:, None]
    for level, seen in enumerate(near.T):
        prior = np.minimum(guess * _NEIGHBOURS[level], 0.2) + _USUALLY_NEAR[level]
        usual = (by_length(seen) + 1) / (len(sample) * by_length(counts > 0) + 1 / prior)
        usual = np.maximum(usual, _FALSELY_NEAR[level])
        chances[:, level + 1] = (seen + 1) / (len(sample) + 1 / usual)
    chances[column.exact | (column.sketches.sizes <= SHORT), 1:-1] = _FALSELY_NEAR
    chances[:, -1] = np.maximum(1 - chances.sum(axis=1), 0.01)
    chances[GAP] = 1
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))


def _count_near(codes: Words, sample: Words) -> RowNumbers:
    """For each code, how many of the sample are at each of the two near levels."""
    within = np.zeros((len(CUTS), len(codes)), np.int32)
    for start in range(0, len(codes), _BLOCK):
        _tally(np.bitwise_count(codes[start : start + _BLOCK] ^ sample[:, None]), within, start)
    return np.diff(within, axis=0).T


@kernel
def _tally(distances: Bytes, within: NDArray[np.int32], start: int) -> None:
    for level, cut in enumerate(CUTS):
        counts = within[level, start:]
        for row in distances:
            for at in range(len(row)):
                counts[at] += row[at] <= cut
