from itertools import combinations

import numpy as np
import pytest

from slsi.scripts.jobs.linkage.deciding import choose_threshold, groups, one_to_one


def arrays(pairs):
    a, b, scores = np.array(pairs, np.int64).reshape(-1, 3).T
    return a, b, scores.astype(np.int16)


def clique(rows, score=60):
    return [(a, b, score) for a, b in combinations(rows, 2)]


def labels(pairs, rows, **options):
    return groups(*arrays(pairs), rows, 0, **options).tolist()


def test_one_to_one_takes_the_best_first():
    assert one_to_one(*arrays([(0, 0, 5), (0, 1, 9), (1, 1, 7), (1, 0, -3)])).tolist() == [1, 3]


def test_no_pairs():
    assert choose_threshold(*arrays([])) == choose_threshold(*arrays([]), within=True) == (0, True)
    assert labels([], 2) == [0, 1]
    assert not len(one_to_one(*arrays([])))


@pytest.mark.parametrize("size", [2, 3, 30])
def test_one_false_pair_chains_no_groups(size):
    pairs = [*clique(range(size)), *clique(range(size, 2 * size)), (0, size, 40)]
    assert labels(pairs, 2 * size) == [0] * size + [size] * size


def test_a_row_that_matches_two_groups_joins_one():
    pairs = clique(range(5)) + clique(range(5, 10)) + [(row, 10, 30 - row) for row in range(10)]
    assert labels(pairs, 11) == [0] * 5 + [5] * 5 + [0]


def test_copies_that_met_only_some_of_each_other_are_one_group():
    rng = np.random.default_rng(0)
    orders = (rng.permutation(1000) for _ in range(32))
    pairs = [(a, b, 80) for order in orders for a, b in zip(order, np.roll(order, 1), strict=True)]
    assert labels(pairs, 1000) == [0] * 1000


def test_pairs_may_repeat_and_weak_ones_join_nothing():
    assert labels([(1, 0, -4), (0, 1, 3), (2, 2, 90), (2, 3, -1)], 4) == [0, 0, 2, 3]


def test_a_group_has_one_row_of_each_file():
    pairs = [(0, 2, 50), (1, 2, 70), (1, 3, 60), (2, 3, 60), (4, 5, 90)]
    assert labels(pairs, 6, files=np.array([0, 0, 1, 2, 2, 2])) == [0, 1, 1, 1, 4, 5]


def test_a_gap_does_not_join_rows_that_must_stay_apart():
    apart = np.array([[7], [0], [8], [7], [8]])
    assert labels([(0, 1, 50), (1, 2, 40), (3, 4, 40)], 5, apart=apart) == [0, 0, 2, 3, 4]


def linkage(matched, true, false, rows=4000):
    """Every query has a false candidate, and the first few a true one, with these mean scores."""
    rng = np.random.default_rng(0)
    pairs = [(row, row, rng.normal(true, 10)) for row in range(matched)]
    pairs += [(rng.integers(rows), row, rng.normal(false, 10)) for row in range(rows)]
    a, b, scores = arrays([pair for pair in pairs if pair[2] >= -36])
    kept = one_to_one(a, b, scores)

    def f1(least):
        found = kept[scores[kept] >= least]
        return 2 * np.sum(a[found] == b[found]) / (len(found) + matched)

    threshold = choose_threshold(a, b, scores, sizes=(rows, rows))
    return threshold, f1(threshold.least), f1(0), max(map(f1, range(-36, 80)))


@pytest.mark.parametrize(
    ("matched", "true", "false"),
    [(60, 50, -15), (2000, 0, -45), (2000, 55, 0)],
    ids=["little overlap", "timid scores", "bold scores"],
)
def test_the_threshold_follows_the_data(matched, true, false):
    _, chosen, at_even_odds, best = linkage(matched, true, false)
    assert chosen > best - 0.03 > at_even_odds


def test_duplicates_are_not_taken_for_decoys():
    rng = np.random.default_rng(0)
    pairs = [(row + n, row, rng.normal(50, 10)) for row in range(500) for n in (0, 500)]
    assert choose_threshold(*arrays(pairs), sizes=(2000, 2000)).least < 50 - 2 * 10


def test_overlapping_scores_show_no_clear_threshold():
    assert linkage(2000, 50, -40)[0].clear
    assert not linkage(2000, 5, -10)[0].clear
    assert not choose_threshold(*arrays([(0, 1, -2)]), within=True).clear
