"""Consistent weighted sampling (Ioffe 2010), and its bin-wise form (Li, Li and Zhang 2019).

A winner is an item together with the step that its weight falls on. Leaving out the step, as
"0-bit" CWS does, would make {x: 1} and {x: 100} look equal.
"""

from typing import ClassVar, Literal, cast

import numpy as np

from slsi.protocol.families.sketches.minhash import tokens
from slsi.protocol.families.sketches.oph import END, BinnedFamily, bin_of, donor
from slsi.protocol.families.sketches.slots import NO_WINNER, SlotFamily, salts
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Floats
from slsi.protocol.primitives.jit import kernel
from slsi.protocol.primitives.mixing import GOLDEN, Longs, Offsets, mix
from slsi.protocol.records.measures import Measure, Records
from slsi.protocol.records.sets import WEIGHTED_JACCARD, Sets, WeightedSets, as_weighted_sets

UNEVEN_BINS = (
    "bin-wise sampling counts every bin alike, so with uneven weights and few items in a bin its "
    "estimate is biased; use fewer bits, a larger b, or cws"
)


class Cws(SlotFamily):
    measure: ClassVar[Measure] = WEIGHTED_JACCARD

    name: Literal["cws"] = "cws"

    def _read(self, records: Records) -> Sets:
        return as_weighted_sets(records)

    def _winners(self, sets: Sets, key: Key) -> Longs:
        return _sample_bins(sets, tokens(sets, key), key, self.slots, bins=1, borrow=True)


class BinnedCws(BinnedFamily):
    """A slot is shared with the chance of its bin's own similarity, whatever that bin weighs."""

    measure: ClassVar[Measure] = WEIGHTED_JACCARD

    def _read(self, records: Records) -> Sets:
        return self._within_universe(as_weighted_sets(records))

    def _winners(self, sets: Sets, key: Key) -> Longs:
        words = self._tokens(sets, key)
        return _sample_bins(sets, words, key, self.slots, self.slots, self.densify is not None)


class Bcws(BinnedCws):
    densify = "re"
    excess_variance = 0.25

    name: Literal["bcws"] = "bcws"

    def cautions(self) -> list[str]:
        return [*super().cautions(), UNEVEN_BINS]


def _sample_bins(sets: Sets, words: Longs, key: Key, slots: int, bins: int, borrow: bool) -> Longs:
    probes, ranks = salts(key, "probes", slots), salts(key, "ranks", slots)
    weights = cast(WeightedSets, sets).weights
    return _sample(sets.indptr, mix(words), words, weights, probes, ranks, bins, borrow)


@kernel
def _sample(
    indptr: Offsets,
    seeds: Longs,
    words: Longs,
    weights: Floats,
    probes: Longs,
    ranks: Longs,
    bins: int,
    borrow: bool,
) -> Longs:
    winners = np.full((len(indptr) - 1, len(ranks)), NO_WINNER)
    last, earlier = np.empty(bins, np.int64), np.empty(len(words), np.int64)
    for row in range(len(winners)):
        last[:] = END
        for i in range(indptr[row], indptr[row + 1]):
            home = bin_of(words[i], bins)
            earlier[i], last[home] = last[home], i
        for slot in range(len(ranks)):
            i = last[slot % bins]
            if i == END and borrow:
                i = last[donor(last, probes[slot])]
            least = bound = np.inf
            while i != END:
                seed = seeds[i] ^ ranks[slot]
                # r = -log(u) and c = -log(v) are Gamma(2, 1). Ioffe's a is at least
                # (1 - v) u / weight, which rules out most items without a logarithm.
                u, v = _product(mix(seed)), _product(mix(seed + GOLDEN))
                if (1 - v) * u <= bound * weights[i]:
                    third = mix(seed + GOLDEN + GOLDEN)
                    r, beta = -np.log(u), (third >> np.uint64(11)) / 2.0**53
                    step = np.floor(np.log(weights[i]) / r + beta)
                    log_a = np.log(-np.log(v)) - r * (step - beta + 1)
                    if log_a < least:
                        least, bound = log_a, np.exp(log_a)
                        winners[row, slot] = mix(third) + np.uint64(np.int64(step))
                i = earlier[i]
    return winners


@kernel
def _product(word: np.uint64) -> float:
    """The product of two uniform numbers, strictly between 0 and 1."""
    high, low = np.int64(word >> np.uint64(32)), np.int64(word & np.uint64(0xFFFFFFFF))
    return float((high + 0.5) * (low + 0.5) / 2.0**64)
