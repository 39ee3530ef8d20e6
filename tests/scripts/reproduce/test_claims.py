import numpy as np
import pytest

from slsi.scripts.reproduce.claims import agrees, dominates, exceeds, never_below
from slsi.scripts.reproduce.results import Estimate


def near(value, runs=10):
    return Estimate(value, 0.01, runs)


def test_an_estimate_has_students_interval():
    estimate = Estimate.of([1, 2, 3])
    assert (estimate.value, estimate.margin) == pytest.approx((2, 4.3027 / 3**0.5), abs=1e-4)


@pytest.mark.parametrize(
    ("gaps", "verdict"),
    [([1, 1, 0], "holds"), ([1, 0, 0], "undecided"), ([1, 1, -1], "does not hold")],
)
def test_a_claim_needs_most_cases_and_survives_no_counterexample(gaps, verdict):
    cases = {f"case {n}": (near(gap + 0.01), near(0)) for n, gap in enumerate(gaps)}
    assert exceeds("", cases).verdict == verdict


def test_the_evidence_names_the_counterexample():
    claim = never_below("", {"fine": (3, 3), "broken": (2, 5)})
    assert (claim.verdict, claim.evidence) == (
        "does not hold",
        "1 of 2 against; broken: 2 beside 5",
    )


def test_a_few_runs_confirm_no_equality():
    assert agrees("", {"a": (near(0.5), 0.5)}).verdict == "holds"
    assert agrees("", {"a": (near(0.5, runs=3), 0.5)}).verdict == "undecided"
    assert agrees("", {"a": (near(0.9, runs=3), 0.5)}).verdict == "does not hold"


def test_only_a_setting_that_is_no_worse_may_dominate():
    ours = {"safe": (near(0.9), near(0.3)), "precise": (near(0.1), near(0.9))}
    for rival, verdict in [
        ((0.8, 0.1), "holds"),
        ((0.8, 0.6), "does not hold"),
        ((2, 0), "does not hold"),
    ]:
        assert dominates("", ours, {"rival": rival}).verdict == verdict


def test_noise_alone_seldom_refutes():
    samples = np.random.default_rng(0).normal(size=(500, 8, 2, 6))
    verdicts = [
        agrees("", {str(n): tuple(map(Estimate.of, pair)) for n, pair in enumerate(cases)}).verdict
        for cases in samples
    ]
    assert verdicts.count("does not hold") <= 14  # Binomial(500, 0.01) passes 14 once in 4,000
