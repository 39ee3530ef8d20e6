import numpy as np
import pytest

from slsi.protocol.sealed.bracket import LOSSLESS_SLOTS, MOST_TOP, _merger, bracket


def merged(lists, layers, kept):
    """`lists` has the places along its second axis."""
    for layer in layers:
        a, b = lists[:, layer[:, 0]], lists[:, layer[:, 1]]
        lists[:, layer[:, 0]], lists[:, layer[:, 1]] = np.maximum(a, b), np.minimum(a, b)
    return lists[:, kept]


def play(plan, scores):
    """The plan in the clear, on (slots, trials) scores that are not negative."""
    lists = scores[:, None]
    for level in plan.levels:
        if len(lists) % 2:
            lists = np.concatenate([lists, np.full_like(lists[:1], -1)])
        pairs = lists.reshape(level.lists, -1, scores.shape[1]).copy()
        lists = merged(pairs, level.layers, level.kept)
    return lists[0]


@pytest.mark.parametrize("size", [*range(1, 18), 31, 64, 100])
def test_a_merger_merges_all_sorted_lists_of_zeros_and_ones(size):
    """By the zero-one principle, it then merges any two sorted lists."""
    sorted_lists = np.tri(size + 1, size, -1, np.int8)
    a, b = np.indices((size + 1, size + 1)).reshape(2, -1)
    pairs = np.hstack([sorted_lists[a], sorted_lists[b]])
    for keep in range(size, 2 * size + 1) if size < 18 else (size, size + 1, 2 * size):
        layers, kept = _merger(size, keep)
        assert all(len(set(layer.flat)) == layer.size for layer in layers)
        expected = np.arange(keep) < (a + b)[:, None]
        assert np.array_equal(merged(pairs.copy(), layers, kept), expected)


@pytest.mark.parametrize("slots", [1, 2, 3, 5, 7, 100, 129, 1025, LOSSLESS_SLOTS])
def test_a_small_ranking_loses_nothing(slots):
    scores = np.random.default_rng(slots).integers(1000, size=(slots, 4))
    scores[:, 0].sort()
    for top in (1, 2, 3, 10, 100, MOST_TOP):
        plan = bracket(slots, top)
        assert plan.loss == 0 and not any(level.coarse for level in plan.levels)
        assert np.array_equal(play(plan, scores), -np.sort(-scores, axis=0)[:top])


def test_every_plan_gives_top_entries_and_loses_under_half_a_percent(monkeypatch):
    monkeypatch.setattr("slsi.protocol.sealed.bracket._merger", lambda _, keep: ((), range(keep)))
    sizes = [2**bits + more for bits in (11, 12, 14, 17, 20, 24) for more in (0, 1, 2**bits // 2)]
    for slots in sizes:
        for top in (*range(1, 13), 17, 33, 64, 100, 129, 257, 513, 999, MOST_TOP):
            plan = bracket.__wrapped__(slots, top)
            assert plan.loss < 0.005, (slots, top)
            assert (plan.levels[-1].lists, len(plan.levels[-1].kept)) == (1, top)


@pytest.mark.parametrize(("slots", "top", "trials"), [(2049, 10, 3000), (20_000, 100, 300)])
def test_the_loss_in_random_deals_is_within_the_bound(slots, top, trials):
    plan, rng = bracket(slots, top), np.random.default_rng(0)
    scores = np.zeros((slots, trials), np.int8)
    for trial in range(trials):
        scores[rng.choice(slots, top, replace=False), trial] = np.arange(1, top + 1)
    found = play(plan, scores)
    lost, allowed = (found <= 0).sum(), plan.loss * top * trials
    assert 0 < lost < allowed + 4 * np.sqrt(allowed)
    assert (found[0] == top).all()
