"""One-permutation hashing: the items are dealt into bins, one for each slot.

An empty bin borrows from the first non-empty one on its slot's probe sequence, which depends on
the key alone. Fixed densification (Shrivastava 2017) takes that bin's winner; re-randomised
densification (Li, Li and Zhang 2019) ranks its items afresh.
"""

from functools import lru_cache
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from slsi.protocol.errors import InputError, RecordError
from slsi.protocol.families.sketches.discount import bin_width
from slsi.protocol.families.sketches.minhash import tokens
from slsi.protocol.families.sketches.slots import NO_WINNER, SlotFamily, salts
from slsi.protocol.families.sketches.variance import densified_variance
from slsi.protocol.keys import Key
from slsi.protocol.primitives.jit import kernel
from slsi.protocol.primitives.mixing import GOLDEN, Longs, Offsets, mix
from slsi.protocol.records.measures import Records
from slsi.protocol.records.sets import Sets

MAX_UNIVERSE = 1 << 22
"""A uniform permutation is a table, which every client has to build."""
END = -1


class BinnedFamily(SlotFamily):
    """With a universe, a uniform permutation fills equal bins. Without, items fall at random."""

    densify: ClassVar[Literal["fix", "re"] | None]

    universe: int | None = Field(
        default=None,
        ge=1,
        le=MAX_UNIVERSE,
        description="The items of a set are the integers below this. Default: from the data.",
    )

    @property
    def _permuted(self) -> int | None:
        """How many items are permuted, before padding."""
        return self.universe

    @property
    def _bin_size(self) -> int:
        return bin_width(self._permuted or 1 << 64, self.slots)

    def _read(self, records: Records) -> Sets:
        return self._within_universe(super()._read(records))

    def _within_universe(self, sets: Sets) -> Sets:
        if self.universe and (outside := sets.items >= self.universe).any():
            raise RecordError(
                sets.row_of(outside.argmax()),
                f"has an item that is not an integer below {self.universe}; choose a larger "
                "universe (--universe)",
            )
        return sets

    def _tokens(self, sets: Sets, key: Key) -> Longs:
        """A word for each item, which gives its bin and its rank in that bin."""
        if self._permuted is None:
            return tokens(sets, key)
        return _permutation(key, self.slots, self._bin_size)[sets.items]

    def _winners(self, sets: Sets, key: Key) -> Longs:
        return _least_in_bins(
            sets.indptr,
            self._tokens(sets, key),
            salts(key, "probes", self.slots),
            salts(key, "ranks", self.slots),
            self.densify is not None,
            self.densify == "re",
        )

    def _intersection(self, similarity: float, union: int) -> int:
        if not 0 <= similarity <= 1 or not 1 <= union <= (self._permuted or union):
            raise InputError(f"no two sets have the similarity {similarity} and a union of {union}")
        return round(similarity * union)

    def variance(self, similarity: float, union: int | None = None) -> float:
        if union is None or self.densify is None:
            return super().variance(similarity)
        shared = self._intersection(similarity, union)
        places = self.slots * self._bin_size
        return float(
            densified_variance(self.densify, shared, union, places, self.slots, self.b, self.keep)
        )


class FixedOph(BinnedFamily):
    densify = "fix"
    excess_variance = 1.0

    name: Literal["oph-fix"] = "oph-fix"


class RerandomisedOph(BinnedFamily):
    densify = "re"
    excess_variance = 0.25

    name: Literal["oph-re"] = "oph-re"


@lru_cache(maxsize=2)
def _permutation(key: Key, bins: int, bin_size: int) -> Longs:
    """Each item's place, in a token whose high half makes `bin_of` give the place's bin."""
    places = key.orders("sets/permutation", 1, bins * bin_size)[0]
    high = -(-(places // bin_size << 32) // bins)
    return np.asarray(high << 32 | places).view(np.uint64)


@kernel
def bin_of(token: np.uint64, bins: int) -> np.uint64:
    return (token >> np.uint64(32)) * np.uint64(bins) >> np.uint64(32)


@kernel
def donor(last: Offsets, probe: np.uint64) -> np.uint64:
    """The first probed bin that has an item. Some bin must: the probes reach every one."""
    while True:
        probe += GOLDEN
        found = bin_of(mix(probe), len(last))
        if last[found] != END:
            return found


@kernel
def _least_in_bins(
    indptr: Offsets, words: Longs, probes: Longs, ranks: Longs, borrow: bool, afresh: bool
) -> Longs:
    bins = len(probes)
    winners = np.full((len(indptr) - 1, bins), NO_WINNER)
    last, earlier = np.empty(bins, np.int64), np.empty(len(words), np.int64)
    for row in range(len(winners)):
        least, own = winners[row], words[indptr[row] : indptr[row + 1]]
        last[:] = END
        for i in range(len(own)):  # each bin's items form a linked list
            home = bin_of(own[i], bins)
            least[home] = min(least[home], own[i])
            earlier[i], last[home] = last[home], i
        for slot in range(bins if borrow else 0):
            if last[slot] != END:
                continue
            lender = donor(last, probes[slot])
            if not afresh:
                least[slot] = least[lender]
                continue
            i, best = last[lender], NO_WINNER
            while i != END:
                rank = mix(own[i] ^ ranks[slot])
                if rank <= best:
                    best, least[slot] = rank, own[i]
                i = earlier[i]
    return winners
