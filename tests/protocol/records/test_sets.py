import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from slsi.protocol.errors import InputError, RecordError
from slsi.protocol.records.sets import JACCARD, WEIGHTED_JACCARD, as_sets, as_weighted_sets

MATRIX = np.array([[0, 2, 0, 1], [5, 0, 0, 0]])
ITEMS = st.integers(0, 5) | st.just(2**64 - 1) | st.text("a\0é", max_size=2)


@pytest.mark.parametrize(
    "records",
    [
        [[3, 1, 3], [0]],
        [{1, 3}, range(1)],
        [np.array([3, 1], np.int8), np.array([0, 0], np.uint64)],
        [{1: 2.0, 2: 0, 3: 1}, (np.int64(0),)],
        MATRIX,
        MATRIX > 0,
        sparse.coo_matrix(MATRIX),
        sparse.csr_array(([1, 0, 2, 5], [3, 2, 1, 0], [0, 3, 4])),
    ],
)
def test_every_form_gives_the_same_sets(records):
    sets = as_sets(records)
    assert (sets.indptr.tolist(), sets.items.tolist()) == ([0, 2, 3], [1, 3, 0])
    assert (sets.indptr.dtype, sets.items.dtype) == (np.int64, np.uint64)


def test_a_batch_can_be_indexed():
    sets = as_weighted_sets([{1: 2, 3: 4}, {5: 6}, {7: 8}])
    assert list(sets[1:]) == [{5: 6}, {7: 8}]
    assert list(sets[np.array([2, 0])]) == [{7: 8}, {1: 2, 3: 4}]
    assert list(sets[::-2]) == [sets[-1], sets[0]]
    assert len(sets[2:1]) == len(sets[9:]) == len(as_sets([])) == 0


@pytest.mark.parametrize(
    "bad", [[], [-1], [1.5], [2**64], ["a", None], [[1]], "word", 7, np.array([-1]), np.ones(2)]
)
def test_a_bad_set_is_named(bad):
    for first in ([1], ["a"]):
        with pytest.raises(RecordError, match="record 1 "):
            as_sets([first, bad])


@pytest.mark.parametrize("weight", [-1, 0, np.nan, np.inf, "2", None, 10**400])
def test_a_bad_weight_is_named(weight):
    with pytest.raises(RecordError, match="record 1 "):
        as_weighted_sets([{1: 1}, {1: weight}])


def test_bad_batches_are_refused():
    with pytest.raises(RecordError, match="record 1 has NaN in column 0"):
        as_sets(np.array([[1, 0], [np.nan, 1]]))
    with pytest.raises(InputError, match="list of sets"):
        as_sets("words")


@given(*[st.lists(st.sets(ITEMS, min_size=1), max_size=4)] * 2)
def test_jaccard_is_exact(a, b):
    values = JACCARD.between(a, b)
    assert values.shape == (len(a), len(b))
    assert values.tolist() == [[len(x & y) / len(x | y) for y in b] for x in a]


def test_weighted_jaccard_is_exact():
    a = np.maximum(np.random.default_rng(0).normal(size=(7, 30)), 0)
    exact = np.minimum(a[:, None], a[:3]).sum(-1) / np.maximum(a[:, None], a[:3]).sum(-1)
    values = WEIGHTED_JACCARD.between(a, a[:3])
    np.testing.assert_allclose(values, exact, atol=1e-13)
    assert (values.diagonal() == 1).all()
