import bz2
import gzip
import io
import json
import lzma
import random
import struct
import sys
import tarfile
import tracemalloc

import numpy as np
import openpyxl
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather

from slsi.clients.reading import DataOptions, open_data
from slsi.clients.reading.formats import container
from slsi.clients.reading.formats.typed import arrow_cells
from slsi.clients.reading.schema import Feature, Schema
from slsi.protocol.errors import InputError

ROWS = [[1.5, -2.0, 0.25], [-1.5, 2.0, 8.0], [3.0, -4.0, 0.5], [0.75, 1.0, -1.0]]
MATRIX = np.array(ROWS, "<f4")
WORDS = ["sun", ",", '"', "1999"]
CSV = ("a,b,c\n" + "".join(",".join(map(str, row)) + "\n" for row in ROWS)).encode()
GLOVE = "".join(f"{w} {' '.join(map(str, r))}\n" for w, r in zip(WORDS, ROWS, strict=True))
TABLE = pa.table({"id": WORDS, "vector": ROWS})
ARFF = "% made up\n@RELATION r\n" + "".join(f"@attribute {n} real\n" for n in "abc") + "@data\n"


def saved(save):
    stream = io.BytesIO()
    save(stream)
    return stream.getvalue()


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


def tarred(members, kind=tarfile.REGTYPE):
    def save(stream):
        with tarfile.open(fileobj=stream, mode="w") as archive:
            for name, content in members.items():
                entry = tarfile.TarInfo(name)
                entry.size, entry.type, entry.linkname = len(content), kind, "other.csv"
                archive.addfile(entry, io.BytesIO(content))

    return saved(save)


def tensors(kind, data, shape=(4, 3)):
    entry = {"dtype": kind, "shape": shape, "data_offsets": [0, len(data)]}
    header = json.dumps({"__metadata__": {}, "x": entry}).encode()
    return struct.pack("<Q", len(header)) + header + data


def word2vec(end=b"\n"):
    pairs = zip(WORDS, MATRIX, strict=True)
    return b"4 3\n" + b"".join(w.encode() + b" " + row.tobytes() + end for w, row in pairs)


def arrow(table, **options):
    return saved(lambda stream: feather.write_feather(table, stream, **options))


def npz(**arrays):
    return saved(lambda stream: np.savez(stream, **arrays))


def read(path, schema=None, **options):
    batch = open_data(path, DataOptions(**options), schema=schema).load()
    return batch.ids, np.asarray(batch.records).tolist()


FILES = {
    "glove.txt": GLOVE.encode(),
    "words.vec": b"4 3\n" + GLOVE.replace("\n", " \r\n").encode(),
    "words.bin": word2vec(),
    "words.gz": gzip.compress(word2vec(b""), mtime=0),
    "a.fbin": struct.pack("<II", 4, 3) + MATRIX.tobytes(),
    "f32.safetensors": tensors("F32", MATRIX.tobytes()),
    "f16": tensors("F16", MATRIX.astype("<f2").tobytes()),
    "bf16.safetensors": tensors("BF16", MATRIX.view("<u2")[:, 1::2].tobytes()),
    "a.feather": arrow(TABLE),
    "plain.arrow": arrow(TABLE, compression="uncompressed"),
    "polars.arrow": saved(pl.from_arrow(TABLE).write_ipc),
    "stream": saved(pl.from_arrow(TABLE).write_ipc_stream),
    "a.arff": ARFF.encode() + CSV[6:],
    "a.csv.bz2": bz2.compress(CSV),
    "a.csv.xz": lzma.compress(CSV),
    "a.csv.zst": zstd(CSV[:20]) + zstd(CSV[20:]),
    "a.tar.gz": gzip.compress(tarred({"../../a.csv": CSV, "README": b"hello"}), mtime=0),
    "a.tar.zst": zstd(tarred({"d/a.feather": arrow(TABLE), "d/._a.feather": b"x"})),
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_records(write, name):
    path = write(FILES[name], name)
    ids, records = read(path)
    assert records == ROWS
    assert ids == (WORDS if name.startswith(("glove", "words")) else list("0123"))
    assert read(path, open_data(path).schema) == (ids, records)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("name", FILES)
def test_damaged_files_give_data_or_an_input_error(write, name):
    rng, refused = random.Random(name), 0
    for _ in range(40):
        data = bytearray(FILES[name])
        at = rng.randrange(len(data))
        patch = rng.choice([b"", rng.randbytes(1), b"\xff\xff\xff\x7f"])
        data[at : at + (len(patch) or len(data))] = patch
        try:
            batch = open_data(write(bytes(data), name)).load()
        except InputError as error:
            assert "\n" not in str(error)
            refused += 1
        else:
            assert len(batch.ids) == len(batch.records) > 0
    assert refused


HUGE = 2**31 - 1
NULLS = pa.LargeListArray.from_arrays([0, HUGE], pa.Array.from_buffers(pa.null(), HUGE, [None]))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.fbin", struct.pack("<II", HUGE, 3) + bytes(24), "cut short"),
        ("a.fbin", struct.pack("<II", 1, HUGE), "rows of 2,147,483,647"),
        ("a.fbin", FILES["a.fbin"] + b"more", "does not hold the 4 rows"),
        ("a.bin", word2vec()[:-5], "cut short at word 3"),
        ("a.bin", word2vec().replace(b"4 3", b"4 99999999999"), "rows of 99,999,999,999"),
        ("a.vec", "9 3\n" + GLOVE, "after 4 words, where it declares 9"),
        ("a.txt", GLOVE + "x 1.0 2.0\n", "line 5 does not have a word and 3"),
        ("a.safetensors", b"\xff" * 8 + b"{}", "no whole safetensors header"),
        ("a.safetensors", tensors("F32", bytes(48), (HUGE, 3)), "disagree"),
        ("a.safetensors", tensors("F8_E4M3", bytes(12)), "save them as F32"),
        ("a.safetensors", FILES["f16"][:-1], "cut short"),
        ("a.arrow", arrow(pa.table({"x": NULLS}), compression="uncompressed"), "expands"),
        ("a.arff", ARFF + "{7 1}\n", "line 7 is not pairs"),
        ("a.arff", ARFF + "1,2\n", "line 7 has 2 values"),
        ("a.arff", ARFF[:-6], "no @data"),
        ("a.tar", tarred({"a.csv": b""}, tarfile.SYMTYPE), "empty archive"),
        ("a.tar", tarred({"a.csv": CSV, "b.csv": CSV}), "--member"),
        *((name, FILES[name][:-9], "cannot read") for name in FILES if ".csv." in name),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_problem_is_named_in_little_memory(write, name, content, message):
    path = write(content, name)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 64 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "pack",
    [
        bz2.compress,
        lzma.compress,
        zstd,
        lambda data: zstd(tarred({"a.csv": data})),
        lambda data: arrow(pa.table({"x": [data]}), compression="zstd"),
    ],
)
def test_expansion_is_bounded(write, monkeypatch, pack):
    monkeypatch.setattr(container, "FREE_BYTES", 1000)
    with pytest.raises(InputError, match="expands"):
        read(write(pack(b"1" * 1_000_000)))


@pytest.mark.parametrize(("suffix", "dtype"), [("ibin", "<i4"), ("u8bin", "u1"), ("i8bin", "i1")])
def test_integer_bins(write, suffix, dtype):
    values = np.array([[1, -2], [3, 4]]).astype(dtype)
    path = write(struct.pack("<II", 2, 2) + values.tobytes(), f"a.{suffix}")
    assert read(path)[1] == values.tolist()
    assert read(path, transpose=True)[1] == values.T.tolist()


def test_words_with_spaces_and_queries_in_another_format(write):
    path = write(GLOVE + ". . . 1.0 2.0 3.0\nno\xa0break 3.0 2.0 1.0\n", "a.txt")
    assert read(path)[0] == [*WORDS, ". . .", "no\xa0break"]
    assert read(write(FILES["a.fbin"], "q.fbin"), open_data(path).schema)[1] == ROWS


def test_a_schema_that_took_words_for_a_table_or_for_text_still_does(write):
    path = write("sun 1.5 -2.0\nmoon 3.5 2.0\n", "a.txt")
    features = tuple(Feature(name=name, means=(1.0,), scale=2.0) for name in "12")
    table = Schema(dim=2, features=features, standardize=True, width=3)
    assert read(path, table) == (["0", "1"], [[0.25, -1.5], [1.25, 0.5]])
    assert read(path, Schema(kind="text", text_column="text", width=1))[1][0] == "sun 1.5 -2.0"


def test_arff_dense_sparse_nominal_quoted_and_missing(write):
    text = (
        "@relation 'r s'\n@attribute 'the name' string\n@attribute x NUMERIC % remark\n"
        "@attribute hue{red, 'pale, blue'}\n@attribute code {1,2,3}\n@data\n"
        "'o\\'b, 5%', 1.125, 'pale, blue', 3\n\"c\",?,red,2, {2}\n{0 d, 1 3}\n{0 'e f',3 2}\n"
    )
    dataset = open_data(write(text, "a.txt"), DataOptions(id_column="the name"))
    assert dataset.load().ids == ["o'b, 5%", "c", "d", "e f"]
    assert dataset.column("x") == [1.125, "", "3", 0]
    assert dataset.column("hue") == ["pale, blue", "red", "red", "red"]
    assert dataset.column("code") == list("3212")
    assert dataset.schema.features[-1].kind == "category"


def test_ids_come_from_another_array(write):
    path = write(npz(ids=WORDS, embeddings=MATRIX, short=[7, 8]), "a.npz")
    assert read(path, member="embeddings", id_column="ids") == (WORDS, ROWS)
    with pytest.raises(InputError, match="each of the 2 ids"):
        read(path, member="embeddings", id_column="short")
    assert read(write(npz(k=[5, 6, 7, 8], x=MATRIX)), id_column="k") == (list("5678"), ROWS)
    with pytest.raises(InputError, match="pickled"):
        read(write(npz(k=np.array(WORDS, object), x=MATRIX)), id_column="k")


def test_hdf5(tmp_path, write):
    h5py = pytest.importorskip("h5py")
    path, other = tmp_path / "a.hdf5", write(MATRIX.tobytes(), "other")
    with h5py.File(path, "w") as file:
        file.update(train=MATRIX, test=MATRIX[:1], names=WORDS)
        file.create_dataset("deep/packed", data=MATRIX, compression="gzip")
        file.create_dataset("huge", (1 << 40, 3), "f4", chunks=(1, 3))
        file.create_dataset("outside", (4, 3), "f4", external=[(str(other), 0, 48)])
    assert read(path, id_column="names") == (WORDS, ROWS)
    assert read(path, member="test")[1] == ROWS[:1]
    assert read(path, member="packed")[1] == ROWS
    assert read(write(gzip.compress(path.read_bytes()), "a.gz"), member="test")[1] == ROWS[:1]
    for member, message in {"huge": "expands", "outside": "other files", "x": "--member"}.items():
        with pytest.raises(InputError, match=message):
            read(path, member=member)
    with pytest.raises(InputError, match="cannot read"):
        read(write(path.read_bytes()[:900], "cut.h5"))


def test_hdf5_names_its_extra(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"slsi\[hdf5\]"):
        read(write(b"\x89HDF\r\n\x1a\n", "a.hdf5"))


def test_a_folder_of_shards(tmp_path):
    pq.write_table(TABLE[:2], tmp_path / "part-2.parquet")
    pq.write_table(TABLE[2:].select(["vector", "id"]), tmp_path / "part-10.parquet")
    (tmp_path / "_SUCCESS").touch()
    assert read(tmp_path, id_column="id") == (WORDS, ROWS)
    pq.write_table(pa.table({"other": [1]}), tmp_path / "z.parquet")
    with pytest.raises(InputError, match="differ in the columns"):
        read(tmp_path)
    assert read(tmp_path, member="part-*") == (list("0123"), ROWS)


def test_nested_objects_are_columns(write, tmp_path):
    values = [{"doc": {"id": w, "in": {"v": r}}} for w, r in zip(WORDS, ROWS, strict=True)]
    pq.write_table(pa.Table.from_pylist(values), tmp_path / "a.parquet")
    for path in write("\n".join(map(json.dumps, values)), "a.jsonl"), tmp_path / "a.parquet":
        assert read(path, id_column="doc.id") == (WORDS, ROWS)
        assert open_data(path).schema.list_column == "doc.in.v"
    weights = write('{"items": {"a": 2}}\n{"items": {"b": 1}}\n', "b.jsonl")
    assert open_data(weights, want="weighted sets").load().records == [{"a": 2}, {"b": 1}]


def test_numbers_in_quotes_are_a_vector_unless_sets_are_asked_for(write):
    path = write("\n".join(json.dumps({"v": list(map(str, row))}) for row in ROWS), "a.jsonl")
    assert read(path)[1] == ROWS
    assert read(path, read_as="sets")[1][0] == ["-2.0", "0.25", "1.5"]


def test_nanoseconds_need_no_pandas(tmp_path):
    times = pa.array([86_400 * 10**9, 10**9 + 1, None], pa.timestamp("ns"))
    pq.write_table(pa.table({"t": times, "v": ROWS[:3]}), tmp_path / "a.parquet")
    cells = open_data(tmp_path / "a.parquet").column("t")
    assert cells == ["1970-01-02", "1970-01-01 00:00:01.000000001", ""]
    zoned = times.cast(pa.timestamp("ns", "+01:00"))
    assert arrow_cells(zoned)[1] == "1970-01-01 01:00:01.000000001+01:00"
    assert arrow_cells(pa.array([10**9 + 1], pa.duration("ns"))) == ["0:00:01"]


def test_labels_beside_texts_have_no_header(write):
    texts = [f"We meet at gate {n} after lunch" for n in "ABCD"]
    lines = (f"{label}\t{text}\n" for label, text in zip("Xyxx", texts, strict=True))
    assert read(write("".join(lines), "a.tsv"))[1] == texts


@pytest.mark.parametrize(
    "lines",
    [["Ada Finch", "Bo Marsh", "Cy Dunn"], ["Ada", "Bo", "Cy"], ["a@x.example", "b@y.example"]],
)
def test_a_first_name_is_not_lost_as_a_header(write, lines):
    path = write("\n".join(lines))
    with pytest.raises(InputError, match="may be a header or a record"):
        read(path)
    assert read(path, header=False)[1] == lines
    assert read(write("\n".join(["Full Name", *lines])))[1] == lines


def test_a_sheet_of_notes_is_passed_over(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Measured in spring."])
    sheet = book.create_sheet("Results")
    for row in ROWS:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    dataset = open_data(tmp_path / "a.xlsx")
    assert dataset.load().records.tolist() == ROWS
    assert any("'Results'; 'Sheet' taken for notes" in note for note in dataset.notes)


@pytest.mark.parametrize("content", [CSV, FILES["a.tar.gz"], FILES["a.feather"]], ids=len)
def test_standard_input_is_read_again_and_again(monkeypatch, content):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert read("-")[1] == read("-")[1] == ROWS


@pytest.mark.parametrize(
    ("text", "encoding", "named"),
    [
        ("这家饭店的菜很好吃\n今天天气不错\n", "gbk", "gb18030"),
        ("오늘 날씨가 좋습니다\n음식이 맛있어요\n", "cp949", "cp949"),
        ("今日はいい天気です\n料理がおいしい\n", "shift_jis", "cp932"),
        ("這家飯店的菜很好吃\n今天天氣不錯\n", "big5", "big5"),
        ("Добрый день\nХорошая погода\n", "cp1251", "cp1251"),  # noqa: RUF001
    ],
)
def test_the_hint_names_a_code_page_that_fits(write, text, encoding, named):
    path = write(text.encode(encoding), "a.txt")
    with pytest.raises(InputError, match=f"perhaps {named} for '{text[:4]}"):
        read(path)
    assert read(path, encoding=named)[1] == text.splitlines()
