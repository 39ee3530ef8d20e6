"""Where rows go, and golden vectors for what a stored file depends on."""

import hashlib

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from slsi.protocol.tables import pads
from slsi.protocol.tables.placement import SlotHash, TableKeys, pass_count
from slsi.protocol.tables.slots import EMPTY, LEVELS, Layout, StoredRows, ids_of, labels_of
from support.parties import seeded_key
from support.views import is_plausible

SECRET = seeded_key("placement", 1)


def keys_of(keys, ties=None):
    keys = np.asarray(keys, np.uint64)
    return TableKeys(keys, np.zeros_like(keys) if ties is None else np.asarray(ties, np.uint64))


def test_a_clash_goes_the_same_way_in_any_order():
    rng, hashed = np.random.default_rng(0), SlotHash(SECRET, 50)
    keys, ties, order = rng.integers(80, size=300), rng.permutation(300), rng.permutation(300)
    first, second = (
        hashed.place(keys_of(keys, ties), 3),
        hashed.place(keys_of(keys[order], ties[order]), 3),
    )
    assert np.array_equal(first, np.where(second == EMPTY, EMPTY, order[second]))
    for row in first[first != EMPTY]:
        assert ties[row] == ties[keys == keys[row]].max()


def test_equal_rows_take_turns():
    tables = [SlotHash(SECRET, 3).place(keys_of([5] * 4), table).max() for table in range(400)]
    assert is_plausible(np.bincount(tables, minlength=4), 400, 1 / 4)


def test_slots_depend_on_the_secret_and_on_the_table():
    keys = np.arange(4000, dtype=np.uint64)
    slots = SlotHash(SECRET, 20)(keys, 0)[0]
    assert is_plausible(np.bincount(slots.astype(int)), len(keys), 1 / 20)
    for other in (SlotHash(seeded_key("other", 1), 20)(keys, 0), SlotHash(SECRET, 20)(keys, 1)):
        assert is_plausible((other[0] == slots).sum(), len(keys), 1 / 20)


@given(st.integers(1, 60), st.integers(1, 20), st.integers(1, 1000))
def test_the_passes_depend_on_the_sizes_alone(rows, slots, distinct):
    keys, hashed = keys_of(np.arange(rows) % distinct), SlotHash(SECRET, slots)
    passes = list(hashed.passes(keys, 0))
    assert [len(table) for table in passes] == [slots] * pass_count(rows, slots)
    placed = [(slot, row) for table in passes for slot, row in enumerate(table) if row != EMPTY]
    assert len({row for _, row in placed}) == len(placed) >= len(passes)
    assert all(hashed(keys.keys, 0)[0][row] == slot for slot, row in placed)


def test_in_a_file_against_itself_every_row_meets_one_of_its_key():
    keys = keys_of(np.arange(90) % 30)
    stored, asked = SlotHash(SECRET, 90).neighbours(keys, 0)
    assert sorted(stored) == sorted(asked) == list(range(90))
    assert (keys.keys[stored] == keys.keys[asked]).sum() == 60


@given(st.lists(st.text(st.characters(codec="utf-8"), min_size=1, max_size=30), min_size=1))
def test_any_id_comes_back_and_none_looks_like_no_match(ids):
    labels = labels_of(ids)
    assert ids_of(labels) == ids and labels[:, 0].all()


def test_golden_slots_and_pads():
    weights = np.arange(3 * 2 * LEVELS, dtype=np.int16).reshape(3, 2, LEVELS) * 3 % 17 - 8
    rows = StoredRows(np.arange(6, dtype=np.uint32).reshape(3, 2), weights, np.int16([-1, -2, -3]))
    layout, table = Layout(2, True, 8), SlotHash(SECRET, 5).place(keys_of([7, 8, 9]), 2)
    padded = pads.pad_stored(
        bytes(range(16)), layout, 10, layout.store(rows, labels_of("abc"))[table]
    )
    assert (table.tolist(), hashlib.sha256(padded).hexdigest()[:32]) == (
        [-1, 2, 1, -1, 0],
        "ffd2fea378eed914b0adbfa3eb80ec8e",
    )
