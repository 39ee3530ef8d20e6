"""A threshold for one job, from how alike its strangers are.

No one value serves: rows of ten fields are safe at 0.55, and bare names are not at 0.75. The client
shuffles each column of its own file, which makes people who do not exist, and sees how often two of
them reach each score. The threshold goes down for as long as true pairs come faster than false
ones. Nothing of this reaches the servers.
"""

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slsi.clients.reading.cells import text
from slsi.clients.reading.fitting.fields import FieldRecords
from slsi.clients.reading.sources import Table
from slsi.protocol.families.base import Family
from slsi.protocol.families.sealed import SealedFamily
from slsi.protocol.primitives.arrays import Floats

FLOOR, CEILING = 0.45, 0.9
"""The range of a threshold that is not given."""
FEW_ROWS, FEW_ROWS_FLOOR = 50, 0.6
"""Fewer rows tell too little of their strangers to go lower."""
_STEPS = np.arange(100, -1, -1) / 100
_SAMPLE = 3000
_ENOUGH = 20


def stranger_rates(
    columns: Sequence[Sequence[Any]], weights: Sequence[float], family: Family
) -> Floats:
    """For each of `_STEPS`, the chance that two unrelated rows score at least that."""
    random = np.random.default_rng(0)
    vectors = _strangers(columns, weights, random)
    scores = (vectors @ vectors.T)[np.triu_indices(len(vectors), 1)]
    if not isinstance(family, SealedFamily):  # fingerprints add an error of their own
        agreeing = random.binomial(family.bits, family.agreement(scores.clip(-1, 1)))
        scores = family.similarity(agreeing / family.bits)
    return _with_tail(_reaching(scores)) / max(1, len(scores))


def for_pairs(
    scores: Sequence[float], rates: Floats, rows: tuple[int, int], exclusive: bool
) -> float:
    """For matches between two files. If `exclusive`, only rows that are still free can go wrong."""
    found = _reaching(scores)
    free = (rows[0] - found * exclusive) * (rows[1] - found * exclusive)
    return _best(found, np.cumsum(np.diff(rates, prepend=0) * free), 2, min(rows))


def for_groups(scores: Sequence[float], rates: Floats, rows: int) -> float:
    """A false pair joins two whole groups, so it counts double."""
    return _best(_reaching(scores), rates * rows * (rows - 1) / 2, 4, rows)


def _best(found: Floats, false: Floats, cost: int, rows: int) -> float:
    gains = found - cost * false
    # Between unrelated files, a few more pairs than expected are luck, and no gain.
    gains[(found > 0) & (gains < 3 * np.sqrt(np.maximum(false, 0)))] = -np.inf
    floor = FLOOR if rows >= FEW_ROWS else FEW_ROWS_FLOOR
    allowed = (floor <= _STEPS) & (_STEPS <= CEILING)
    steps, gains = _STEPS[allowed], gains[allowed]
    # Where a gap parts true pairs from false ones, its middle.
    first = last = int(gains.argmax())
    while last + 1 < len(gains) and gains[last + 1] > gains[first] - 0.1:
        last += 1
    return float(steps[(first + last) // 2])


def _reaching(scores: Sequence[float] | NDArray[np.floating]) -> Floats:
    return np.asarray(len(scores) - np.searchsorted(np.sort(scores), _STEPS), np.float64)


def _with_tail(counts: Floats) -> Floats:
    """Where the sample runs thin, the counts fall on as over their last factor of ten."""
    if counts[0] >= _ENOUGH or counts[-1] < 10 * _ENOUGH:
        return counts
    thin, thick = (int(np.argmax(counts >= least)) for least in (_ENOUGH, 10 * _ENOUGH))
    thick = min(max(thick, thin + 1), len(counts) - 1)
    fall = (counts[thin] / counts[thick]) ** (1 / max(1, thick - thin))
    return np.concatenate([counts[thin] * fall ** np.arange(thin, 0, -1), counts[thin:]])


def _strangers(
    columns: Sequence[Sequence[Any]], weights: Sequence[float], random: np.random.Generator
) -> NDArray[np.float32]:
    """Unit vectors of shuffled rows. A lone column is shuffled word by word."""

    def shuffled(cells: Sequence[Any]) -> list[str]:
        return [text(cells[row]) for row in random.permutation(len(cells))[:_SAMPLE]]

    mixed = list(map(shuffled, columns))
    if len(mixed) == 1:
        words = map(shuffled, zip_longest(*(cell.split()[:64] for cell in mixed[0]), fillvalue=""))
        mixed = [[" ".join(row) for row in zip(*words, strict=True)]]
    rows = [list(row) for row in zip(*mixed, strict=True)]
    table = Table("", [str(n) for n in range(len(mixed))], lambda: enumerate(rows))
    vectors = FieldRecords(table, dict(enumerate(weights)), "vectors", [])(table.sample)
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.asarray(vectors / np.maximum(lengths, 1e-9), np.float32)
