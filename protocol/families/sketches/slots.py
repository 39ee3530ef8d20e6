"""What the client-hashed set families share: a fingerprint is a row of b-bit slots.

Each slot has a winner, which two records share with the chance J. A rehash of (key, slot, winner)
gives the slot's value, so different winners give independent values. A slot of two fingerprints
is therefore either tied, and equal, or else equal by luck alone.
"""

import os
from abc import abstractmethod
from collections.abc import Iterator
from functools import lru_cache
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator
from scipy import sparse

from slsi.protocol.errors import InputError
from slsi.protocol.families.base import Family, counted_from
from slsi.protocol.families.sketches.variance import minhash_variance
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Codes, Entropy, Floats, hamming, unpack
from slsi.protocol.primitives.jit import kernel
from slsi.protocol.primitives.mixing import Longs, mix
from slsi.protocol.records.measures import Measure, Records
from slsi.protocol.records.sets import JACCARD, Sets, gather_sets

Values = NDArray[np.int64]
"""One row a record, one column a slot."""

EMPTY = -1
"""The value of a slot that has no winner."""
NO_WINNER = np.uint64(2**64 - 1)
_RECORDS_AT_ONCE = 64  # few enough that their items stay in the cache


@lru_cache(maxsize=32)
def salts(key: Key, label: str, count: int) -> Longs:
    """Shared random words. They are cached, as a query hashes one record at a time."""
    words = key.stream(f"sets/{label}", 8 * count).view("<u8")
    words.flags.writeable = False
    return words


class SlotFamily(Family):
    measure: ClassVar[Measure] = JACCARD
    excess_variance: ClassVar[float] = 0.0
    """The most by which the variance of the shared winners exceeds a binomial's, as a fraction."""

    b: int = Field(1, ge=1, le=32, description="Bits kept of each hash of a set. Default: 1.")

    @model_validator(mode="after")
    def _check_slots(self) -> Self:
        if self.bits % self.b:
            raise ValueError(f"bits must be a multiple of b = {self.b}, and {self.bits} is not")
        return self

    @property
    def slots(self) -> int:
        return self.bits // self.b

    @property
    def keep(self) -> float:
        """The chance that a slot is released with its true value."""
        return 1.0

    @property
    def _fidelity(self) -> float:
        """The chance that noise spares a slot in both of two fingerprints."""
        return 1.0

    @property
    def _slope(self) -> float:
        """The chance that a slot is tied, over J."""
        return self._fidelity

    def cautions(self) -> list[str]:
        return [
            "the client hashes under a public seed and adds no noise, so the index server sees "
            "every similarity and can test guesses at a set's items"
        ]

    def _read(self, records: Records) -> Sets:
        return gather_sets(records)

    @abstractmethod
    def _winners(self, sets: Sets, key: Key) -> Longs:
        """A word that names the winner of each slot of each set, or `NO_WINNER`."""

    def _release(self, values: Values, entropy: Entropy) -> Values:
        return values

    def _batches(self, records: Records) -> Iterator[Sets]:
        if sparse.issparse(records):
            records = sparse.csr_array(records)
        count = records.shape[0] if sparse.issparse(records) else len(records)
        for start in range(0, max(count, 1), _RECORDS_AT_ONCE):
            with counted_from(start):
                sets = self._read(records[start : start + _RECORDS_AT_ONCE])
            yield sets

    def _values(self, sets: Sets, key: Key) -> Values:
        return _rehash(self._winners(sets, key), salts(key, "rehash", self.slots), self.b)

    def _check_batch(self, records: Records) -> object:
        return self._read(records)

    def check(self, records: Records) -> None:
        for _ in self._batches(records):  # unlike the default, this takes a sparse matrix
            pass

    def slot_values(self, records: Records, key: Key) -> Values:
        """The slots before any noise: each below 2**b, or `EMPTY`."""
        return np.concatenate([self._values(sets, key) for sets in self._batches(records)])

    def hash(self, records: Records, key: Key, entropy: Entropy = os.urandom) -> Codes:
        released = (self._release(self._values(s, key), entropy) for s in self._batches(records))
        return np.concatenate([self._packed(values) for values in released])

    def _packed(self, values: Values) -> Codes:
        if self.b in (8, 16, 32):
            return values.astype(f"<u{self.b // 8}").view(np.uint8)
        return _pack(values, self.b, self.code_bytes)

    def unpack(self, codes: Codes) -> Values:
        """The slots of fingerprints; the last axis changes from bytes to slots."""
        if codes.shape[-1] != self.code_bytes:
            raise InputError(f"a fingerprint has {self.code_bytes} bytes, not {codes.shape[-1]}")
        if self.b in (8, 16, 32):
            return np.ascontiguousarray(codes).view(f"<u{self.b // 8}").astype(np.int64)
        bits = unpack(codes, self.bits).reshape(*codes.shape[:-1], self.slots, self.b)
        return np.asarray(bits @ (1 << np.arange(self.b)))

    def agreement(self, similarity: ArrayLike) -> Floats:
        return np.asarray((1 + self._slope * np.clip(similarity, 0, 1)) / 2)

    def similarity(self, agreement: ArrayLike) -> Floats:
        return np.asarray(np.clip((2 * np.asarray(agreement) - 1) / self._slope, 0, 1))

    def distance_cdf(self, similarity: float) -> Floats:
        jaccard = min(max(similarity, 0.0), 1.0)
        excess = self.excess_variance * jaccard * (1 - jaccard) * self._slope**2
        return _distance_cdf(self.slots, self.b, self._slope * jaccard, excess).copy()

    def estimate(self, a: Codes, b: Codes) -> Floats:
        """From whole slots, and not clipped, so that it is unbiased: it may leave [0, 1]."""
        differ = hamming(a, b) if self.b == 1 else np.count_nonzero(self.unpack(a ^ b), axis=-1)
        luck = 0.5**self.b
        return np.asarray((1 - differ / self.slots - luck) / ((1 - luck) * self._fidelity))

    def variance(self, similarity: float, union: int | None = None) -> float:
        """The variance of `estimate`, over keys and noise.

        With bins it depends on the size of the two sets' union; without `union`, this is the most
        that it can be.
        """
        excess = self.excess_variance * similarity * (1 - similarity) / self.slots
        return float(minhash_variance(similarity, self.slots, self.b, self.keep)) + excess


@lru_cache(maxsize=256)
def _distance_cdf(slots: int, b: int, tied: float, excess: float) -> Floats:
    """Each slot that is not tied adds b fair coins. `excess` is variance added for each slot."""
    from scipy.stats import betabinom, binom  # slow to import, and most servers never need it

    counts = np.arange(slots + 1)
    if slots > 1 and excess > 1e-4 * tied * (1 - tied):
        weight = (slots - 1) * tied * (1 - tied) / excess - 1
        chances = betabinom.pmf(counts, slots, weight * tied, weight * (1 - tied))
    else:
        chances = binom.pmf(counts, slots, tied)
    coins, law = binom.pmf(np.arange(b + 1), b, 0.5), chances[:1]
    for chance in chances[1:]:  # Horner's rule
        law = np.convolve(law, coins)
        law[0] += chance
    cdf = np.cumsum(law)
    return np.asarray(cdf / cdf[-1])


@kernel
def _rehash(winners: Longs, slot_salts: Longs, b: int) -> Values:
    values = np.empty(winners.shape, np.int64)
    for row in range(len(winners)):
        for slot in range(len(slot_salts)):
            winner = winners[row, slot]
            value = np.int64(mix(winner ^ slot_salts[slot]) >> np.uint64(64 - b))
            values[row, slot] = EMPTY if winner == NO_WINNER else value
    return values


@kernel
def _pack(values: Values, b: int, code_bytes: int) -> Codes:
    codes = np.empty((len(values), code_bytes), np.uint8)
    for row in range(len(values)):
        held = count = at = 0
        for value in values[row]:
            held |= value << count
            count += b
            while count >= 8:
                codes[row, at] = held & 255
                held, count, at = held >> 8, count - 8, at + 1
        if count:
            codes[row, at] = held
    return codes
