"""The error of a Jaccard estimate from two private sketches of K slots of b bits.

A slot keeps its value with chance p, or else takes one of the other B - 1, B = 2^b. Both sides
use the same p, and each slot has its own rehash. With a shared items in a union of F, J = a / F:

    p = e / (e + B - 1),  e = exp(eps / N)
    S = (1 - 1/B) ((B p - 1) / (B - 1))^2
    c = 1/B + S J                             the match rate; (rate - 1/B) / S estimates J
    V = c (1 - c) / (K S^2)                   its variance if the slots are independent

Densified slots share one permutation. Two of them have distinct winners in the union, both shared
with chance J J', J' = (a - 1) / (F - 1), unless they draw the same item from the same bin:

    V + (1 - 1/K) J (J' - J) + J (1 - J') E[(K - m) (K + m - 1) Z / m] / K^2,

where the union hits m bins, and Z is 1 (fix) or the mean of 1 / load over those bins (re).
"""

import math
from numbers import Real
from typing import Literal

import numpy as np

from slsi.protocol.errors import InputError
from slsi.protocol.families.sketches.discount import (
    MAX_BITS,
    bin_law,
    bin_width,
    check_count,
    fills_every_bin,
)


def minhash_variance(jaccard: float, slots: int, b: int, keep: float) -> float:
    """V. `keep` is p, and 1 means no noise."""
    _check_chance("jaccard", jaccard)
    check_count("slots", slots, 1)
    _check_chance("keep", keep)
    values = _values(b)
    if keep <= 1 / values:
        raise InputError(f"keep must exceed 2^-b = {1 / values:g} to leave a signal, not {keep}")
    slope = (1 - 1 / values) * ((values * keep - 1) / (values - 1)) ** 2
    match = 1 / values + slope * jaccard
    return match * (1 - match) / (slots * slope**2)


def densified_variance(
    method: Literal["fix", "re"],
    intersection: int,
    union: int,
    universe: int,
    slots: int,
    b: int,
    keep: float,
) -> float:
    """The variance for one permutation of the padded universe, with empty bins densified."""
    if method not in ("fix", "re"):
        raise InputError(f"method must be 'fix' or 're', not {method!r}")
    union, universe, slots = _checked_sizes(union, universe, slots)
    check_count("intersection", intersection, 0, union)
    shared = int(intersection)
    jaccard = shared / union
    independent = minhash_variance(jaccard, slots, b, keep)
    if shared in (0, union):
        return independent
    second = (shared - 1) / (union - 1)
    distinct = (1 - 1 / slots) * jaccard * (second - jaccard)
    repeated = jaccard * (1 - second) * _same_winner_pairs(method, union, universe, slots)
    # The terms cancel when the sketch holds the whole union, and may round below zero.
    return max(0.0, independent + distinct + repeated / slots**2)


def random_fill_mean(jaccard: float, union: int, universe: int, slots: int) -> float:
    """The estimate's mean if empty bins get random values: J (1 - C(D - d, F) / C(D, F)).

    A bin that the union misses matches only by chance, so the estimate is biased low.
    """
    _check_chance("jaccard", jaccard)
    union, universe, slots = _checked_sizes(union, universe, slots)
    width = bin_width(universe, slots)
    if union > (slots - 1) * width or fills_every_bin(slots, union):
        return float(jaccard)
    free = float(slots * width) - np.arange(union)
    return -jaccard * math.expm1(np.log1p(-float(width) / free).sum())


def _same_winner_pairs(method: str, union: int, universe: int, slots: int) -> float:
    """E[(K - m) (K + m - 1) Z / m]: the ordered pairs of slots that have the same winner."""
    if fills_every_bin(slots, union):
        return 0.0
    total = 0.0
    for z, m, weights in bin_law(universe, slots, union):
        # The law is that of a random item's bin; F / (z m) makes it a random non-empty bin's.
        same = 1.0 if method == "fix" else union / (z * m) / z
        total += float(weights @ ((slots - m) * (slots + m - 1) / m * same))
    return total


def _values(b: int) -> float:
    check_count("b", b, 1, MAX_BITS)
    return 2.0 ** int(b)


def _checked_sizes(union: int, universe: int, slots: int) -> tuple[int, int, int]:
    """The sizes as Python integers, which cannot overflow."""
    check_count("universe", universe, 1)
    check_count("union", union, 1, int(universe))
    check_count("slots", slots, 1)
    return int(union), int(universe), int(slots)


def _check_chance(name: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise InputError(f"{name} must lie between 0 and 1, not {value!r}")
