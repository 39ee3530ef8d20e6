from math import comb, nan, sqrt

import numpy as np
import pytest

from slsi.protocol.errors import InputError
from slsi.protocol.families.sketches.variance import (
    densified_variance,
    minhash_variance,
    random_fill_mean,
)

# Two sets of 32 that share 16, at D = 1024, K = 64, eps / N = 3.
KNOWN = {
    1: {
        "keep": 0.9525741268224333,
        "g": 0.9051482536448665,
        "match": 0.6365488935127253,
        "mh": 0.021541647198590898,
        "fix": 0.021538625105277216,
        "re": 0.020719360338520204,
    },
    4: {
        "keep": 0.5724734088339787,
        "g": 0.5439716360895772,
        "match": 0.15497035652186608,
        "mh": 0.02658845051155091,
        "fix": 0.026585428418237227,
        "re": 0.025766163651480215,
    },
}


def simulate_estimates(method, b, keep, trials=20_000):
    """Estimates for the sets {0..3} and {2..5}, with 8 slots in a universe of 32."""
    rng = np.random.default_rng(2)
    slots, width, values = 8, 4, 2**b
    shape = (trials, slots, 6)
    place = rng.random((trials, slots * width)).argsort(axis=1)[:, None, :6]
    probes = rng.random((trials, slots, slots)).argsort(axis=2) + 1
    probes[:, range(slots), range(slots)] = 0
    turn = np.take_along_axis(probes, place // width, axis=2)
    fresh, inner = rng.random(shape), place % width / width
    rank = turn + (np.where(turn == 0, inner, fresh) if method == "re" else inner)
    rank = fresh if method == "mh" else rank
    rehash = rng.integers(values, size=shape)
    sketches = []
    for items in (slice(0, 4), slice(2, 6)):
        winner = rank[..., items].argmin(2, keepdims=True)
        sketch = np.take_along_axis(rehash[..., items], winner, 2)[..., 0]
        if method == "rand":
            empty = turn[..., items].min(2) > 0
            sketch = np.where(empty, rng.integers(values, size=sketch.shape), sketch)
        shift = (rng.random(sketch.shape) > keep) * rng.integers(1, values, size=sketch.shape)
        sketches.append((sketch + shift) % values)
    slope = (1 - 1 / values) * ((values * keep - 1) / (values - 1)) ** 2
    return ((sketches[0] == sketches[1]).mean(axis=1) - 1 / values) / slope


def assert_mean(samples, expected):
    assert abs(samples.mean() - expected) < 4 * samples.std() / sqrt(len(samples))


@pytest.mark.parametrize("b", KNOWN)
def test_known_values(b):
    known = KNOWN[b]
    keep = known["keep"]
    variance = minhash_variance(1 / 3, 64, b, keep)
    assert variance == pytest.approx(known["mh"], rel=1e-12)
    slope = (1 - 2**-b) * known["g"] ** 2
    assert variance * 64 * slope**2 == pytest.approx(known["match"] * (1 - known["match"]))
    for method in ("fix", "re"):
        variance = densified_variance(method, 16, 48, 1024, 64, b, keep)
        assert variance == pytest.approx(known[method], rel=1e-11)


@pytest.mark.parametrize("method", ["mh", "fix", "re"])
@pytest.mark.parametrize(("b", "keep"), [(8, 1.0), (2, 0.9)])
def test_simulated_estimates_have_the_variance(method, b, keep):
    estimates = simulate_estimates(method, b, keep)
    if method == "mh":
        variance = minhash_variance(1 / 3, 8, b, keep)
    else:
        variance = densified_variance(method, 2, 6, 32, 8, b, keep)
    assert_mean(estimates, 1 / 3)
    assert_mean((estimates - 1 / 3) ** 2, variance)


def test_simulated_random_fill_has_the_mean():
    assert_mean(simulate_estimates("rand", 2, 0.9), random_fill_mean(1 / 3, 6, 32, 8))


@pytest.mark.parametrize(
    ("union", "universe", "padded", "slots"),
    [(48, 1024, 1024, 64), (9, 300, 320, 64), (99, 2**64, 2**64, 1024), (7, 8, 8, 4), (2, 5, 5, 1)],
)
def test_random_fill_agrees_with_integers(union, universe, padded, slots):
    missed = comb(padded - padded // slots, union) / comb(padded, union)
    assert random_fill_mean(0.5, union, universe, slots) == pytest.approx((1 - missed) / 2, 1e-12)


@pytest.mark.parametrize("method", ["fix", "re"])
@pytest.mark.parametrize(("union", "universe"), [(16, 16), (64, 64), (2**40, 2**64)])
def test_full_bins_sample_without_replacement(method, union, universe):
    variance = densified_variance(method, union // 4, union, universe, 16, 64, 1)
    assert variance == pytest.approx(3 / 16 / 16 * (union - 16) / (union - 1), abs=1e-14)


@pytest.mark.parametrize("shared", [0, 1])
def test_a_union_of_one_has_only_noise(shared):
    assert densified_variance("re", shared, 1, 300, 16, 2, 0.8) == minhash_variance(
        shared, 16, 2, 0.8
    )


@pytest.mark.parametrize(
    ("function", "arguments", "name"),
    [
        (minhash_variance, (1.1, 8, 1, 1), "jaccard"),
        (minhash_variance, (0.5, 0, 1, 1), "slots"),
        (minhash_variance, (0.5, 8, 1, 0.5), "keep"),
        (minhash_variance, (0.5, 8, 1, 1.5), "keep"),
        (densified_variance, ("mh", 1, 2, 16, 4, 1, 1), "method"),
        (densified_variance, ("re", 3, 2, 16, 4, 1, 1), "intersection"),
        (densified_variance, ("re", 1, 17, 16, 4, 1, 1), "union"),
        (random_fill_mean, (nan, 2, 16, 4), "jaccard"),
        (random_fill_mean, (0.5, 0, 16, 4), "union"),
    ],
)
def test_bad_arguments_are_named(function, arguments, name):
    with pytest.raises(InputError, match=f"^{name} must"):
        function(*arguments)
