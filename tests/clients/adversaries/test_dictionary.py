import numpy as np
import pytest

from slsi.clients.adversaries import ATTACKS
from slsi.clients.adversaries.index.watching.dictionary import hashable
from slsi.protocol import Parameters
from slsi.scripts.trials.attacking import attempt
from support.audits import DIGITS, attacked, world_of

RNG = np.random.default_rng(0)
SETS = [RNG.choice(5000, 40, replace=False) for _ in range(300)]


@pytest.mark.parametrize(
    ("records", "options"),
    [
        (SETS, {"family": "oph-re"}),
        (SETS, {"family": "bbit-minhash", "b": 4}),
        (RNG.normal(size=(300, 32)), {"family": "rr-simhash", "dim": 32}),
    ],
)
def test_a_public_seed_names_those_on_the_list(records, options):
    found = attacked(world_of(records, **options), ["dictionary"], budget=0)["dictionary"]
    assert found["score"] > 0.95


def test_random_codes_name_no_one():
    world = world_of(DIGITS, most=300, family="random", dim=64)
    assert not attacked(world, ["dictionary"])["dictionary"]["leaks"]


def test_a_secret_key_stays_out_of_the_view():
    world = world_of(SETS, family="minhash")
    assert world.view("index", 0, RNG).public_key is None
    assert "secret" in attempt(ATTACKS["dictionary"], world, 0, 0).skipped


def test_listed_records_that_the_family_refuses_are_passed_over():
    family = Parameters.choose(family="oph-re").family
    assert hashable(family, [[1], [], [2], []]) == [0, 2]
