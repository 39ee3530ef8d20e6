from fractions import Fraction
from functools import cache
from math import comb

import numpy as np
import pytest
from scipy.stats import binom

from slsi.protocol.errors import InputError
from slsi.protocol.families.sketches.discount import changed_slots_law, discount_factor

METHODS = ["mh", "fix", "re"]

# (method, b): N and P(X > N) at D = 1024, K = 64, delta = 1e-6. b = 64 is q = 1 in floats.
SIZES = [32, 64, 128, 256, 512]
KNOWN = {
    ("mh", 1): ([8, 6, 5, 4, 3], [7.03794e-07, 7.47313e-07, 2.19363e-07, 1.96870e-07, 5.51423e-07]),
    ("mh", 4): (
        [11, 8, 6, 5, 4],
        [3.17655e-07, 4.13332e-07, 4.87397e-07, 1.50751e-07, 1.43430e-07],
    ),
    ("mh", 64): (
        [11, 8, 6, 5, 4],
        [6.26364e-07, 7.03794e-07, 7.47313e-07, 2.19363e-07, 1.96870e-07],
    ),
    ("fix", 1): (
        [8, 6, 4, 3, 1],
        [4.14057e-07, 1.22027e-07, 1.38544e-07, 1.90521e-09, 4.23343e-07],
    ),
    ("fix", 4): (
        [11, 7, 5, 3, 2],
        [1.34105e-07, 5.29381e-07, 6.65552e-08, 2.34676e-08, 7.39112e-12],
    ),
    ("fix", 64): (
        [11, 7, 5, 3, 2],
        [2.67749e-07, 8.60615e-07, 9.73401e-08, 3.03650e-08, 8.97007e-12],
    ),
    ("re", 1): ([8, 6, 4, 2, 1], [2.96875e-07, 6.65565e-08, 4.12413e-08, 1.71863e-07, 5.59972e-08]),
    ("re", 4): (
        [10, 7, 4, 3, 1],
        [8.23843e-07, 2.83427e-07, 9.11630e-07, 1.66367e-09, 1.96865e-07],
    ),
    ("re", 64): (
        [11, 7, 5, 3, 1],
        [1.84973e-07, 4.61063e-07, 2.70144e-08, 2.15294e-09, 2.23989e-07],
    ),
}


@cache
def ways(width, m, n):
    """The coefficient of t^n in ((1 + t)^width - 1)^m."""
    if m == 0:
        return int(n == 0)
    return sum(comb(width, z) * ways(width, m - 1, n - z) for z in range(1, min(width, n) + 1))


def exact_law(method, universe, bins, size, b):
    width, q = universe // bins, 1 - Fraction(1, 2**b)
    law = [Fraction(0)] * (bins + 1)
    for m in range(1, min(bins, size) + 1):
        for z in range(1, min(width, size) + 1):
            count = comb(bins, m) * comb(width, z) * ways(width, m - 1, size - z)
            weight = Fraction(count * z * m, comb(universe, size) * size)
            rate, weight = (q, weight / z) if method == "fix" else (q / z, weight)
            for x in range(bins - m + 1):
                chance = comb(bins - m, x) * (rate / m) ** x * (1 - rate / m) ** (bins - m - x)
                law[x] += weight * chance * (1 - rate)
                law[x + 1] += weight * chance * rate
    law[0] += 1 - sum(law)
    return law


def simulate_changes(method, universe, bins, size, b, trials):
    """X from sketching a set with and without its item 0."""
    rng = np.random.default_rng(1)
    width = universe // bins
    place = rng.random((trials, universe)).argsort(axis=1)[:, None, :size]
    probes = rng.random((trials, bins, bins)).argsort(axis=2) + 1
    probes[:, range(bins), range(bins)] = 0
    turn = np.take_along_axis(probes, place // width, axis=2)
    fresh = rng.random((trials, bins, size))
    inner = place % width / width
    rank = {"mh": fresh, "fix": turn + inner, "re": turn + np.where(turn == 0, inner, fresh)}
    rehash = rng.integers(2**b, size=(trials, bins, size))
    before = np.take_along_axis(rehash, rank[method].argmin(2, keepdims=True), 2)
    after = np.take_along_axis(rehash, 1 + rank[method][..., 1:].argmin(2, keepdims=True), 2)
    return (before != after).sum(axis=(1, 2))


@pytest.mark.parametrize(("method", "b"), KNOWN)
def test_known_factors_and_tails(method, b):
    for size, factor, tail in zip(SIZES, *KNOWN[method, b], strict=True):
        assert discount_factor(method, 1024, 64, size, b, 1e-6) == factor
        law = changed_slots_law(method, 1024, 64, size, b)
        assert law[factor + 1 :].sum() == pytest.approx(tail, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("method", "b", "law"),
    [
        ("mh", 64, "16/81 32/81 8/27 8/81 1/81"),
        ("mh", 1, "625/1296 125/324 25/216 5/324 1/1296"),
        ("fix", 1, "803/1680 47/120 7/60 11/840 1/1680"),
        ("re", 1, "11647/25920 16033/36288 6149/60480 37/5184 1/45360"),
    ],
)
def test_known_small_laws(method, b, law):
    expected = [float(Fraction(chance)) for chance in law.split()]
    np.testing.assert_allclose(changed_slots_law(method, 16, 4, 3, b), expected, rtol=1e-12)


@pytest.mark.parametrize("method", ["fix", "re"])
@pytest.mark.parametrize(
    "shape",
    [(5, 1, 3), (8, 8, 5), (12, 4, 1), (12, 4, 12), (60, 12, 40), (300, 2, 230), (2**64, 16, 20)],
)
def test_floats_agree_with_integers(method, shape):
    exact = exact_law(method, *shape, 2)
    law = changed_slots_law(method, *shape, 2)
    np.testing.assert_allclose(law, [float(p) for p in exact], rtol=1e-11, atol=1e-35)
    for delta in (0.1, 1e-3, 1e-6, 1e-12):
        least = next(x for x in range(len(exact)) if sum(exact[x + 1 :]) <= delta)
        assert discount_factor(method, *shape, 2, delta) == max(1, least)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("universe", "bins", "size"),
    [(300, 1024, 300), (7129, 256, 700), (2**32, 4096, 2), (2**64, 1024, 3000), (2**64, 16, 2**40)],
)
def test_mass_and_mean_at_real_sizes(method, universe, bins, size):
    law = changed_slots_law(method, universe, bins, size, 2)
    assert law.min() >= 0
    assert law.sum() == pytest.approx(1, rel=1e-11)
    assert law @ np.arange(bins + 1) == pytest.approx(bins * 0.75 / size, rel=1e-11, abs=0)


@pytest.mark.parametrize("method", METHODS)
def test_no_tail_grows_with_the_set(method):
    laws = np.array([changed_slots_law(method, 48, 12, size, 1) for size in range(1, 49)])
    tails = laws[:, :0:-1].cumsum(axis=1)
    assert (tails[1:] <= tails[:-1] * (1 + 1e-12)).all()


@pytest.mark.parametrize("method", METHODS)
def test_simulated_sketches_follow_the_law(method):
    trials = 20_000
    counts = np.bincount(simulate_changes(method, 32, 8, 5, 2, trials), minlength=9)
    low, high = binom.interval(1 - 1e-5, trials, changed_slots_law(method, 32, 8, 5, 2))
    assert ((low <= counts) & (counts <= high)).all()


def test_the_universe_is_padded_upwards():
    law = changed_slots_law("re", 300, 64, 40, 1)
    assert np.array_equal(law, changed_slots_law("re", 320, 64, 40, 1))
    assert not np.allclose(law, changed_slots_law("re", 256, 64, 40, 1))


def test_doubt_raises_the_factor():
    # P(X > 3) is exactly 1/16.
    assert discount_factor("mh", 16, 4, 1, 1, 1 / 16) == 4
    assert discount_factor("mh", 16, 4, 1, 1, 1 / 16 + 1e-8) == 3
    assert discount_factor("re", 1024, 64, 32, 1, 1e-200) == 64


def test_numpy_integers_do_not_overflow():
    shape = (2**64 - 1, 48, 30, 2)
    assert discount_factor("re", *map(np.uint64, shape), 1e-6) == discount_factor(
        "re", *shape, 1e-6
    )


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("method", "rand"),
        ("universe", 0),
        ("universe", 64.0),
        ("bins", 0),
        ("bins", True),
        ("size", 0),
        ("size", 65),
        ("b", 0),
        ("b", 65),
        ("delta", 0),
        ("delta", 1),
        ("delta", float("nan")),
        ("delta", "0.1"),
    ],
)
def test_bad_arguments_are_named(name, value):
    good = {"method": "re", "universe": 64, "bins": 8, "size": 4, "b": 1, "delta": 1e-6}
    with pytest.raises(InputError, match=f"^{name} must"):
        discount_factor(**good | {name: value})
