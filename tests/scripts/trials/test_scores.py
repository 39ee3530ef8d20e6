import os
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom
from sklearn.metrics import roc_auc_score

from slsi.clients.adversaries import ATTACKS
from slsi.protocol import InputError
from slsi.scripts.trials.classes import as_classes
from slsi.scripts.trials.scores import FALSE_ALARM, auc
from slsi.scripts.trials.sweeps import safe_budget
from support.audits import DIGITS, LABELS, attacked, world_of


def test_random_codes_raise_few_false_alarms():
    """The limit is passed by chance once in 300 times. SLSI_AUDITS=100 gives the long version."""
    audits = int(os.environ.get("SLSI_AUDITS", "8"))
    names = set(ATTACKS) - {"inverting the hash", "random codes"}
    if audits < 100:  # every query matches every random code, which makes these slow
        names -= {"edge walking", "decoy ranking", "fingerprint reading"}
    alarms = 0
    for seed in range(audits):
        world = world_of(DIGITS, seed, 300, family="random", dim=64, bits=64)
        found = attacked(world, names, 120, seed, as_classes(world.sample.of_enrolled(LABELS)))
        assert len(found) >= 11
        alarms += any(entry["leaks"] for entry in found.values())
    assert alarms <= binom.isf(0.003, audits, FALSE_ALARM)


def test_the_helper_control_would_catch_a_missing_pad():
    world = world_of(DIGITS, dim=64, bits=64)
    encoded = world.parameters.family.encode(world.sample.enrolled)
    pads = np.random.default_rng(0).integers(256, size=encoded.shape, dtype=np.uint8)
    for pad, leaks in ((pads, False), (0 * pads, True)):
        found = attacked(replace(world, shares=(pad, encoded ^ pad)), ["helper alone", "collusion"])
        assert found["helper alone"]["leaks"] == leaks
        assert found["collusion"]["score"] > 0.9999


def test_the_interval_of_an_auc_holds_when_pairs_share_records():
    rng, misses = np.random.default_rng(0), 0
    for _ in range(200):
        pairs = rng.integers(40, size=(1500, 2))
        scores, cause = (rng.normal(size=40)[pairs].sum(axis=1) for _ in range(2))
        score = auc(scores, cause > 0, pairs)
        low, high = score.interval(0.025)
        misses += not low <= 0.5 <= high
    assert score.value == pytest.approx(roc_auc_score(cause > 0, scores))
    assert misses <= 20  # 10 are expected; taking the pairs as independent gives about 150


def test_classes():
    assert as_classes(["a", " b", "NA"] * 20 + ["rare"]).tolist() == [0, 1, -1] * 20 + [-1]
    assert np.bincount(as_classes([*range(100), ""]) + 1).tolist() == [1, 25, 25, 25, 25]


def test_the_safe_budget_stops_at_the_first_that_leaks():
    gains = {20: 0.0, 60: 0.05, 200: 0.3, 600: 0.08}
    assert safe_budget([{"budget": b, "gain": gain} for b, gain in gains.items()]) == 60
    assert safe_budget([{"budget": 20, "gain": 0.5}]) == 0


def test_too_few_records_get_no_verdict():
    with pytest.raises(InputError, match="too few for a verdict"):
        world_of(DIGITS[:99], dim=64)
