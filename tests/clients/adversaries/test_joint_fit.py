import numpy as np
import pytest

from slsi.clients.adversaries import ATTACKS
from slsi.clients.adversaries.index.watching import joint_fit as module
from slsi.clients.adversaries.index.watching.joint_fit import joint_fit
from slsi.clients.adversaries.models.decoder import decode
from slsi.protocol import Parameters
from slsi.protocol.keys import Key
from slsi.scripts.trials.attacking import attempt
from support.audits import DIGITS, attacked, world_of

CENTRED = DIGITS - DIGITS.mean(axis=0)
BOTH = ["known records", "joint fit"]


@pytest.fixture(autouse=True)
def few_steps(monkeypatch):
    monkeypatch.setattr(module, "_MOST_STEPS", 90)


def hashed(rows, **options):
    family = Parameters.choose(dim=rows.shape[1], **options).family
    return family, family.hash(rows, Key.generate(1, np.random.default_rng(0).bytes))


@pytest.mark.parametrize(
    ("records", "options"),
    [
        (CENTRED, {"dim": 64, "k": 3}),
        (CENTRED, {"dim": 64, "k": 2}),
        (DIGITS, {"family": "universal", "dim": 64, "radius": 25}),
        ([np.flatnonzero(row > 7) for row in DIGITS], {"family": "minhash", "threshold": 0.7}),
    ],
    ids=["cosine", "no sign", "L2", "sets"],
)
def test_it_beats_the_known_records_alone(records, options):
    found = attacked(world_of(records, most=800, **options), BOTH, budget=0)
    assert found["joint fit"]["score"] > found["known records"]["high"]


def test_a_fit_that_misleads_is_not_trusted(monkeypatch):
    def astray(agreements, prior, places, private, fixed, steps, rng):
        return rng.permutation(places[fixed:])

    monkeypatch.setattr(module, "wander", astray)
    found = attacked(world_of(CENTRED, dim=64, k=3), BOTH, budget=0)
    assert found["joint fit"]["score"] > found["known records"]["low"]


def test_random_codes_give_nothing():
    found = attacked(world_of(DIGITS, most=300, family="random", dim=64), BOTH, budget=0)
    assert not found["joint fit"]["leaks"]


def test_known_records_may_be_anywhere_among_many(monkeypatch):
    monkeypatch.setattr(module, "_MOST_FREE", 300)
    rows = (CENTRED / np.linalg.norm(CENTRED, axis=1, keepdims=True))[:600].astype(np.float32)
    family, codes = hashed(rows, k=3)
    rng = np.random.default_rng(0)
    numbers, rest = np.split(rng.permutation(600), [60])
    found = joint_fit(family, codes, rows[numbers], numbers, rng)
    assert np.array_equal(found[numbers], rows[numbers])
    alone = decode(codes[numbers], rows[numbers], codes[rest])
    assert np.linalg.norm(found[rest] - rows[rest]) < np.linalg.norm(alone - rows[rest])


@pytest.mark.parametrize("options", [{"k": 3}, {"family": "universal", "radius": 1}])
@pytest.mark.parametrize("dim", [1, 5])
@pytest.mark.parametrize("odd", [0, 1])
def test_known_records_that_are_nearly_all_the_same_give_finite_rows(options, dim, odd):
    rows = np.ones((40, dim), np.float32)
    rows[:odd] = -1
    family, codes = hashed(rows, **options)
    for seed in range(3):
        found = joint_fit(family, codes, rows[:10], np.arange(10), np.random.default_rng(seed))
        assert np.isfinite(found).all()


def test_it_sends_nothing():
    world = world_of(DIGITS, most=150, dim=64)
    outcome = attempt(ATTACKS["joint fit"], world, 1000, 0)
    assert outcome.score and outcome.probes == 0
