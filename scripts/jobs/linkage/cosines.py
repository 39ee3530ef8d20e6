"""From cosines to decisions, with no labels: a threshold for pairs, and groups with theirs.

A score is a cosine in ten-thousandths. Candidates come best first, and each once.
"""

import heapq
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import isotonic_regression

from slsi.protocol.primitives.arrays import Floats
from slsi.protocol.tables.slots import RowNumbers
from slsi.scripts.jobs.linkage.deciding import Threshold
from slsi.scripts.jobs.linkage.outcome import Scored

ONE = 10_000
FLOOR = 0.15
"""The cosine from which a scan is asked for candidates."""
_BIN = ONE // 100
_HIGHEST, _GUESS = 9000, 5000
_FEW_ROWS, _FEW_PAIRS = 30, 15
"""Fewer tell too little of their strangers."""
_CLEAR_F1 = 0.9
_TAINTED = 0.2


def threshold_for_pairs(
    found: Scored, kept: RowNumbers, rows: tuple[int, int], floor: int, exclusive: bool
) -> Threshold:
    """The threshold with the best expected F1, where `kept` are the places of the one-to-one pairs.

    A candidate whose row already has a better partner is a decoy: a stranger that the row would
    have taken. Rows that are still free meet strangers at the same rate, which gives the false
    pairs at each score. Copies of a partner pass for decoys, so the file with fewer is believed.
    If pairs are `exclusive`, a row can err only once, and only with another free row.
    """
    if max(rows) < _FEW_ROWS or not len(kept):
        return Threshold(max(floor, _GUESS), False)
    pairs = _histogram(found.scores[kept], floor)
    taken, estimates = np.cumsum(pairs) - pairs / 2, []
    were_taken = [_were_taken(own, kept) for own in (found.a, found.b)]
    for side, own in enumerate((found.a, found.b)):
        places = np.flatnonzero(were_taken[side] & ~(were_taken[1 - side] & exclusive))
        if exclusive:
            places = places[np.unique(own[places], return_index=True)[1]]
        decoys = _histogram(found.scores[places], floor)
        at_risk = taken - exclusive * (np.cumsum(decoys) - decoys / 2)
        rate = _smooth(decoys) / np.maximum(_smooth(at_risk), 1)
        estimates.append(rate * (rows[side] - exclusive * taken))
    false, pairs = np.minimum(*estimates), pairs if exclusive else _histogram(found.scores, floor)
    true = np.cumsum(pairs * (1 - _rising_fraction(false, _smooth(pairs))))
    expected = 2 * true / np.maximum(1, np.cumsum(pairs) + true[-1])
    expected[: min((ONE - _HIGHEST) // _BIN, len(expected) - 1)] = 0
    best = np.flatnonzero(expected >= expected.max() - 1e-9)  # in a gap, its middle
    chosen, valley = int(np.median(best)), _valley(pairs)
    if valley is not None and (ONE - _HIGHEST) // _BIN <= valley < chosen:
        # Decoys can miss strangers, but seldom all: a lower heap that they taint is one of those.
        below = pairs[valley + 1 : chosen + 1].sum()
        if true[chosen] - true[valley] <= (1 - _TAINTED) * below:
            return Threshold(ONE - _BIN * valley, True)
    if valley is None and pairs[: chosen + 1].sum() < max(_FEW_PAIRS, min(rows) / 10):
        # So few pairs give hardly a decoy, and may be just the likeliest of the strangers.
        return Threshold(max(ONE - _BIN * chosen, _GUESS), False)
    return Threshold(ONE - _BIN * chosen, bool(expected.max() >= _CLEAR_F1))


def _were_taken(rows: RowNumbers, kept: RowNumbers) -> NDArray[np.bool_]:
    """For each candidate, whether an earlier one took its row."""
    taken_at = np.full(rows.max() + 1, len(rows))
    taken_at[rows[kept]] = kept
    return np.asarray(taken_at[rows] < np.arange(len(rows)))


class Merges(NamedTuple):
    """The steps of an agglomerative clustering, with falling scores."""

    steps: Scored
    """The first rows of the two groups that join."""
    smaller: RowNumbers
    larger: RowNumbers
    """Their sizes."""

    def groups(self, rows: int, least: int) -> RowNumbers:
        """For each row, the first row of its group."""
        first, steps = np.arange(rows), self.steps.take(self.steps.scores >= least)
        first[steps.b] = steps.a
        while not np.array_equal(first, further := first[first]):
            first = further
        return first


def average_linkage(
    found: Scored, unseen: RowNumbers, floor: int, apart: RowNumbers, files: RowNumbers | None
) -> Merges:
    """Two groups join at the mean score of all their pairs, so one false pair cannot join them.

    `unseen` has, for each row, the most that a pair of it can score and not be among the
    candidates. A group holds no two rows that differ in a column of `apart`, where 0 is a gap, and
    no two rows of one of `files`.
    """
    edges: dict[int, dict[int, tuple[int, int]]] = defaultdict(dict)  # the sum, and the count
    for a, b, score in zip(*(part.tolist() for part in found), strict=True):
        edges[a][b] = edges[b][a] = score, 1
    size, ceiling, values = [1] * len(unseen), unseen.tolist(), apart.copy()
    held = None if files is None else [1 << file for file in files.tolist()]

    def entry(a: int, b: int) -> tuple[int, int, int]:
        (total, count), pairs = edges[a][b], size[a] * size[b]
        rest = min(total / count, ceiling[a] / size[a], ceiling[b] / size[b])
        return -round((total + (pairs - count) * rest) / pairs), min(a, b), max(a, b)

    heap = [entry(a, b) for a, others in edges.items() for b in others if a < b]
    heapq.heapify(heap)
    steps, sizes, height = [], [], ONE
    while heap and -heap[0][0] >= floor:
        _, a, b = best = heapq.heappop(heap)
        if b not in edges[a] or entry(a, b) != best or (held and held[a] & held[b]):
            continue
        if values.size and np.any((values[a] != values[b]) & (values[a] > 0) & (values[b] > 0)):
            continue
        height = min(height, -best[0])
        steps.append((a, b, height))
        sizes.append(sorted((size[a], size[b])))
        size[a], ceiling[a] = size[a] + size[b], ceiling[a] + ceiling[b]
        values[a] = np.maximum(values[a], values[b])
        if held:
            held[a] |= held[b]
        for other, (total, count) in edges.pop(b).items():
            del edges[other][b]
            if other != a:
                before = edges[a].get(other, (0, 0))
                edges[a][other] = edges[other][a] = before[0] + total, before[1] + count
        for other in edges[a]:
            heapq.heappush(heap, entry(a, other))
    return Merges(Scored.of(steps), *np.array(sizes, np.intp).reshape(-1, 2).T)


def threshold_for_groups(merges: Merges, rows: int, floor: int) -> Threshold:
    """The valley between the scores at which duplicates join and those at which strangers do.

    Without one, it is where a third of the merges enlarge a group, as chains of strangers do.
    """
    scores = merges.steps.scores
    if rows < _FEW_ROWS or not len(scores):
        return Threshold(max(floor, _GUESS), False)
    valley = _valley(_histogram(scores, floor, merges.smaller))
    is_clear = valley is not None
    if valley is None:
        enlarging = _smooth(_histogram(scores[merges.larger > 1], floor), 4)
        fraction = _rising_fraction(enlarging, _smooth(_histogram(scores, floor), 4))
        valley = min(int(np.sum(fraction < 1 / 3)), (ONE - _GUESS) // _BIN)
    return Threshold(max(floor, min(ONE - _BIN * valley, _HIGHEST)), is_clear)


def _valley(counts: Floats) -> int | None:
    """The deepest between two heaps, unless chance could have made it."""
    level = _smooth(counts, 4)
    rims = np.minimum(np.maximum.accumulate(level), np.maximum.accumulate(level[::-1])[::-1])
    depth = np.sqrt(rims) - np.sqrt(level)  # counts vary alike on this scale
    at = int(np.median(np.flatnonzero(depth >= depth.max() - 1e-9)))
    is_deep = (depth[at] >= 1 and level[at] <= rims[at] / 2) or (
        depth[at] >= 0.3 and level[at] <= rims[at] / 4
    )
    return at if is_deep else None


def _histogram(scores: RowNumbers, floor: int, weights: RowNumbers | None = None) -> Floats:
    """Bin k has the scores that reach 1 - k / 100 and no earlier bin."""
    last = (ONE - floor) // _BIN
    return np.bincount((-((scores - ONE) // _BIN)).clip(0, last), weights, last + 1).astype(float)


def _smooth(counts: Floats, bins: int = 3) -> Floats:
    return np.asarray(gaussian_filter1d(counts, bins))


def _rising_fraction(part: Floats, whole: Floats) -> Floats:
    whole = whole + 1e-9
    return np.asarray(isotonic_regression(part / whole, weights=whole).x.clip(0, 1))
