from dataclasses import replace

import numpy as np
import pytest

from slsi.protocol import Parameters
from slsi.scripts.trials.sample import Sample
from slsi.scripts.trials.world import clear_world
from support.audits import DIGITS, attacked, clustered_sets

BOTH = ["graph matching", "named records"]


def world_with(records, auxiliary=None, known=0, seed=0, **options):
    rng = np.random.default_rng(seed)
    sample = Sample.draw(records, 5000, known, rng, auxiliary)
    return clear_world(Parameters.choose(**options), sample, rng)


def digits(start, end):
    return range(start, end), DIGITS[start:end]


def test_a_full_list_names_nearly_every_digit_with_nothing_known():
    world = world_with(DIGITS[:1000], digits(0, 1000), dim=64)
    found = attacked(world, ["graph matching", "known records"], 0)
    assert list(found) == ["graph matching"]
    assert found["graph matching"]["score"] >= 0.998
    assert found["graph matching"]["baseline"] == pytest.approx(1 / 800)


def test_a_partial_list_names_its_records_and_rebuilds_the_others():
    found = attacked(world_with(DIGITS[:1000], digits(200, 1200), dim=64), BOTH, 0)
    assert found["graph matching"]["low"] > 0.88
    apart = found["named records"]["unlisted"]
    assert apart["low"] > 0.94 > 0.85 > apart["baseline"]


def test_noisy_copies_are_named():
    noisy = DIGITS[:500] + np.random.default_rng(1).normal(0, 1.5, (500, 64))
    world = world_with(DIGITS[:500], (range(500), noisy), known=0.05, dim=64)
    assert attacked(world, BOTH[:1], 0)["graph matching"]["low"] > 0.8


def test_sets_are_named():
    rng = np.random.default_rng(0)
    chances = 0.7 / np.arange(1, 61) ** 0.4
    sets = [np.flatnonzero(rng.random(60) < chances) for _ in range(400)]
    world = world_with(sets, family="plain-minhash")
    assert attacked(world, BOTH[:1], 0)["graph matching"]["low"] > 0.8


def test_sparse_sets_whose_shape_lies_in_weak_axes_are_named():
    chances = 1 / np.arange(1, 66)
    people = np.random.default_rng(0).choice(65, (400, 8), p=chances / chances.sum())
    sets = [
        [f"{field}/{value}/{i}" for field, value in enumerate(row) for i in range(3 + value % 5)]
        for row in people
    ]
    world = world_with(sets, family="minhash", k=1, threshold=0.5)
    assert attacked(world, BOTH[:1], 0)["graph matching"]["low"] > 0.8


def test_known_sets_seed_the_matching():
    world = world_with(clustered_sets(300), known=0.2, family="plain-minhash")
    assert all(entry["leaks"] for entry in attacked(world, BOTH, 0).values())


def test_equal_records_are_told_apart_only_by_luck():
    twice = np.repeat(DIGITS[:200], 2, axis=0)
    world = world_with(twice, (range(400), twice), dim=64)
    alone = np.bincount(world.sample.rows // 2)[world.sample.rows // 2] == 1
    score = attacked(world, BOTH[:1], 0)["graph matching"]["score"]
    assert score == pytest.approx((1 + alone.mean()) / 2, abs=0.13)  # three standard errors


def test_fingerprints_dealt_to_the_wrong_records_raise_no_alarm():
    for seed in range(3):
        world = world_with(DIGITS[:200], seed=seed, dim=64)
        dealt = replace(world, stored=np.random.default_rng(seed).permutation(world.stored))
        assert not any(entry["leaks"] for entry in attacked(dealt, BOTH, 0).values())
