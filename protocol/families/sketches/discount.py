"""The discount factor N of a private sketch: how many slots one item can change.

A sketch has K slots of b bits. X counts the slots that change when one of a set's f items is
removed, over the choice of the public seed. Noise of eps / N a slot is (eps, delta)-private for

    N = max(1, least x with P(X > x) <= delta).

Each slot has its own rehash, so a new winner changes a slot with chance q = 1 - 2^-b. With m
non-empty bins, z items in the removed item's bin, G(r) = Bernoulli(r) + Binomial(K - m, r / m):

    mh    X ~ Binomial(K, q / f)                 K independent MinHashes
    fix   X ~ G(q) with chance 1 / z, else 0     an empty bin copies its donor's winner
    re    X ~ G(q / z)                           an empty bin draws its own winner from the donor

and E[X] = K q / f for all three. The permutation is over the universe padded to D = K d places.
The other f - 1 items land one by one, which gives the law of (m, z) without an alternating sum:

    z - 1 ~ Hypergeometric(D - 1, d - 1, f - 1),
    m - 1 = bins hit by f - z items among K - 1; after n items in j bins, the next one opens
            a new bin with chance (K - 1 - j) d / ((K - 1) d - n).

One more item can only raise m and z, and X is stochastically decreasing in both. So P(X > x)
never grows with f, and the N of the smallest allowed set is safe for every larger one.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from numbers import Integral, Real
from typing import Literal

import numpy as np
import scipy  # whose stats module is slow to import, and so loads on first use
from numpy.typing import NDArray

from slsi.protocol.errors import InputError

Method = Literal["mh", "fix", "re"]
_Floats = NDArray[np.float64]
_Counts = NDArray[np.int64]

MAX_BITS = 64
MAX_UNIVERSE = 2**256

# Dropping chances below this keeps every law a few standard deviations wide.
_NEGLIGIBLE = 1e-45
_LOG_NEGLIGIBLE = -math.log(_NEGLIGIBLE)
# A tail is raised by more than the dropped mass and the rounding, so N can only err upwards.
_DROPPED = 1e-30
_ROUNDING = 1e-9


def discount_factor(
    method: Method, universe: int, bins: int, size: int, b: int, delta: float
) -> int:
    """N for every set of at least `size` items.

    A tail within a part in 1e9 of `delta` counts as too large. A `delta` below 1e-30 gives `bins`.
    """
    _check(method, universe, bins, size, b)
    if not isinstance(delta, Real) or not 0 < float(delta) < 1:
        raise InputError(f"delta must lie strictly between 0 and 1, not {delta!r}")
    return _discount(method, int(universe), int(bins), int(size), int(b), float(delta))


def changed_slots_law(method: Method, universe: int, bins: int, size: int, b: int) -> _Floats:
    """P(X = x) for x = 0..bins and a set of exactly `size` items. Under 1e-30 is left out."""
    _check(method, universe, bins, size, b)
    universe, bins, size, q = int(universe), int(bins), int(size), 1 - 0.5 ** int(b)
    if method == "mh":
        return np.asarray(
            scipy.stats.binom.pmf(np.arange(bins + 1), bins, q / size), dtype=np.float64
        )
    law = np.zeros(bins + 1)
    if fills_every_bin(bins, size):
        # Nothing is borrowed, so X is 0 or 1 and its mean fixes its law.
        law[:2] = 1 - bins * q / size, bins * q / size
        return law
    for z, m, weights in bin_law(universe, bins, size):
        rate, share = (q, 1 / z) if method == "fix" else (q / z, 1.0)
        changed = share * _own_and_borrowed(bins, m, weights, rate)
        law[: len(changed)] += changed
        law[0] += (1 - share) * weights.sum()
    return law


def bin_law(universe: int, bins: int, size: int) -> Iterator[tuple[int, _Counts, _Floats]]:
    """For each likely z: z, the likely values of m in rising order, and P(m, z) for those."""
    width = bin_width(universe, bins)
    loads = _load_law(bins, width, size)
    occupancy = _occupancy(bins - 1, width)
    for z, (hit, chances) in zip(range(size, min(loads) - 1, -1), occupancy, strict=False):
        if z in loads:
            yield z, hit + 1, loads[z] * chances


def bin_width(universe: int, bins: int) -> int:
    """d, once the universe is padded up to a multiple of `bins`."""
    return -(-universe // bins)


def fills_every_bin(bins: int, size: int) -> bool:
    """Whether the chance of an empty bin, at most K exp(-f / K), is negligible."""
    return size > bins * (_LOG_NEGLIGIBLE + math.log(bins))


def check_count(name: str, value: object, low: int, high: int = MAX_UNIVERSE) -> None:
    """Raise InputError unless `value` is an integer from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be an integer, not {value!r}")
    if int(value) < low:
        raise InputError(f"{name} must be at least {low}, not {value}")
    if int(value) > high:
        raise InputError(f"{name} must be at most {high}, not {value}")


def _check(method: str, universe: int, bins: int, size: int, b: int) -> None:
    if method not in ("mh", "fix", "re"):
        raise InputError(f"method must be 'mh', 'fix' or 're', not {method!r}")
    check_count("universe", universe, 1)
    check_count("bins", bins, 1)
    check_count("size", size, 1, int(universe))
    check_count("b", b, 1, MAX_BITS)


@lru_cache(maxsize=1024)
def _discount(method: Method, universe: int, bins: int, size: int, b: int, delta: float) -> int:
    law = changed_slots_law(method, universe, bins, size, b)
    # P(X > x) for x < K, summed from the small end: 1 - cdf would lose a tail of 1e-12.
    tails = np.cumsum(law[:0:-1])
    return max(1, int(np.count_nonzero(tails * (1 + _ROUNDING) + _DROPPED > delta)))


def _load_law(bins: int, width: int, size: int) -> dict[int, float]:
    """P(z), from the ratios P(z + 1) / P(z): log-gammas of 2^64 would cancel to nothing."""
    outside = (bins - 1) * width
    least = max(1, size - outside)
    z = np.arange(least, min(width, size), dtype=np.float64)
    ratios = (float(width) - z) / (float(outside - size + 1) + z) * (size - z) / z
    logs = np.concatenate(([0.0], np.cumsum(np.log(ratios))))
    law = np.exp(logs - logs.max())
    law /= law.sum()
    return {least + int(i): float(law[i]) for i in np.flatnonzero(law > _NEGLIGIBLE)}


def _occupancy(bins: int, width: int) -> Iterator[tuple[_Counts, _Floats]]:
    """The likely numbers of bins hit, and their chances, after 0, 1, 2, ... items."""
    counts = np.arange(bins + 1, dtype=np.int64)
    places = counts * float(width)
    low, law = 0, np.ones(1)
    yield counts[:1], law
    for placed in range(bins * width):
        window = slice(low, low + len(law))
        grown = np.zeros(len(law) + 1)
        grown[:-1] = law * (places[window] - placed)
        grown[1:] += law * places[::-1][window]
        grown /= float(bins * width - placed)
        likely = (grown > _NEGLIGIBLE).nonzero()[0]
        low, law = low + int(likely[0]), grown[likely[0] : likely[-1] + 1]
        yield counts[low : low + len(law)], law


def _own_and_borrowed(bins: int, m: _Counts, weights: _Floats, rate: float) -> _Floats:
    """The mixture of G(rate) over m, up to the last count that is not negligible."""
    empty = bins - int(m[0])
    mean = empty * rate / int(m[0])
    # Bernstein's inequality, for the m with the most borrowers.
    reach = mean + 2 * _LOG_NEGLIGIBLE / 3 + math.sqrt(2 * _LOG_NEGLIGIBLE * mean)
    x = np.arange(min(empty, math.ceil(reach)) + 1)
    borrowed = scipy.stats.binom.pmf(x[:, None], bins - m, rate / m) @ weights
    return np.asarray(np.convolve(borrowed, [1 - rate, rate]), dtype=np.float64)
