import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from slsi.clients.taking import ONLY_NONZERO, take_ids, take_records
from slsi.protocol import make_family
from slsi.protocol.errors import InputError, RecordError

VECTORS = make_family("simhash", dim=3, k=1)
SETS = make_family("bbit-minhash")
ROWS = [[11, 12, 13], [3, 7, 9]]
COLUMNS = dict(zip("xyz", np.transpose(ROWS), strict=True))
COLUMNS_OF_ROWS = [
    pd.Series(ROWS, index=[5, 0]),
    pd.Series(list(np.array(ROWS))),
    pd.Series(ROWS).to_numpy(),
    pd.DataFrame({"v": ROWS}),
    pl.Series(ROWS),
    pl.Series(ROWS, dtype=pl.Array(pl.Int64, 3)),
    pl.DataFrame({"v": ROWS}),
    pa.chunked_array([ROWS]),
]
FRAMES = [
    pd.DataFrame(COLUMNS),
    pd.DataFrame(COLUMNS, dtype="Int64"),
    pl.DataFrame(COLUMNS),
    pa.table(COLUMNS),
]


def taken(records, family):
    warnings = []
    return [list(row) for row in take_records(records, family, warnings.append)], warnings


@pytest.mark.parametrize("records", COLUMNS_OF_ROWS + FRAMES)
def test_columns_and_frames_hold_vectors(records):
    assert taken(records, VECTORS) == (ROWS, [])


@pytest.mark.parametrize("form", [list, tuple, np.array, pd.Series, pl.Series])
def test_one_vector_is_a_batch_of_one(form):
    assert taken(form(ROWS[0]), VECTORS) == (ROWS[:1], [])


@pytest.mark.parametrize("records", [ROWS, *COLUMNS_OF_ROWS])
def test_a_column_of_lists_holds_items(records):
    assert taken(records, SETS) == (ROWS, [])


def test_a_matrix_as_sets_draws_a_warning_unless_it_is_of_zeros_and_ones():
    for matrix in (np.array(ROWS), np.array(ROWS, float), *FRAMES):
        assert taken(matrix, SETS)[1] == [ONLY_NONZERO]
    assert taken(np.eye(3, dtype=int), SETS)[1] == []


@pytest.mark.parametrize(
    ("records", "cause"),
    [
        (pd.Series([ROWS[0], None]), "record 1 is None"),
        (pd.Series([np.nan, ROWS[0]]), "record 0 is nan"),
        (pl.Series([ROWS[0], None]), "record 1 is None"),
        (pl.Series([ROWS[0], [1, 2]]), "record 1 has 2 numbers"),
        (pd.DataFrame({**COLUMNS, "name": ["a", "b"]}), "not numbers, in 'name';"),
        (pl.DataFrame({**COLUMNS, "name": ["a", "b"]}), "not numbers, in 'name';"),
        (np.array(1.0), "list of records"),
        (np.ones(6), "dimension 6"),
    ],
)
def test_unfit_records_are_named(records, cause):
    with pytest.raises(InputError, match=cause):
        taken(records, VECTORS)


def test_the_cautions_of_the_family_are_passed_on(monkeypatch):
    monkeypatch.setattr(type(SETS), "cautions_for", lambda _, records: [f"{len(records)} sets"])
    assert taken(ROWS, SETS)[1] == ["2 sets"]


@pytest.mark.parametrize(
    "ids",
    [
        *(["a", gap] for gap in (None, np.nan, np.float32("nan"), pd.NA, pd.NaT, b"\xff")),
        np.array(["2020-01-01", "NaT"], "datetime64[D]"),
        np.ma.array([1, 2], mask=[False, True]),
        pd.Series([1, None], dtype="Int64"),
        pl.Series(["a", None]),
        pa.array(["a", None]),
    ],
)
def test_an_unfit_id_is_refused_by_row(ids):
    with pytest.raises(RecordError) as caught:
        take_ids(ids, pytest.fail)
    assert caught.value.row == 1


def test_ids_become_text():
    ids = ["None", "é".encode(), np.bytes_(b"k"), 7, np.int64(8), 1.5]
    assert take_ids(iter(ids), pytest.fail) == ["None", "é", "k", "7", "8", "1.5"]
    with pytest.raises(InputError, match="one column"):
        take_ids(pd.DataFrame({"id": [1]}), pytest.fail)


def test_a_whole_float_keeps_the_name_that_it_is_stored_under():
    warnings = []
    assert take_ids(np.array([7.0, 8.0]), warnings.append) == ["7.0", "8.0"]
    assert len(warnings) == 1 and "'7.0' is not the id '7'" in warnings[0]
