import copy
import datetime
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from slsi.clients.reading import DataOptions, open_data
from slsi.protocol.errors import InputError

X = np.array([[1.5, 0, 3], [0, -2, 1], [4, 5, 0], [1, 1, 7]])
TEXTS = ["the quick brown fox", "jumps over the dog", "and runs far away"]
COLUMNS = {
    "name": ["a", "b", "c", "d"],
    "age": [31.5, None, 58.0, 44.0],
    "town": ["Oslo", "Rome", None, "Oslo"],
    "seen": [datetime.datetime(2024, 1, day) if day else None for day in (5, 0, 20, 31)],
    "smokes": [True, None, False, True],
    "2024": [1, 2, 3, 5],
}
BY_NAME = DataOptions(id_column="name")


def read(data, want=None, schema=None, **options):
    batch = open_data(data, DataOptions(**options), want=want, schema=schema).load()
    return [r.tolist() if isinstance(r, np.ndarray) else r for r in batch.records]


def assert_same(one, other):
    assert one.schema == other.schema
    assert one.load().ids == other.load().ids
    np.testing.assert_array_equal(one.load().records, other.load().records)


def pandas_frame():
    frame = pd.DataFrame(COLUMNS).astype({"town": "category", "smokes": "boolean"})
    return frame.rename(columns={"2024": 2024})


@pytest.mark.parametrize(
    "form",
    [
        np.array,
        np.ndarray.tolist,
        tuple,
        iter,
        sparse.csr_matrix,
        sparse.coo_array,
        lambda x: pd.Series(list(x)),
        lambda x: pl.Series(x.tolist()),
    ],
)
@pytest.mark.parametrize("options", [{}, {"standardize": True}, {"transpose": True}])
def test_a_matrix_in_any_form_is_its_npy_file(tmp_path, form, options):
    np.save(tmp_path / "x.npy", X)
    given, options = X.copy(), DataOptions(**options)
    assert_same(
        open_data(form(given), options), open_data(path=tmp_path / "x.npy", options=options)
    )
    np.testing.assert_array_equal(given, X)


@pytest.mark.parametrize(
    "make",
    [
        pandas_frame,
        lambda: pandas_frame().set_index("name"),
        lambda: pl.DataFrame(COLUMNS),
        lambda: pl.LazyFrame(COLUMNS),
        lambda: pa.table(COLUMNS),
        lambda: COLUMNS,
        lambda: pl.DataFrame(COLUMNS).to_dicts(),
        lambda: pandas_frame().to_dict("records"),
    ],
)
def test_a_table_in_any_form_is_its_csv_and_its_parquet(tmp_path, make):
    pandas_frame().to_csv(tmp_path / "t.csv", index=False)
    pl.DataFrame(COLUMNS).write_parquet(tmp_path / "t.parquet")
    data = open_data(make(), BY_NAME)
    assert [f.name for f in data.schema.features] == list(COLUMNS)[1:]
    assert_same(data, open_data(tmp_path / "t.csv", BY_NAME))
    assert_same(data, open_data(tmp_path / "t.parquet", BY_NAME))


def test_a_schema_crosses_between_a_frame_and_csv_with_booleans(tmp_path):
    frame = pd.DataFrame({"age": [30, 40, 55], "smokes": [True, False, True]})
    frame.to_csv(csv := tmp_path / "t.csv", index=False)
    frame.to_parquet(tmp_path / "t.parquet")
    assert_same(open_data(frame), open_data(tmp_path / "t.parquet"))
    for fitted, other in ((frame, csv), (csv, frame)):
        schema = open_data(fitted).schema
        assert read(other, schema=schema) == read(fitted)
        assert read(frame.iloc[1], schema=schema) == read(fitted)[1:2]
    with pytest.raises(InputError, match="'age', which is not a number"):
        read([{"age": "true", "smokes": True}], schema=open_data(frame).schema)


def test_list_cells_are_the_records(tmp_path):
    frame = pd.DataFrame({"name": COLUMNS["name"], "vector": list(X)})
    frame.to_parquet(tmp_path / "t.parquet")
    frame.assign(vector=[json.dumps(r) for r in X.tolist()]).to_csv(tmp_path / "t.csv", index=False)
    for name in ("t.parquet", "t.csv"):
        assert_same(open_data(frame, BY_NAME), open_data(tmp_path / name, BY_NAME))
    assert read(X, schema=open_data(frame).schema) == read(frame) == X.tolist()


def test_an_index_gives_ids_only_when_asked_and_is_never_a_feature():
    frame = pd.DataFrame(X, index=pd.Index([7, 8, 9, 5], name="case"))
    assert read(frame) == X.tolist()
    assert any("index is left out" in note for note in open_data(frame).notes)
    assert open_data(frame, DataOptions(id_column="case")).load().ids == ["7", "8", "9", "5"]
    texts = open_data(pd.Series(TEXTS, index=list("xyz")), DataOptions(id_column="index")).load()
    assert (texts.ids, texts.records) == (list("xyz"), TEXTS)


@pytest.mark.parametrize("form", [list, np.array, pd.Series, pl.Series])
def test_texts_are_the_lines_of_a_file(write, form):
    file = write("\n".join(TEXTS), "t.txt")
    assert open_data(form(TEXTS)).schema == open_data(file).schema
    assert read(form(TEXTS), "sets") == read(file, "sets")


@pytest.mark.parametrize(
    ("data", "want", "records"),
    [
        (X[0], None, [[1.5, 0, 3]]),
        ([1, 2], None, [[1, 2]]),
        ([{1, 2}, frozenset({np.int64(3), 0})], None, [[1, 2], [0, 3]]),
        ([{0, 2}, {1, 2}], "vectors", [[1, 0, 1], [0, 1, 1]]),
        ([[4, 2, 9], [7]], "sets", [[2, 4, 9], [7]]),
        ([["b", "a"], {"c", "a"}], "sets", [["a", "b"], ["a", "c"]]),
        ([{"a": 2, "b": 1}, {"c": 0.5}], "weighted sets", [{"a": 2, "b": 1}, {"c": 0.5}]),
        ([{"a": 2, "b": 1}, {"b": 3, "a": 4}], "vectors", [[2, 1], [4, 3]]),
        (sparse.csr_array(([2.0], ([0], [1 << 22]))), "weighted sets", [{1 << 22: 2}]),
    ],
)
def test_records_are_read_and_left_as_they_were(data, want, records):
    before = copy.deepcopy(data)
    assert read(data, want) == records
    assert type(data) is not list or data == before


def test_a_sparse_query_of_sets_is_its_places():
    schema = open_data([{1, 2}, {0, 5}]).schema
    assert read(sparse.csr_array([[0, 7, 9]]), "sets", schema) == [[1, 2]]


def test_a_missing_row_does_not_turn_the_other_dicts_into_sets():
    rows = [{"a": 1, "b": 2}, None, {"a": 3, "b": 4}]
    assert read(rows, skip_bad=True) == [[1, 2], [3, 4]]


def test_lists_are_no_queries_for_text():
    with pytest.raises(InputError, match="schema is for text"):
        read([{"a", "b"}], "sets", open_data(TEXTS).schema)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (None, "None"),
        (3, "single int"),
        (b"1,2", "single bytes"),
        ([], "empty"),
        ({}, "empty"),
        (np.zeros((0, 3)), "empty"),
        (pd.DataFrame({"a": []}), "empty"),
        (np.zeros((2, 2, 2)), r"\(2, 2, 2\)"),
        (np.ones((2, 2), complex), "complex"),
        ([[[1.0]], [[2.0]]], "lists within"),
        ([[1, 2, 3], [4, 5]], "differing lengths"),
        ([[1.5, 2], [1.0, 2], [3.0]], "row 2 has 1 values, not 2"),
        ([[1.0, 2], [np.nan, 1]], "row 1 holds NaN"),
        (np.ma.masked_equal([[1, 2], [3, 4]], 3), "row 1 holds NaN"),
        ([[1.0, 2], None], "row 1 has no value"),
        ([[1.0, 2], "word"], "row 1 is not a vector"),
        ([1, "word"], "single numbers"),
        ([object()], "row 0 is a"),
        ({"a": [1, 2], "b": [1]}, "1 in 'b'"),
        ({"a": {1, 2}}, "dict of columns"),
    ],
)
def test_what_is_unusable_is_refused_by_name_and_cause(data, cause):
    with pytest.raises(InputError, match=f"the queries.*{cause}"):
        open_data(data, want="vectors", name="the queries").load()


def test_no_frame_library_is_imported_for_other_data():
    code = (
        "import sys; from slsi.clients.reading import open_data;"
        "open_data([{'a': 1, 'b': None}, {'a': 2, 'b': 3}]).load(); open_data([{1}]).load();"
        "print({'pandas', 'polars'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
