import hashlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slsi.protocol import InputError, Parameters, RecordError
from slsi.protocol.engines import ENGINES
from slsi.protocol.families.universal import (
    MAX_STEPS,
    Universal,
    collision,
    collision_bounds,
    steps_apart,
)
from slsi.protocol.planning import guarantees as planning
from slsi.protocol.primitives.arrays import hamming, unpack
from support.parties import hash_jointly, seeded_key

REFERENCE = [  # r, the chance to agree, the mutual information of one bit
    (0, 1.0, 1.0),
    (0.05, 0.9601057719598567, 0.7581929817270276),
    (0.1, 0.9202115439197135, 0.5985666368579029),
    (0.25, 0.800536005057716, 0.2791452113732267),
    (0.5, 0.6180248346280756, 0.040574916858264976),
    (1, 0.5029147605369199, 2.4513919542501483e-05),
]


@pytest.mark.parametrize(("r", "chance", "information"), REFERENCE)
def test_reference_values(r, chance, information):
    family = Universal(dim=3, bits=1, step=4)
    assert family.agreement(4 * r) == pytest.approx(chance, rel=1e-13)
    assert family.similarity(chance) == pytest.approx(4 * r, abs=1e-9)
    assert planning.information(family, 4 * r) == pytest.approx(information, rel=1e-8)
    assert planning.information_bound(family, 4 * r) >= information


def test_the_bounds_hold_and_chance_agreement_means_any_distance():
    r = np.linspace(0, 3, 601)
    low, high = collision_bounds(r)
    assert np.all(low <= collision(r) + 1e-15) and np.all(collision(r) <= high + 1e-15)
    assert list(steps_apart([0.5, 0.3])) == [np.inf, np.inf]


@pytest.mark.parametrize("dim", [1, 2, 64, 700])
@pytest.mark.parametrize("r", [0.05, 0.25, 0.5, 1, 128, 256, 4096])
def test_measured_agreement_follows_the_curve(dim, r):
    """Far along one axis, at multiples of 128 steps, is where integer projections could alias."""
    family, rng = Universal(dim=dim, bits=4096, step=0.5), np.random.default_rng(dim)
    x = rng.normal(size=dim) * 20
    direction = np.eye(dim)[0] if r > 1 else rng.normal(size=dim)
    pair = [x, x + r * family.step * direction / np.linalg.norm(direction)]
    differing = sum(hamming(*family.hash(pair, seeded_key(seed))) for seed in range(8))
    expected = float(family.agreement(r * family.step))
    spread = np.sqrt(expected * (1 - expected) / 32768)
    # One projection in a hundred of a one-axis difference is exactly zero, and so always agrees.
    ties = 0.035 if r > 1 else 0.006 if dim < 3 else 0
    assert -5 * spread < 1 - differing / 32768 - expected < 5 * spread + ties


def test_bits_are_fair_even_at_the_origin():
    code = Universal(dim=4, bits=8192, step=1).hash(np.zeros((1, 4)), seeded_key(0))
    assert unpack(code, 8192).mean() == pytest.approx(0.5, abs=5 * 0.5 / np.sqrt(8192))


@pytest.mark.parametrize("engine", ENGINES)
@given(st.sampled_from([1, 3, 64, 257, 4096]), st.integers(1, 70), st.integers(0, 99))
def test_two_party_fingerprints_equal_the_clear_ones(engine, dim, bits, seed):
    family, key = Universal(dim=dim, bits=bits, step=2), seeded_key(seed)
    edge = np.full(dim, 2.0 * (MAX_STEPS - 1))
    records = np.vstack([np.random.default_rng(seed).normal(size=dim) * 9, edge, -edge, 0 * edge])
    (codes,) = hash_jointly(family, [records], key, seed, engine).codes
    assert np.array_equal(codes, family.hash(records, key))


def test_a_record_beyond_the_range_is_refused():
    with pytest.raises(RecordError, match="record 1 has a value in column 0"):
        Universal(dim=2, step=1).check([[0, 0], [MAX_STEPS, 0]])


def test_the_step_follows_from_the_radius():
    chosen = Parameters.choose("universal", dim=8, radius=3)
    assert chosen.separates and chosen.threshold == 3
    assert not chosen.replace(
        family=chosen.family.replace(step=chosen.family.step * 0.85)
    ).separates
    with pytest.raises(InputError, match="needs a radius"):
        Parameters.choose("universal", dim=8)
    with pytest.raises(InputError, match="for L2"):
        Parameters.choose("simhash", dim=8, radius=3)


def test_golden_fingerprint():
    record = [byte - 128 for byte in hashlib.shake_128(b"golden record").digest(9)]
    code = Universal(dim=9, bits=96, step=7.5).hash([record], seeded_key("golden"))
    assert code.tobytes().hex() == "927a4ca14da5e07bbf151358"
