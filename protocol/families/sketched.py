"""Secure MinHash for sets of any size: a sketch at the client, then secret projections.

Each coordinate of the sketch is a sign that k MinHashes decide together. Two sets share all
k winners with the chance J**k, and otherwise their signs are independent, so the cosine of their
sketches is J**k on average. A bit of the fingerprint is the sign of one secret projection of the
sketch, and agrees with the chance 1/2 + asin(J**k) / pi. That is never above (1 + J**k) / 2.
"""

import hashlib
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlog1py, xlogy

from slsi.protocol.engines.base import Engine, SecretBits
from slsi.protocol.families.projection import ZERO_BITS, growth_bits, project
from slsi.protocol.families.sketches.minhash import tokens
from slsi.protocol.families.sketches.slots import salts
from slsi.protocol.keys import SHARE_BYTES, Key
from slsi.protocol.primitives.arrays import Bits, Bytes, Floats, Words, pack, unpack
from slsi.protocol.primitives.jit import kernel
from slsi.protocol.primitives.mixing import GOLDEN, Longs, Offsets, mix
from slsi.protocol.records.sets import Sets

SEED = Key((hashlib.sha256(b"slsi/v1/minhash sketch").digest(),))
"""Of a sketch that is not keyed: public, and the same everywhere. Stored fingerprints need it."""
_NEGLIGIBLE = 1e-18


def keyed_seed(clients_key: Key) -> Key:
    """A sketch's chance error survives into the fingerprints, so this must be no server's."""
    return Key((clients_key.stream("minhash sketch", SHARE_BYTES).tobytes(),))


def encode(sets: Sets, size: int, k: int, seed: Key = SEED) -> Bytes:
    """A bit for each coordinate, set where it is -1. Then a 1: an engine has no constants."""
    factors = salts(seed, "factors", k * size).view("<u4").reshape(k, 2, size) | np.uint32(1)
    bits = np.ones((len(sets), size + 1), np.uint8)
    _fill(bits, sets.indptr, tokens(sets, seed), factors, salts(seed, "rehash", size))
    return pack(bits)


def decode(encoded: Bytes, size: int) -> Floats:
    return 1 - 2 * unpack(encoded, size).astype(np.float64)


def evaluate(engine: Engine, encoded: Bytes, size: int, bits: int) -> SecretBits:
    # As a number of one bit in two's complement, a set bit is -1.
    words = engine.to_words(unpack(encoded, size + 1).T.astype(np.uint32, order="C"), 1)
    signs = 2 * words[:size] - words[size]
    projections = engine.drop_zeros(project(engine, signs, bits), ZERO_BITS)
    length_bits = (size.bit_length() + 1) // 2  # sqrt(size) is under 2**length_bits
    return engine.take_bit(projections, length_bits + growth_bits(size) - ZERO_BITS)


def agreement(similarity: ArrayLike, k: int) -> Floats:
    """At the sketches' mean cosine. `distance_cdf` has their spread too."""
    return np.asarray(0.5 + np.arcsin(np.clip(similarity, 0.0, 1.0) ** k) / np.pi)


def similarity(agreement: ArrayLike, k: int) -> Floats:
    return np.asarray(np.sin(np.pi * (np.clip(agreement, 0.5, 1) - 0.5)) ** (1 / k))


@lru_cache(maxsize=256)
def distance_cdf(jaccard: float, size: int, k: int, bits: int) -> Floats:
    """The sketches' distance is binomial, and given that, so is the fingerprints'."""
    weights = _binomial(size, np.array([(1 - min(max(jaccard, 0), 1) ** k) / 2]))[0]
    apart = np.flatnonzero(weights > _NEGLIGIBLE)
    cdf = np.cumsum(weights[apart] @ _binomial(bits, np.arccos(1 - 2 * apart / size) / np.pi))
    return np.asarray(cdf / cdf[-1])


def _binomial(trials: int, chances: Floats) -> Floats:
    """A row of probabilities for each chance. scipy.stats is too slow for a server to import."""
    hits, chance = np.arange(trials + 1), chances[:, None]
    ways = gammaln(trials + 1) - gammaln(hits + 1) - gammaln(trials - hits + 1)
    return np.asarray(np.exp(ways + xlogy(hits, chance) + xlog1py(trials - hits, -chance)))


@kernel
def _rank(word: np.uint64, first: np.uint32, second: np.uint32) -> np.uint32:
    """The words are random already, so a 32-bit linear form ranks them."""
    return np.uint32(np.uint32(word) * first + np.uint32(word >> np.uint64(32)) * second)


@kernel
def _fill(bits: Bits, indptr: Offsets, words: Longs, factors: Words, starts: Longs) -> None:
    """The least rank names a winner, and the k winners of a coordinate are mixed into its bit.

    The inner loop runs over coordinates, so that it vectorises for the smallest sets too.
    """
    size = len(starts)
    least, winners = np.empty(size, np.uint32), np.empty(size, np.uint64)
    for row in range(len(bits)):
        winners[:] = starts
        for turn in range(len(factors)):
            first, second = factors[turn, 0], factors[turn, 1]
            least[:] = 0xFFFFFFFF
            last = indptr[row + 1] - 1
            for at in range(indptr[row], last + 1, 4):  # a repeat of the last changes no minimum
                a, b = words[at], words[min(at + 1, last)]
                c, d = words[min(at + 2, last)], words[min(at + 3, last)]
                for i in range(size):
                    f, s = first[i], second[i]
                    ours = min(_rank(a, f, s), _rank(b, f, s), _rank(c, f, s), _rank(d, f, s))
                    least[i] = min(least[i], ours)
            for i in range(size):
                winners[i] = winners[i] * GOLDEN + np.uint64(least[i])
        for i in range(size):
            bits[row, i] = mix(winners[i]) >> np.uint64(63)
