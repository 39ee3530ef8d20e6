"""A file means what the tool that wrote it meant."""

import gzip
import json
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import dataset as arrow_dataset
from pyarrow import feather, ipc, parquet

from slsi.clients.reading import DataOptions, open_data
from slsi.clients.reading.schema import Feature, Schema
from slsi.protocol.errors import InputError

X = np.random.default_rng(0).normal(size=(6, 3))
CASES = pd.Index([31, 7, 90, 4, 55, 18], name="case")
INDEXES = {
    "default": (pd.RangeIndex(6), None),
    "range": (pd.RangeIndex(50, 32, -3), "index"),
    "named range": (pd.RangeIndex(101, 107, name="case"), "case"),
    "filtered": (CASES.rename(None), "index"),
    "named": (CASES, "case"),
    "strings": (pd.Index(list("uvwxyz"), name="case"), "case"),
    "categories": (pd.CategoricalIndex(list("uvwxyz"), name="case"), "case"),
    "dates": (pd.date_range("2021-03-01", periods=6, name="day"), "day"),
    "levels": (
        pd.MultiIndex.from_arrays([[1, 1, 1, 2, 2, 2], CASES], names=[None, "case"]),
        "case",
    ),
    "a column's name": (CASES.rename("a"), None),
}


def frame_with(index):
    return pd.DataFrame(X, index=index, columns=list("abc"))


def saved(save):
    def write(frame, path):
        save(frame, path)
        return path

    return write


def stream(frame, path):
    table = pa.Table.from_pandas(frame)
    with ipc.new_stream(path, table.schema) as writer:
        writer.write_table(table, max_chunksize=4)


def lazy(frame):
    return dd.from_pandas(frame, npartitions=2, sort=False)


WRITERS = {
    "parquet": saved(pd.DataFrame.to_parquet),
    "parquet, index=True": saved(lambda frame, path: frame.to_parquet(path, index=True)),
    "feather": saved(lambda frame, path: feather.write_feather(frame, path)),
    "arrow stream": saved(stream),
    "arrow table": lambda frame, _: pa.Table.from_pandas(frame),
    "arrow dataset": lambda frame, _: arrow_dataset.dataset(pa.Table.from_pandas(frame)),
    "dask folder": saved(lambda frame, path: lazy(frame).to_parquet(path)),
    "dask frame": lambda frame, _: lazy(frame),
}


@pytest.mark.parametrize(
    ("writer", "kind"),
    [
        (writer, kind)
        for writer in WRITERS
        for kind in INDEXES
        if "dask" not in writer or kind not in ("levels", "a column's name")  # Dask has neither
    ],
)
def test_a_saved_frame_reads_as_the_frame_does(tmp_path, writer, kind):
    index, name = INDEXES[kind]
    frame = frame_with(index)
    data = WRITERS[writer](frame, tmp_path / "saved")
    for options in (DataOptions(), DataOptions(id_column=name)):
        ours, theirs = open_data(data, options), open_data(frame, options)
        assert (ours.schema.features, ours.warnings) == (theirs.schema.features, [])
        assert ours.load().ids == theirs.load().ids
        assert np.array_equal(ours.load().records, X)


@pytest.mark.parametrize("save", ["write_parquet", "write_ipc", "write_ipc_stream", "write_csv"])
def test_polars_has_no_index_but_may_carry_one_over(tmp_path, save):
    frame = pl.DataFrame(X, schema=list("abc"))
    if save != "write_csv":
        frame = frame.with_columns(__index_level_0__=pl.Series(CASES.to_list()))
    getattr(frame, save)(tmp_path / "saved")
    assert np.array_equal(open_data(tmp_path / "saved").load().records, X)


def test_an_index_that_was_saved_twice_as_csv_is_no_feature(tmp_path):
    frame_with(CASES.rename(None)).to_csv(path := tmp_path / "a.csv")
    pd.read_csv(path).to_csv(path)
    assert open_data(path).schema.dim == 3


def test_headings_of_two_rows_are_those_of_the_frame(tmp_path):
    frame = pd.DataFrame(X, columns=pd.MultiIndex.from_product([["dose"], ["lo", "mid", "hi"]]))
    frame.to_parquet(path := tmp_path / "a.parquet")
    assert np.array_equal(open_data(path, schema=open_data(frame).schema).load().records, X)


def test_a_range_that_no_longer_fits_the_rows_gives_no_ids():
    table = pa.Table.from_pandas(frame_with(INDEXES["named range"][0])).slice(2)
    with pytest.raises(InputError, match="no column 'case'"):
        open_data(table, DataOptions(id_column="case"))


@pytest.mark.parametrize(("name", "stored"), [("case", "case"), (None, "#3")])
def test_a_schema_that_took_the_index_for_a_feature_still_does(tmp_path, name, stored):
    frame_with(CASES.rename(name)).to_parquet(path := tmp_path / "a.parquet")
    features = tuple(Feature(name=column) for column in [*"abc", stored])
    data = open_data(path, schema=Schema(dim=4, features=features, named=True, width=4))
    assert np.array_equal(data.load().records, np.c_[X, CASES])
    assert f"the index is read as a column: {stored!r}" in data.notes
    assert name or "fit a new schema" in data.warnings[0]


def test_an_index_can_still_be_excluded_by_its_stored_name(tmp_path):
    lazy(frame_with(None)).to_parquet(tmp_path)
    data = open_data(tmp_path, DataOptions(exclude=("__null*",)))
    assert (data.schema.dim, data.warnings) == (3, [])


def test_decimals_are_numbers_at_any_depth(tmp_path):
    lists = [[Decimal("1.25"), Decimal("-2")], [Decimal("0.5"), Decimal("3.75")]]
    for column in (lists, [{"x": x, "y": y} for x, y in lists], [{"in": v} for v in lists]):
        parquet.write_table(pa.table({"v": column}), path := tmp_path / "a.parquet")
        options = DataOptions(columns=("v.x", "v.y") * ("x" in column[0]))
        assert open_data(path, options).load().records.tolist() == [[1.25, -2], [0.5, 3.75]]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_count_of_rows_that_spells_gzip_is_a_count(write, pack):
    count = int.from_bytes(b"\x1f\x8b\x08\0", "little")
    content = np.array([count, 1], "<u4").tobytes() + b"\7" * count
    data = open_data(write(pack(content), "a.u8bin" + ".gz" * (pack is not bytes)))
    assert next(data.batches(2)).records.tolist() == [[7], [7]]


def commit(folder, version, *actions):
    (log := folder / "_delta_log").mkdir(exist_ok=True)
    (log / f"{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


@pytest.fixture
def lake(tmp_path):
    """Bo was deleted, so the first file was written again."""
    (tmp_path / "data").mkdir()
    for name, people in {"old": ["al", "bo"], "new one": ["al"], "more": ["cy"]}.items():
        table = pa.table({"id": people, "x": [1.5] * len(people)})
        parquet.write_table(table, tmp_path / "data" / f"{name}.parquet")
    return tmp_path


@pytest.fixture
def delta(lake):
    commit(lake, 0, {"add": {"path": "data/old.parquet"}}, {"add": {"path": "data/more.parquet"}})
    rewritten = {"add": {"path": "data/new%20one.parquet"}}
    commit(lake, 1, rewritten, {"remove": {"path": "data/old.parquet"}})
    return lake


def people(folder):
    return open_data(folder, DataOptions(id_column="id")).load().ids


def test_a_delta_table_is_read_by_its_log(delta):
    assert people(delta) == people(delta / "data") == ["cy", "al"]
    (delta / "_delta_log" / f"{0:020}.json").unlink()
    with pytest.raises(InputError, match="lacks a commit"):
        people(delta)
    added = [{"path": "data/old.parquet"}, {"path": "data/more.parquet"}, None]
    parquet.write_table(pa.table({"add": added}), delta / f"_delta_log/{0:020}.checkpoint.parquet")
    assert people(delta) == ["cy", "al"]


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ({"add": {"path": "data/more.parquet", "deletionVector": {"cardinality": 1}}}, "deletion"),
        ({"metaData": {"configuration": {"delta.columnMapping.mode": "name"}}}, "column mapping"),
        ({"protocol": {"readerFeatures": ["somethingNew"]}}, "somethingNew"),
        ({"add": {"path": "data/lost.parquet"}}, "not in the folder"),
    ],
)
def test_a_delta_table_that_its_files_do_not_give_is_refused(delta, action, cause):
    commit(delta, 2, action)
    with pytest.raises(InputError, match=cause):
        people(delta)


@pytest.mark.parametrize(
    ("mark", "kind"),
    [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/hoodie.properties", "Hudi")],
)
def test_other_tables_with_a_log_are_refused(lake, mark, kind):
    (lake / mark).parent.mkdir()
    (lake / mark).touch()
    for folder in (lake, lake / "data"):
        with pytest.raises(InputError, match=f"a table of {kind}, and only its log"):
            people(folder)


@pytest.mark.parametrize("name", ["a.csv", "a.txt"])
@pytest.mark.parametrize("width", [30, 990])
@pytest.mark.parametrize("show", [str, repr])
def test_vectors_that_numpy_wrapped_over_lines(tmp_path, name, width, show):
    vectors = np.random.default_rng(1).normal(size=(4, width))
    frame = pd.DataFrame({"key": list("wxyz"), "vector": list(map(show, vectors))})
    for columns in (["key", "vector"], ["vector"]):
        frame[columns].to_csv(tmp_path / name, index=False)
        np.testing.assert_allclose(open_data(tmp_path / name).load().records, vectors, atol=1e-7)


@pytest.mark.parametrize(
    "texts",
    [
        ["plain", '"never closed', "plain too", "last"],
        ['"opens here', "between", 'a pipe of 12"', "last"],
        ['"opens', '"Quite" so', '"and again', '"at the end'],
    ],
)
def test_tabs_without_quoting_keep_every_row(write, texts):
    path = write("n\ttext\n" + "".join(f"{n}\t{t}\n" for n, t in enumerate(texts)), "a.tsv")
    assert open_data(path, DataOptions(text_column="text")).load().records == texts


def test_tabs_with_quoting_keep_cells_of_several_lines(tmp_path):
    texts = ["one\ntwo", 'a "b"\tc', "three\nfour\nfive"]
    frame = pd.DataFrame({"n": [1, 2, 3], "text": texts, "m": [4, 5, 6]})
    frame.to_csv(path := tmp_path / "a.tsv", sep="\t", index=False)
    assert open_data(path, DataOptions(text_column="text")).load().records == texts


@pytest.mark.parametrize(
    "names",
    [
        ["Zoé Marsh", "MarieÈve Holt", "Björn Vale"],
        ["O\xb4Dowd", "D\xb4Arcy", "Søren"],
        ["Fan®Plus", "plain"],
        ["5¢ stamp", "¾ inch pipe", "it\u2019s new"],
    ],
)
def test_one_odd_character_does_not_veto_windows_1252(write, names):
    data = open_data(write("\n".join(["name", *names]).encode("cp1252")), want="fields")
    assert data.load().records == [[name] for name in names]
    assert "read as cp1252" in data.summary


@pytest.mark.parametrize(
    ("text", "encoding"),
    [("Małgorzata Wałek", "cp1250"), ("Dąbek", "iso8859-2"), ("冷たいアイス", "cp932")],
)
def test_another_code_page_is_not_taken_for_an_odd_character(write, text, encoding):
    with pytest.raises(InputError, match=r"code page is unclear.*cp1252 for"):
        open_data(write(f"name\n{text}\n".encode(encoding)))
