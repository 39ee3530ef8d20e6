import json

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from slsi.protocol.errors import InputError, RecordError
from slsi.protocol.families.base import MAX_BITS
from slsi.protocol.families.sealed import (
    MAX_DIM,
    REACH,
    SCALE,
    SCORE_BITS,
    SLACK,
    SealedCosine,
    SealedJaccard,
    SealedL2,
)
from slsi.protocol.parameters import Parameters
from support.parties import seeded_key
from support.sealed import PUBLIC

RNG = np.random.default_rng


def integers(family, records):
    return family.integers(family.encode(records, PUBLIC))


def paired_values(family, a, b):
    return family.value(
        family.scores(family.encode(a, PUBLIC), family.encode(b, PUBLIC)).diagonal()
    )


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


SIZES = st.sampled_from([0, 1, -1, 5e-324, 1e-9, 1 / 4000, 1e300]) | st.floats(-1, 1)


@settings(max_examples=150)
@given(st.lists(st.tuples(SIZES, st.sampled_from([1, 1, 2, 7, 1000])), min_size=1, max_size=8))
@example([(1, MAX_DIM)])
@example([(1, 1), (1e-9, MAX_DIM - 1)])
@example([(1, 1), (1 / 2001, MAX_DIM - 1)])
def test_rounding_keeps_a_cosine_records_length_signs_and_zeros(runs):
    record = np.repeat(*zip(*runs, strict=True)).astype(float)
    record[0] += not record.any()
    (fixed,) = integers(SealedCosine(dim=len(record)), [record])
    assert abs(fixed @ fixed - SCALE**2) <= SLACK
    assert np.abs(fixed - SCALE * unit(record[None] / np.abs(record).max())).max() <= 1 + 1e-9
    assert not fixed[record == 0].any()


@pytest.mark.parametrize("dim", [2, 3, 16, 256, 2048])
@pytest.mark.parametrize("cosine", [0.1, 0.9, 0.999])
def test_the_stated_error_of_a_cosine_is_true(dim, cosine):
    family, (a, other) = SealedCosine(dim=dim), RNG(dim).normal(size=(2, 300, dim))
    a = unit(a)
    across = unit(other - a * (a * other).sum(axis=1, keepdims=True))
    found = paired_values(family, a, cosine * a + np.sqrt(1 - cosine**2) * across)
    assert 0.5 < rms(found - cosine) / family.error(cosine) < 1.25


@pytest.mark.parametrize("dim", [1, 16, 2048])
@pytest.mark.parametrize("radius", [0.103, 2.996])
def test_the_stated_error_of_a_distance_is_true(dim, radius):
    family, rng = SealedL2(dim=dim, reach=10), RNG(dim)
    a = unit(rng.normal(size=(300, dim))) * rng.uniform(4, 7, (300, 1))
    found = paired_values(family, a, a + radius * unit(rng.normal(size=a.shape)))
    assert 0.5 < rms(found - radius) / family.error(radius) < 1.25


def test_the_stated_error_of_jaccard_is_true():
    family, starts = SealedJaccard(bits=256), range(0, 30_000, 100)
    a, b = ([list(range(n + shift, n + shift + 30)) for n in starts] for shift in (0, 10))
    assert rms(paired_values(family, a, b) - 0.5) == pytest.approx(family.error(0.5), rel=0.2)


@pytest.mark.parametrize(
    "family",
    [SealedCosine(dim=1), SealedL2(dim=1, reach=1)]
    + [SealedJaccard(bits=bits) for bits in (1, 127, 128, MAX_BITS)],
    ids=repr,
)
def test_any_two_scores_and_one_below_them_differ_by_less_than_the_sign_bit(family):
    highest = 0 if family.measure.is_distance else -family.lowest
    assert highest - (family.lowest - 1) < 2 ** (family.score_bits - 1) <= 2 ** (SCORE_BITS - 1)


def test_a_record_at_full_reach_is_fit_though_every_coordinate_rounds_up():
    family = SealedL2(dim=MAX_DIM, reach=REACH)
    record = np.full(MAX_DIM, 15.5001)
    record[:262] = 14.5001
    encoded = family.encode([record, -record], PUBLIC)
    assert (REACH + 44) ** 2 < (family.integers(encoded)[0] ** 2).sum() <= family.lengths[1]
    assert family.scores(encoded, encoded).min() >= family.lowest


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_unit_vectors_are_within_a_reach_of_one(dtype):
    fixed = integers(SealedL2(dim=50, reach=1), unit(RNG(0).normal(size=(200, 50)).astype(dtype)))
    assert np.linalg.norm(fixed, axis=1) == pytest.approx(REACH, abs=4)


@pytest.mark.parametrize(
    ("family", "record", "message"),
    [
        (SealedL2(dim=2, reach=1), [1.001, 0], "length 1.001, beyond .* reach of 1;"),
        (SealedL2(dim=2, reach=1), [1e300, 1e300], "beyond"),
        (SealedL2(dim=2, reach=1), [np.nan, 0], "NaN"),
        (SealedCosine(dim=2), [0, 0], "zero vector"),
    ],
)
def test_an_unfit_record_is_refused(family, record, message):
    with pytest.raises(RecordError, match=message):
        family.encode([[0.5, 0.5], record], PUBLIC)


def test_a_set_whose_estimate_is_the_threshold_reaches_it():
    family = SealedJaccard(bits=100)
    assert [family.least(n / 100) for n in range(1, 101)] == list(range(1, 101))
    assert family.least(0.141) == 15


def test_there_are_no_fingerprints():
    with pytest.raises(InputError, match="drop --sealed"):
        SealedCosine(dim=1).hash([[1]], seeded_key(0))


@pytest.mark.parametrize(
    ("options", "family"),
    [
        ({"dim": 8}, SealedCosine(dim=8)),
        ({"family": "cosine", "dim": 8, "threshold": -1}, SealedCosine(dim=8)),
        ({"family": "universal", "dim": 8, "radius": 2, "reach": 9}, SealedL2(dim=8, reach=9)),
        ({"family": "l2", "dim": 8, "radius": 0, "reach": 9}, SealedL2(dim=8, reach=9)),
        ({"family": "minhash", "bits": 64, "release_scores": True}, SealedJaccard(bits=64)),
    ],
)
def test_sealed_parameters_are_chosen_and_come_back_from_their_options(options, family):
    chosen = Parameters.choose(sealed=True, **options)
    assert chosen.sealed and chosen.family == family
    assert chosen.release_scores == ("release_scores" in options)
    assert Parameters.choose(**json.loads(json.dumps(chosen.flat()))) == chosen
    assert Parameters(**json.loads(chosen.model_dump_json())) == chosen


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 3}, "'k' is an option of fingerprints"),
        ({"bits": 64}, "'bits' is an option of fingerprints"),
        ({"recall": 0.9}, "'recall' is an option of fingerprints"),
        ({"engine": "yao"}, "ot engine alone"),
        ({"threshold": -1.1}, "between -1 and 1"),
        ({"radius": 1}, "a radius is for L2"),
        ({"reach": 1}, "reach"),
        ({"dim": MAX_DIM + 1}, "8,?192"),
        ({"family": "l2", "reach": 1}, "needs a radius"),
        ({"family": "l2", "radius": 1}, "'reach' is missing"),
        ({"family": "l2", "radius": -1, "reach": 1}, "between 0 and"),
        ({"family": "nothing"}, "cosine, l2, jaccard"),
    ],
)
def test_options_that_do_not_fit_sealed_search_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Parameters.choose(sealed=True, **{"dim": 8, **options})


@pytest.mark.parametrize(
    ("options", "allowed", "refused"),
    [
        ({"threshold": 0.5}, [0.5, 1], [0.49, 1.01, np.nan]),
        ({"family": "l2", "radius": 2, "reach": 9}, [0, 2], [-1, 2.01, np.nan]),
    ],
)
def test_a_query_may_only_tighten_the_threshold(options, allowed, refused):
    parameters = Parameters.choose(sealed=True, dim=8, **options)
    for threshold in allowed:
        parameters.check_threshold(threshold)
    for threshold in refused:
        with pytest.raises(InputError, match="no looser"):
            parameters.check_threshold(threshold)
