"""Unrelated sets have no graph of their own. Only the chance errors of a hash can name them."""

import numpy as np
import pytest

from slsi.clients.adversaries import ATTACKS
from slsi.protocol import Parameters
from slsi.scripts.trials.attacking import attempt, judged, leakage
from slsi.scripts.trials.sample import Sample
from slsi.scripts.trials.world import clear_world
from support.audits import DIGITS, attacked, world_of

ALONE, WITH_PROFILE = BOTH = ["graph matching", "graph matching, with a client's profile"]


def unrelated(count, known, **options):
    rng = np.random.default_rng(0)
    sample = Sample.draw(rng.integers(1 << 40, size=(count, 30)).tolist(), 5000, known, rng)
    return clear_world(Parameters.choose(**options), sample, rng)


@pytest.mark.parametrize(("count", "known"), [(300, 0.25), (1250, 0.06)], ids=["few", "many"])
@pytest.mark.parametrize("keyed", [True, False])
def test_sets_are_named_by_whoever_can_compute_the_sketch_and_by_no_other(keyed, count, known):
    found = attacked(unrelated(count, known, family="minhash", keyed_sketch=keyed), BOTH, 0)
    assert found[WITH_PROFILE]["party"] == "index+client"
    assert found[WITH_PROFILE]["score"] >= 0.97
    assert leakage(list(found.values())) >= 0.97
    if keyed:
        assert not found[ALONE]["leaks"] and found[ALONE]["score"] < 0.03
    else:
        assert found[ALONE]["score"] >= 0.97


@pytest.mark.parametrize(
    "options",
    [
        {"family": "minhash", "fold_items": True, "universe": 256, "k": 1},
        {"family": "bbit-minhash"},
        {"family": "dp-oph-rand", "bits": 64, "b": 2, "epsilon": 4, "min_size": 30},
    ],
    ids=["folded items", "a public seed", "a public seed with noise"],
)
def test_other_public_steps_name_sets_too(options):
    assert attacked(unrelated(300, 0.25, **options), [ALONE], 0)[ALONE]["low"] > 0.5


def test_only_a_profile_brings_the_clients_key():
    world, rng = unrelated(100, 0, family="minhash"), np.random.default_rng(0)
    alone, with_profile = (world.view(party, 0, rng) for party in ("index", "index+client"))
    assert alone.clients_key is alone.public_key is alone.encoded([[1]]) is None
    assert with_profile.public_key is None and with_profile.clients_key != world.key
    assert with_profile.encoded([[1]]).shape == (1, 1024)


def test_where_a_profile_adds_nothing_the_attack_runs_once_and_counts_as_one_test():
    world = world_of(DIGITS, most=150, dim=64)
    first, second = (attempt(ATTACKS[name], world, 0, 0) for name in BOTH)
    assert second.score is first.score
    (once,), (alone, again) = judged([first]), judged([first, second])
    assert alone == once and again["same_as"] == ALONE and again["party"] == "index+client"
