"""The public plan of a ranking: which entries are compared with which, whatever their scores.

Slots are dealt at random into lists of one. Each level merges the lists in pairs, by a part of
Batcher's odd-even network, and keeps the best few of each. Early on it keeps one, as a tournament
does, since two of the best seldom meet so soon. Later it keeps more, and in the end `top`.
"""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

MOST_TOP = 1000
LOSSLESS_SLOTS = 2048
"""Up to here a ranking is cheap enough to keep all that could still be among the best."""
_LOSS = 0.0025
"""The share of the best that keeping one may lose. Each further one kept allows a third as much."""
_COARSE_LISTS = 1024

Layer = NDArray[np.intp]
"""Rows of (the place for the better entry, the place for the worse). No place comes twice."""


@dataclass(frozen=True)
class Level:
    lists: int
    """How many it leaves."""
    layers: tuple[Layer, ...]
    kept: tuple[int, ...]
    """The places, in two lists laid end to end, that then hold the best, in order."""
    coarse: bool
    """Whether its comparisons may leave out a score's low bits."""


@dataclass(frozen=True)
class Bracket:
    slots: int
    top: int
    levels: tuple[Level, ...]
    loss: float
    """A bound on the expected share of the best `top` that is lost. The very best never is.

    It leaves out near ties, either of which may win at a coarse level.
    """

    @property
    def comparisons(self) -> int:
        """For one query."""
        return sum(level.lists * sum(map(len, level.layers)) for level in self.levels)


@lru_cache(maxsize=64)
def bracket(slots: int, top: int) -> Bracket:
    top = min(top, slots)
    levels, losses = [], {}
    lists, size, dealt = slots, 1, 1
    while lists > 1:
        lists, dealt = -(-lists // 2), 2 * dealt
        keep = min(2 * size, top)
        if slots > LOSSLESS_SLOTS and lists > 1:
            lost = _lost(top, dealt / slots)
            keep = next((n for n in range(size, keep) if lost[n] <= _LOSS * 3.0 ** (1 - n)), keep)
            if keep < 2 * size:  # what a list of this length loses now includes its earlier losses
                losses[keep] = lost[keep]
        coarse = keep == 1 and slots > LOSSLESS_SLOTS and lists >= _COARSE_LISTS
        levels.append(Level(lists, *_merger(size, keep), coarse))
        size = keep
    return Bracket(slots, top, tuple(levels), sum(losses.values()))


def _lost(top: int, part: float) -> list[float]:
    """For each n, the share of the best that lists of n lose, if each draws on `part` of the slots.

    The count of the best that one list meets is hypergeometric, and a binomial's excess bounds it.
    """
    excess = np.cumsum(bdtrc(np.arange(top + 1), top, part)[::-1])[::-1]
    return list((excess / (part * top)).tolist())


@cache
def _merger(size: int, keep: int) -> tuple[tuple[Layer, ...], tuple[int, ...]]:
    comparisons: list[tuple[int, int]] = []
    kept = _merge(list(range(size)), list(range(size, 2 * size)), comparisons)[:keep]
    needed, useful = set(kept), []
    for pair in reversed(comparisons):
        if needed.intersection(pair):
            needed.update(pair)
            useful.append(pair)
    depth, layers = [0] * (2 * size), list[list[tuple[int, int]]]()
    for a, b in reversed(useful):
        at = max(depth[a], depth[b])
        depth[a] = depth[b] = at + 1
        if at == len(layers):
            layers.append([])
        layers[at].append((a, b))
    return tuple(np.array(layer, np.intp) for layer in layers), tuple(kept)


def _merge(a: list[int], b: list[int], comparisons: list[tuple[int, int]]) -> list[int]:
    """The places of two sorted lists' entries, best first, once `comparisons` have been made."""
    if not a or not b:
        return a + b
    if len(a) == len(b) == 1:
        comparisons.append((a[0], b[0]))
        return a + b
    first, *even = _merge(a[::2], b[::2], comparisons)
    odd = _merge(a[1::2], b[1::2], comparisons)
    pairs = list(zip(odd, even, strict=False))
    comparisons += pairs
    ordered = [place for pair in pairs for place in pair]
    return [first, *ordered, *odd[len(pairs) :], *even[len(pairs) :]]
