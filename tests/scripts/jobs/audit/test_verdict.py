from itertools import combinations

import numpy as np
import pytest

from slsi.clients.adversaries import ATTACKS
from slsi.protocol import InputError
from slsi.scripts.jobs.audit.figures import trade_off_chart
from slsi.scripts.jobs.audit.plugins import load_attacks
from slsi.scripts.jobs.audit.verdict import verdict
from slsi.scripts.trials.attacking import attempt, judged
from support.audits import DIGITS, clustered_sets, world_of

PLUGIN = """
from slsi.clients.adversaries import Attack, Rebuild

class Mine(Attack):
    name, party, question, summary = "mine", "index", Rebuild, ""

    def guess(self, view, question):
        return {}
"""


def verdict_on(world, names, budget=100, sensitive=None, classes=None, **utility):
    """Its level, and all its findings as one text."""
    outcomes = [attempt(ATTACKS[name], world, budget, 0, classes) for name in names]
    sample = world.sample
    result = {
        "attacks": judged(outcomes),
        "not_applicable": [{"name": o.attack.name, "reason": o.skipped} for o in outcomes],
        "failed_controls": [],
        "data": {"known": sample.known, "enrolled": len(sample.enrolled), "sensitive": sensitive},
        "budget": budget,
        "utility": {**world.utility, **utility},
    }
    found = verdict(result, world.parameters)
    return found["level"], " ".join(found["findings"])


@pytest.fixture(scope="module")
def digits():
    return world_of(DIGITS, most=150, dim=64, bits=256, k=1)


def test_identical_records_get_no_clean_bill():
    world = world_of(np.tile(DIGITS[0], (100, 1)), dim=64, bits=64)
    assert verdict_on(world, ["known records", "x against -x"])[0] == "inconclusive"


def test_a_finding_counts_the_inputs_that_its_attack_spent():
    world = world_of(np.random.default_rng(0).normal(size=(100, 8)), dim=8, k=1)
    _, text = verdict_on(world, ["triangulation"])
    assert "With 9 chosen inputs, " in text and "Knowing" not in text
    assert "chosen inputs for each record" in verdict_on(world, ["hill climbing"])[1]


def test_what_was_not_measured_is_said(digits):
    constant = np.zeros(len(digits.stored), np.int64)
    _, text = verdict_on(digits, ["sensitive column"], 0, "town", constant, recall=0.998)
    assert "Whether the column “town” leaks was not tested: " in text and "was not run" not in text
    _, other = verdict_on(digits, ["triangulation"], 0, "town", constant)
    assert "not tested: the attack “sensitive column” was not run" in other
    assert "strongest attacks did not run" in text and "over 99% of the true" in text


def test_an_epsilon_within_its_claim_is_by_design():
    world = world_of(clustered_sets(100), family="dp-mh", epsilon=8, min_size=20, bits=8, b=1)
    level, text = verdict_on(world, ["epsilon"])
    assert level == "inherent"
    assert "hash is public" in text and "let unrelated records match" in text


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ("view.typo", r"mine.py, line 8: AttributeError"),
        ("view.probe(view.known)", "inputs with 0 left"),
        ("None", "must answer in the shape"),
        ("[['x'] * 64] * len(question.targets)", "finite numbers"),
    ],
)
def test_a_faulty_attack_is_bad_input(tmp_path, digits, answer, message):
    (path := tmp_path / "mine.py").write_text(PLUGIN.format(answer))
    with pytest.raises(InputError, match=message):
        attempt(*load_attacks([path]), digits, 0, 0)
    with pytest.raises(InputError, match="a second attack named 'mine'"):
        load_attacks([path, path])


def test_nearby_points_get_labels_that_differ_and_do_not_overlap():
    points = [
        {
            "parameters": {"family": "rr-simhash", "bits": 512, "alpha": alpha},
            "recall": 0.5 if alpha == 1 else 1 - alpha / 1000,
            "leakage": 0.99,
            "separates": True,
        }
        for alpha in range(1, 7)
    ]
    texts = [
        text for text in trade_off_chart(points, points[0], "audited").texts if text.get_text()
    ]
    assert [text.get_text() for text in texts] == [f"alpha = {n}" for n in range(1, 7)]
    assert not any(
        a.overlaps(b) for a, b in combinations([text.get_window_extent() for text in texts], 2)
    )
