from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from slsi.protocol.errors import InputError
from slsi.protocol.planning.tables import (
    Goal,
    Layout,
    distance_law,
    miss_chance,
    plan_search,
    probe_cost,
    recall_of,
    scan_cost,
)

GOAL = Goal(bits=256, radius=61, agreement=0.82, recall=0.95)
CAP = 4 << 30


@pytest.mark.parametrize(
    ("bits", "key_bits", "flips"), [(256, 20, 0), (256, 20, 1), (100, 28, 3), (9, 9, 2), (1, 1, 0)]
)
def test_one_table_misses_with_the_hypergeometric_tail(bits, key_bits, flips):
    expected = stats.hypergeom.sf(flips, bits, np.arange(bits + 1), key_bits)
    np.testing.assert_allclose(miss_chance(bits, key_bits, flips), expected, atol=1e-10)


def test_distances_are_binomial_within_the_radius():
    expected = stats.binom.pmf(np.arange(257), 256, 0.18)
    np.testing.assert_allclose(distance_law(256, 0.82), expected, atol=1e-12)
    expected[41:] = 0
    np.testing.assert_allclose(distance_law(256, 0.82, 40), expected / expected.sum(), atol=1e-12)


def test_a_radius_that_almost_no_pair_meets_still_has_a_law():
    assert distance_law(4096, 0.5, 1)[:2] == pytest.approx([1 / 4097, 4096 / 4097])


def test_recall_equals_a_count_over_every_pair_and_every_choice_of_bits():
    keys = [sum(1 << place for place in places) for places in combinations(range(6), 3)]
    found = total = 0.0
    for difference in range(1 << 6):
        distance = difference.bit_count()
        if distance <= 4:
            weight = 0.3**distance * 0.7 ** (6 - distance)
            hits = [(key & difference).bit_count() <= 1 for key in keys]
            found += weight * np.mean([first or second for first in hits for second in hits])
            total += weight
    assert recall_of(Goal(6, 4, 0.7, 0.9), Layout(2, 3, 1)) == pytest.approx(found / total)


def test_tables_treated_as_independent_promise_too_much():
    one_table = stats.binom.cdf(1, 20, 0.18)
    assert 1 - (1 - one_table) ** 28 >= 0.95
    assert recall_of(Goal(256, 256, 0.82, 0.95), Layout(28, 20, 1)) < 0.91


@pytest.mark.parametrize("records", [10**5, 10**6, 10**7])
@pytest.mark.parametrize("cap", [100 << 20, CAP])
def test_a_plan_has_just_enough_tables_and_fits_the_cap(records, cap):
    plan = plan_search(GOAL, records, cap, must_beat_scan=False)
    layout = plan.layout
    assert plan.recall == pytest.approx(recall_of(GOAL, layout))
    one_fewer = Layout(layout.tables - 1, layout.key_bits, layout.flips)
    assert recall_of(GOAL, one_fewer) < GOAL.recall <= plan.recall
    assert layout.memory(records) <= cap


def test_uniform_codes_fill_the_buckets_evenly():
    plan = plan_search(GOAL, 10**6, CAP)
    per_bucket = 10**6 / 2**plan.layout.key_bits
    assert plan.candidates == pytest.approx(plan.layout.probes * per_bucket)


def test_the_modelled_cost_grows_more_slowly_than_the_square_root():
    assert plan_search(GOAL, 10**7, CAP).cost < 10 * plan_search(GOAL, 10**5, CAP).cost


@pytest.mark.parametrize("agreement", [0.7, 0.75, 0.82, 0.95])
def test_a_query_that_probes_and_then_scans_loses_under_a_fifth(agreement):
    plan = plan_search(Goal(256, 100, agreement, 0.95), 10**6, CAP)
    assert plan.cost < scan_cost(256, 10**6)
    assert probe_cost(plan.layout) < 0.2 * scan_cost(256, 10**6)


def test_exact_matching_needs_one_table():
    plan = plan_search(Goal(256, 0, 1.0, 1.0), 10**6, CAP)
    assert (plan.layout.tables, plan.layout.flips, plan.recall) == (1, 0, 1.0)


@pytest.mark.parametrize("records", [0, 1, 2, 100])
def test_few_records_are_scanned(records):
    assert plan_search(GOAL, records, CAP) is None


@pytest.mark.parametrize("agreement", [0.0, 0.5, 0.55])
def test_neighbours_no_closer_than_strangers_are_scanned(agreement):
    assert plan_search(Goal(256, 140, agreement, 0.95), 10**6, CAP) is None


def test_crowded_codes_or_no_memory_mean_a_scan():
    assert plan_search(GOAL, 10**6, CAP, background=distance_law(256, 0.8)) is None
    assert plan_search(GOAL, 10**6, 1 << 20) is None


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ((0, 0, 0.8, 0.9), "bit"),
        ((8, -1, 0.8, 0.9), "radius"),
        ((8, 9, 0.8, 0.9), "radius"),
        ((8, 2, float("nan"), 0.9), "agreement"),
        ((8, 2, 1.1, 0.9), "agreement"),
        ((8, 2, 0.8, 0.0), "recall"),
    ],
)
def test_an_impossible_goal_is_refused(arguments, named):
    with pytest.raises(InputError, match=named):
        Goal(*arguments)
