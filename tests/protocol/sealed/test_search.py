import numpy as np
import pytest

from slsi.protocol.families.sealed import SealedCosine, SealedJaccard, SealedL2
from slsi.protocol.sealed import answers, ranking
from slsi.protocol.sealed.bracket import bracket
from support.sealed import PUBLIC, answer_jointly, jointly, label_table, read_answer, sealed_search

RNG = np.random.default_rng
COSINE, L2 = SealedCosine(dim=6), SealedL2(dim=6, reach=1)
UNIT = RNG(0).normal(size=(11, 6))
UNIT /= np.linalg.norm(UNIT, axis=1, keepdims=True)
POLES = np.concatenate([UNIT, -UNIT[:2]])
SETS = [list(range(start, start + 20)) for start in range(0, 39, 3)]


def numbered(count):
    return label_table(map(str, range(count)))


def check_search(family, records, queries, top, threshold):
    """The servers' results are the clear reference's. Returns how many each query has."""
    found, _ = sealed_search(family, records, queries, top, threshold)
    clear = family.scores(family.encode(queries, PUBLIC), family.encode(records, PUBLIC))
    for scores, rows, given in zip(clear, found.rows, found.scores, strict=True):
        assert given == sorted(scores[scores >= family.least(threshold)], reverse=True)[:top]
        assert given == scores[rows].tolist() and len(set(rows)) == len(rows)
    return list(map(len, found.rows))


@pytest.mark.parametrize(
    ("family", "records", "threshold", "count"),
    [
        (COSINE, POLES, -1, 13),
        (COSINE, POLES, 0, None),
        (COSINE, POLES, 1, 1),
        (SealedCosine(dim=1), [[3], [-2], [-0.1]], -1, 3),
        (L2, POLES, 0, 1),
        (L2, POLES, 1.3, None),
        (L2, POLES, 1e300, 13),
        (SealedL2(dim=1, reach=7), [[7], [-7], [0]], 14, 3),
        (SealedJaccard(bits=127), SETS, 0, 13),
        (SealedJaccard(bits=128), SETS, 0.5, None),
        (SealedJaccard(bits=128), SETS, 1, 1),
        (SealedJaccard(bits=1), SETS, 0, 13),
    ],
)
def test_results_equal_the_clear_reference(family, records, threshold, count):
    counts = check_search(family, records, records[:3], 100, threshold)
    assert counts == [count] * 3 if count else 1 < counts[0] < len(records)


@pytest.mark.parametrize("count", [1, 2])
def test_the_fewest_records(count):
    assert check_search(COSINE, POLES[:count], POLES[-1:], 5, -1) == [count]


def test_no_records_give_empty_answers():
    padded, _ = answer_jointly(COSINE, np.empty((0, 2)), numbered(0), 5, -1)
    assert read_answer(padded)[0] == [[], []]


def test_the_best_are_found_across_blocks():
    records = RNG(1).normal(size=(4099, 6))
    found, _ = sealed_search(COSINE, records, records[[0, 4095, 4096, 4098]], 3, 0.5)
    assert [rows[0] for rows in found.rows] == [0, 4095, 4096, 4098]


@pytest.mark.parametrize("family", [COSINE, L2, SealedJaccard(bits=127)], ids=repr)
def test_the_farthest_scores_compare_rightly_and_the_threshold_is_exact(family):
    highest = 0 if family is L2 else -family.lowest
    least = family.least(0.5)
    scores = [family.lowest, highest, least - 1, least, family.lowest]
    loosest = 1e9 if family is L2 else -1
    for threshold, count in ((loosest, 5), (0.5, 2)):
        padded, _ = answer_jointly(family, np.c_[scores], numbered(5), 5, threshold)
        expected = sorted(scores, reverse=True)[:count] + [0] * (5 - count)
        assert read_answer(padded)[1].tolist() == [expected]


def test_a_hundred_long_and_short_ids_are_looked_up_in_several_batches(monkeypatch):
    monkeypatch.setattr(answers, "_BITS_AT_ONCE", 1 << 17)
    ids = [str(n) + "é" * (n % 120) for n in range(601)]
    scores = np.c_[RNG(0).permutation(601), RNG(1).permutation(601)]
    padded, _ = answer_jointly(COSINE, scores, label_table(ids), 100, 0, with_scores=False)
    names, released = read_answer(padded)
    assert names == [[ids[n] for n in np.argsort(-own)[:100]] for own in scores.T]
    assert released.shape == (2, 0)


def test_too_few_labels_are_refused():
    with pytest.raises(ValueError, match="labels"):
        answer_jointly(COSINE, np.zeros((3, 1)), numbered(2), 1, 0)


def test_the_best_are_kept_when_they_were_enrolled_side_by_side():
    scores = np.tile(np.c_[:5001] * -700, 4)
    names, _ = read_answer(answer_jointly(COSINE, scores, numbered(5001), 10, -1)[0])
    assert sum(int(name) < 10 for own in names for name in own) >= 39


@pytest.mark.parametrize(("family", "gap"), [(L2, 1), (COSINE, 256)], ids=["l2", "cosine"])
def test_the_nearest_wins_in_a_crowd(family, gap):
    """Near zero, the low bits of a squared distance are all that there is of it."""
    scores, nearest = np.full((4097, 8), -gap), RNG(0).integers(4097, size=8)
    scores[nearest, np.arange(8)] = 0
    names, _ = read_answer(answer_jointly(family, scores, numbered(4097), 1, 0)[0])
    assert names == [[str(row)] for row in nearest]


def test_both_servers_get_the_same_new_deal():
    plan = bracket(5000, 10)
    index, helper = jointly(lambda engine, _: [ranking.deal(engine, plan) for _ in range(2)])
    assert np.array_equal(index, helper)
    assert np.array_equal(np.sort(index), [np.arange(5000)] * 2)
    assert (index[0] == index[1]).sum() < 12
