"""Whatever a file holds, it gives sound records or one `InputError`."""

import gzip
import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slsi.clients.reading import DataOptions, Schema, open_data
from slsi.clients.reading.formats import container
from slsi.protocol.errors import InputError
from support.fuzzing import examples, spoilt_bytes, spoilt_json, values

TABLE = b"id,age,colour,day\na,1.5,red,2020-01-02\nb,,blue;red,2021-03-04\nc,4%,red,2022-05-06\n"
TEXTS = {
    "a.csv": TABLE,
    "b.csv": b'x;y\n"1,5";2\n3,25;1.000,5\n',
    "a.txt": b"1 2 3\n4 5\n6\n",
    "b.txt": b"some words in a line\nand more of them here\n",
    "a.svm": b"1 0:1 2:3.5\n-1 1:4 7:5\n",
    "a.jsonl": b'{"id": "a", "v": [1.5, 2]}\n{"id": "b", "v": [3, 4]}\n',
    "b.jsonl": b'{"v": {"x": 1, "y": 2}}\n{"v": {"x": 3}}\n',
}
CELLS = st.sampled_from(
    [
        *("", "1", "-2.5", "1,5", "1e308", "-1e308", "1e999", "1e-320", "nan", "NA", "5%", "(3)"),
        *(
            "9" * 400,
            "9" * 5000,
            "²",
            "٣",
            "a",
            "a;b",
            "id",
            "total",
            "[1]",
            "[]",
            "[[1]]",
            "[1.5]",
        ),
        *("2020-01-02", "0000-00-00", "31/12/99", "9999-12-31 23:59:60", "1:2", "one two three"),
    ]
)
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "skip_bad": st.just(True),
        "transpose": st.booleans(),
        "standardize": st.booleans(),
        "header": st.booleans(),
        "read_as": st.sampled_from([None, "vectors", "sets", "text"]),
        "id_column": st.sampled_from([None, "id", "0"]),
    },
)
WANTS = st.sampled_from([None, "vectors", "sets", "weighted sets"])


@st.composite
def files(draw):
    match draw(st.sampled_from(["spoilt", "cells", "json"])):
        case "spoilt":
            name = draw(st.sampled_from(list(TEXTS)))
            return name, draw(spoilt_bytes(TEXTS[name]))
        case "cells":
            width, mark = draw(st.integers(1, 3)), draw(st.sampled_from("\t; "))
            rows = draw(st.lists(st.lists(CELLS, min_size=width, max_size=width), max_size=5))
            return draw(st.sampled_from(["a.csv", "a"])), "\n".join(map(mark.join, rows)).encode()
    row = values | st.fixed_dictionaries({"id": values, "v": values})
    return "a.jsonl", "\n".join(map(json.dumps, draw(st.lists(row, max_size=4)))).encode()


def read(path, options, want, schema=None):
    try:
        dataset = open_data(path, DataOptions(**options), schema=schema)
        if want and (dataset.kind, want) != ("text", "vectors"):  # embeddings are slow to load
            dataset = open_data(path, DataOptions(**options), schema=schema, want=want)
        batch = dataset.load()
    except InputError as error:
        assert "\n" not in str(error)
        return
    assert len(set(batch.ids)) == len(batch.records) > 0
    assert not isinstance(batch.records, np.ndarray) or np.isfinite(batch.records).all()
    assert Schema(**json.loads(dataset.schema.model_dump_json())) == dataset.schema
    assert all(name.encode() for name in batch.ids)


def test_any_text_file(write):
    @examples(150)
    @given(files(), OPTIONS, WANTS)
    def check(file, options, want):
        read(write(file[1], file[0]), options, want)

    check()


def test_any_later_file_through_a_schema(write):
    schemas = [open_data(write(content, name)).schema for name, content in TEXTS.items()]

    @examples(60)
    @given(files(), st.sampled_from(schemas), st.booleans(), WANTS)
    def check(file, schema, skip_bad, want):
        read(write(file[1], file[0]), {"skip_bad": skip_bad}, want, schema)

    check()


def test_any_schema(write):
    paths = [write(content, name) for name, content in TEXTS.items()]
    schemas = {path: open_data(path).schema.model_dump_json() for path in paths}

    @examples(60)
    @given(st.sampled_from(paths), st.data(), WANTS)
    def check(path, data, want):
        try:
            schema = Schema(**json.loads(data.draw(spoilt_json(schemas[path]))))
        except InputError:
            return
        read(path, {}, want, schema)

    check()


def test_half_a_surrogate_pair_becomes_a_question_mark(write):
    line = '{"id": "a\\ud800", "\\udfff": 1, "tags": ["\\ud83d\\ude00", "\\ud83d"]}\n'
    data = open_data(write(line, "a.jsonl"), DataOptions(id_column="id", columns=("tags",)))
    assert (data.load().ids, data.load().records) == (["a?"], [["?", "\U0001f600"]])


@pytest.mark.parametrize("values", [{"version": 3.0}, {"version": "3"}, {"standardize": True}])
def test_a_schema_that_cannot_be_applied_is_refused(values):
    with pytest.raises(InputError, match=next(iter(values))):
        Schema(dim=1, **values)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv.gz", b"1," * 100_000, "in its first lines"),
        ("a.csv.gz", (b"1," * 1000 + b"1\n") * 100, "in its first lines"),
        ("a.csv.gz", b"1,2\n" * 300 + b"1," * 100_000, "in one line"),
        ("a.json.gz", b"[\n" + b"[],\n" * 50_000 + b"[]]", "in one JSON array"),
        ("a.jsonl.gz", b"".join(b'{"k%d": 1}\n' % n for n in range(2000)), "so many keys"),
        ("a.svm.gz", b"1 4000000000000:1.5\n1 2:2\n", "4,000,000,000,001 values"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_small_file_cannot_fill_the_memory(write, monkeypatch, name, content, message):
    monkeypatch.setattr(container, "FREE_BYTES", 1 << 20)
    options = DataOptions(read_as="vectors" if "svm" in name else None)
    with pytest.raises(InputError, match=message):
        open_data(write(gzip.compress(content), name), options).load()


@pytest.mark.parametrize("column", [["a b " * 1000] * 600, [[0] * 100_000]], ids=["text", "list"])
def test_nor_can_the_repeats_in_a_parquet_file(tmp_path, monkeypatch, column):
    monkeypatch.setattr(container, "FREE_BYTES", 1 << 20)
    pq.write_table(pa.table({"a": column}), tmp_path / "a.parquet", write_statistics=False)
    with pytest.raises(InputError, match="in 512 rows"):
        open_data(tmp_path / "a.parquet").load()
