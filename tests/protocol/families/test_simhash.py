import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from slsi.protocol.engines import ENGINES
from slsi.protocol.errors import RecordError
from slsi.protocol.families.simhash import SimHash
from slsi.protocol.primitives.arrays import hamming
from support.parties import hash_jointly, seeded_key

COMBINERS = ["xor", "table"]
# (combiner, k): {cosine: the chance that a bit agrees}
CURVES = {
    ("table", 4): {0: 0.53125, 0.75: 0.675716401077934, 0.95: 0.8264743799147573},
    ("table", 8): {0: 0.501953125, 0.75: 0.5617525072155627, 0.95: 0.7131710414814505},
    ("table", 9): {0: 0.5009765625, 0.75: 0.5475461295039157, 0.95: 0.6916231532254674},
    ("table", 12): {0: 0.5001220703125, 0.75: 0.5217018566509156, 0.95: 0.6391897671668791},
    ("xor", 1): {
        -1: 0,
        -0.9: 0.14356629312870628,
        0: 0.5,
        0.5: 0.6666666666666666,
        0.55: 0.6853722942735098,
        0.9: 0.8564337068712937,
    },
    ("xor", 3): {
        -1: 0,
        -0.9: 0.31886753681494306,
        0: 0.5,
        0.5: 0.5185185185185185,
        0.55: 0.5254797091632528,
        0.9: 0.6811324631850569,
    },
    ("xor", 4): {
        -1: 1,
        -0.9: 0.629123430575556,
        0: 0.5,
        0.5: 0.5061728395061729,
        0.55: 0.5094464642900279,
        0.9: 0.629123430575556,
    },
}


def assert_parties_match_the_clear_hash(family, batches, seed=0):
    key = seeded_key(seed)
    for batch, codes in zip(batches, hash_jointly(family, batches, key, seed).codes, strict=True):
        assert np.array_equal(codes, family.hash(batch, key))


@given(
    dim=st.integers(1, 40) | st.integers(1, 4096),
    bits=st.integers(1, 131),
    k=st.integers(1, 12),
    combiner=st.sampled_from(COMBINERS),
    sizes=st.lists(st.integers(1, 5), min_size=1, max_size=3),
    seed=st.integers(0, 2**32),
)
@example(dim=4096, bits=343, k=12, combiner="table", sizes=[1, 2], seed=0)
@example(dim=257, bits=77, k=32, combiner="xor", sizes=[3, 20, 1], seed=0)
def test_two_parties_compute_the_clear_fingerprint(dim, bits, k, combiner, sizes, seed):
    rng = np.random.default_rng(seed)
    family = SimHash(dim=dim, bits=bits, k=k, combiner=combiner)
    assert_parties_match_the_clear_hash(family, [rng.normal(size=(n, dim)) for n in sizes], seed)


@settings(max_examples=12)
@given(
    dim=st.integers(1, 70),
    bits=st.integers(1, 70),
    k=st.integers(1, 6),
    combiner=st.sampled_from(COMBINERS),
    projection=st.sampled_from(["hadamard", "dense"]),
    seed=st.integers(0, 2**32),
)
@pytest.mark.parametrize("engine", ENGINES)
def test_every_engine_computes_every_projection(engine, dim, bits, k, combiner, projection, seed):
    rng, key = np.random.default_rng(seed), seeded_key(seed)
    family = SimHash(dim=dim, bits=bits, k=k, combiner=combiner, projection=projection)
    batches = [rng.normal(size=(3, dim)), np.ones((1, dim))]
    codes = hash_jointly(family, batches, key, seed, engine=engine).codes
    assert np.array_equal(np.concatenate(codes), family.hash(np.concatenate(batches), key))


def test_dense_signs_follow_the_curve_on_spread_out_records():
    family, cosine = SimHash(dim=256, bits=2048, k=3, projection="dense"), 0.9
    plane = np.linalg.qr(np.random.default_rng(0).normal(size=(256, 2)))[0].T
    pair = np.array([[1, 0], [cosine, math.sqrt(1 - cosine**2)]]) @ plane
    differing = np.mean([hamming(*family.hash(pair, seeded_key(seed))) for seed in range(8)])
    allowed = 4 * math.sqrt(0.25 / (8 * family.bits))
    assert 1 - differing / family.bits == pytest.approx(CURVES["xor", 3][cosine], abs=allowed)


@given(arrays(float, (3, 5), elements=st.floats(allow_nan=False, allow_infinity=False)))
def test_any_finite_record_fits_the_fixed_point_width(records):
    records[~records.any(axis=1), 0] = 5e-324
    fixed = SimHash(dim=5).encode(records).view("<i2").astype(float)
    assert np.linalg.norm(fixed, axis=1) == pytest.approx(2000, abs=math.sqrt(5) / 2)


@pytest.mark.parametrize("combiner", COMBINERS)
@pytest.mark.parametrize("dim", [1, 255, 4096])
def test_extreme_records_hash_like_ordinary_ones(dim, combiner):
    family = SimHash(dim=dim, bits=61, k=4, combiner=combiner)
    shapes = np.array([np.ones(dim), -np.eye(1, dim, dim - 1)[0], (-1.0) ** np.arange(dim)])
    batches = [shapes * 1e308, shapes * 5e-324]
    for codes in hash_jointly(family, batches, seeded_key(0)).codes:
        assert np.array_equal(codes, family.hash(shapes, seeded_key(0)))


def test_a_bad_record_in_a_later_batch_is_named_by_its_own_row():
    family = SimHash(dim=2)
    with pytest.raises(RecordError, match=f"record {family.batch_size + 1} is a zero vector"):
        family.hash([[1, 2]] * (family.batch_size + 1) + [[0, 0]], seeded_key(0))


@pytest.mark.parametrize(("combiner", "k"), CURVES)
def test_the_curve_and_its_inverse_give_the_closed_form_values(combiner, k):
    family = SimHash(dim=2, k=k, combiner=combiner)
    for cosine, chance in CURVES[combiner, k].items():
        assert family.agreement(cosine) == pytest.approx(chance, abs=1e-12)
        assert family.similarity(chance) == pytest.approx(
            cosine if k % 2 else abs(cosine), abs=1e-9
        )


@pytest.mark.parametrize("dim", [2, 300])
@pytest.mark.parametrize(("combiner", "k"), CURVES)
def test_measured_collision_rates_follow_the_curve(combiner, k, dim):
    """Within four binomial standard errors, plus the projection's 0.003 in two dimensions."""
    family, keys = SimHash(dim=dim, bits=8192, k=k, combiner=combiner), 8
    cosines, chances = np.array(list(CURVES[combiner, k].items())).T
    angles = np.arccos([1, *cosines])
    differing = 0
    for seed in range(keys):
        plane = np.linalg.qr(np.random.default_rng(seed).normal(size=(dim, 2)))[0].T
        codes = family.hash(np.c_[np.cos(angles), np.sin(angles)] @ plane, seeded_key(seed))
        differing += hamming(codes[0], codes[1:])
    trials = keys * family.bits
    ties = 1e-4  # a projection of exactly zero is positive for both x and -x
    allowed = 4 * np.sqrt(chances * (1 - chances) / trials) + (0.003 if dim == 2 else ties)
    np.testing.assert_array_less(np.abs(1 - differing / trials - chances), allowed)


@pytest.mark.parametrize(
    ("combiner", "k", "chance"), [("xor", 3, 0), ("xor", 4, 1), ("table", 4, 0.5)]
)
def test_a_record_against_its_negative(combiner, k, chance):
    family = SimHash(dim=64, bits=8192, k=k, combiner=combiner)
    x = np.random.default_rng(0).normal(size=64)
    agreement = 1 - hamming(*family.hash([x, -x], seeded_key(0))) / family.bits
    assert agreement == pytest.approx(
        chance, abs=4 * math.sqrt(chance * (1 - chance) / family.bits)
    )
