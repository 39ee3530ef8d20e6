"""The two servers' comparison of slots gives the clear reference's answers, at the counted cost."""

import numpy as np
import pytest

from slsi.protocol.errors import InputError
from slsi.protocol.ot.methods import METHODS
from slsi.protocol.planning.slots import comparison
from slsi.protocol.tables.slots import (
    CUTS,
    EMPTY,
    FIELD_BITS,
    LEVELS,
    PRESENT,
    SCORE_LIMIT,
    Layout,
    StoredRows,
    ids_of,
    labels_of,
)
from support.slots import compare_jointly


def near(rng, codes, bits):
    """Each word with a number of its bits flipped: every number, and the small ones most."""
    flips = np.where(rng.random(codes.shape) < 0.7, rng.integers(10, size=codes.shape), 0)
    flips = np.where(rng.random(codes.shape) < 0.2, rng.integers(bits + 1, size=codes.shape), flips)
    chosen = rng.random((*codes.shape, bits)).argsort(axis=-1) < flips[..., None]
    return codes ^ (chosen << np.arange(bits)).sum(axis=-1).astype(np.uint32)


def example(count, words, weighted, seed=0):
    rng, bits = np.random.default_rng(seed), FIELD_BITS if weighted else 32
    codes = rng.integers(1 << bits, size=(count, words), dtype=np.uint32)
    queries = near(rng, codes, bits)
    if not weighted:
        return StoredRows.of_codes(codes), queries
    weights = rng.integers(-60, 60, (count, words, LEVELS), np.int16)
    queries |= PRESENT * (rng.random(codes.shape) < 0.8)
    return StoredRows(codes, weights, rng.integers(-80, 0, count, np.int16)), queries


def slots_of(rows, queries, ids):
    labels = labels_of(ids)
    layout = Layout(rows.codes.shape[1], bool(rows.weights.shape[1]), labels.shape[1])
    return layout, layout.store(rows, labels), layout.ask(queries)


@pytest.mark.parametrize(
    ("count", "words", "weighted", "ot"),
    [
        (1, 1, True, "softspoken"),
        (333, 1, True, "softspoken"),
        (1001, 7, True, "softspoken"),
        (301, 3, True, "silent"),
        (1, 1, False, "softspoken"),
        (701, 8, False, "softspoken"),
        (9, 128, False, "silent"),
    ],
)
@pytest.mark.parametrize("with_scores", [False, True])
def test_answers_and_bytes_are_the_references(count, words, weighted, ot, with_scores):
    rows, queries = example(count, words, weighted)
    ids = ["é\0" * (row % 5) + str(row) for row in range(count)]
    layout, stored, asked = slots_of(rows, queries, ids)
    wanted = rows.scores(np.arange(count), queries)
    least = int(np.sort(wanted)[count // 2])  # some score is exactly at it
    (places, labels, scores), (link, _) = compare_jointly(
        layout, stored[:-1], asked[:-1], least, with_scores, ot
    )
    assert places.tolist() == np.flatnonzero(wanted >= least).tolist()
    assert ids_of(labels) == [ids[place] for place in places]
    assert scores.tolist() == (wanted[places] * with_scores).tolist()
    spent = link.take_traffic()
    counted = comparison(layout, count, with_scores, METHODS[ot])
    assert spent.sent.total() + spent.received.total() == pytest.approx(counted.bytes, abs=16)
    assert spent.ots.total() == counted.ots


def test_the_reference_scores_each_level_and_no_gap():
    distances = sorted({0, FIELD_BITS, *CUTS, *(cut + 1 for cut in CUTS)})
    weights = np.tile(np.arange(LEVELS, 0, -1, np.int16), (len(distances), 2, 1))
    rows = StoredRows(np.zeros((len(distances), 2), np.uint32), weights, np.full(len(weights), -9))
    queries = np.array([[(1 << d) - 1 | int(PRESENT), 0] for d in distances], np.uint32)
    wanted = [-9 + 1 + sum(distance <= cut for cut in CUTS) for distance in distances]
    assert rows.scores(np.arange(len(distances)), queries).tolist() == wanted


@pytest.mark.parametrize("weighted", [False, True])
def test_an_empty_slot_never_matches(weighted):
    """Not even a row whose code is all zeros, under the lowest threshold."""
    codes = np.zeros((1, 4), np.uint32)
    rows = StoredRows.of_codes(codes)
    if weighted:
        rows = StoredRows(codes, np.ones((1, 4, LEVELS), np.int16), np.ones(1, np.int16))
    layout, stored, asked = slots_of(rows, codes | PRESENT * weighted, ["row"])
    sides = [0, 0, EMPTY, EMPTY], [0, EMPTY, 0, EMPTY]
    (places, _, _), _ = compare_jointly(layout, stored[sides[0]], asked[sides[1]], -800)
    assert places.tolist() == [0]


@pytest.mark.parametrize(("score", "least"), [(SCORE_LIMIT - 1, -800), (-2 * SCORE_LIMIT, 800)])
def test_the_extreme_scores_do_not_wrap(score, least):
    codes = np.zeros((1, 2), np.uint32)
    weights = np.full((1, 2, LEVELS), score // 2, np.int16)
    rows = StoredRows(codes, weights, np.array([score % 2], np.int16))
    layout, stored, asked = slots_of(rows, codes | PRESENT, ["row"])
    (_, _, scores), _ = compare_jointly(layout, stored[:1], asked[:1], least)
    assert scores.tolist() == [score] * (score > 0)
    with pytest.raises(InputError, match="more than a score can hold"):
        slots_of(StoredRows(codes, weights + np.sign(score), rows.priors), codes, ["row"])


@pytest.mark.parametrize(("ot", "most"), [("softspoken", 80_000), ("silent", 25_000)])
def test_a_row_of_seven_fields_in_32_tables_keeps_to_its_bytes(ot, most):
    assert comparison(Layout(7, True, 8), 32, True, METHODS[ot]).bytes <= most


def test_the_messages_do_not_depend_on_what_matches():
    rows, queries = example(200, 3, True)
    layout, stored, asked = slots_of(rows, queries, list(map(str, range(200))))
    empty = np.full(200, EMPTY)
    runs = [
        compare_jointly(layout, stored[:-1], asked[:-1], -800),
        compare_jointly(layout, stored[:-1], asked[:-1], 800),
        compare_jointly(layout, stored[empty], asked[empty], -800),
    ]
    assert [len(places) for (places, _, _), _ in runs] == [200, 0, 0]
    sizes = [
        [(phase, len(frame)) for link in links for phase, frame in link.frames] for _, links in runs
    ]
    assert sizes[0] == sizes[1] == sizes[2] != []
