import gzip
import io
import json
import random
import sys
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from slsi.clients.reading import DataOptions, open_data
from slsi.clients.reading.fitting import texts
from slsi.clients.reading.formats import container
from slsi.protocol.errors import InputError

ROWS = [[1, 0, 3], [4, 5, 0], [7, 8, 9], [0, 2, 2]]
MATRIX = np.array(ROWS)
CSV = "a,b,c\n" + "".join(",".join(map(str, row)) + "\n" for row in ROWS)


def saved(save):
    stream = io.BytesIO()
    save(stream)
    return stream.getvalue()


def zipped(**members):
    def save(stream):
        with zipfile.ZipFile(stream, "w") as archive:
            for name, content in members.items():
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)

    return saved(save)


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def npy(array):
    return saved(lambda stream: np.save(stream, array))


def parquet(**columns):
    return saved(lambda stream: pq.write_table(pa.table(columns), stream))


def vecs(dtype):
    return b"".join((3).to_bytes(4, "little") + row.astype(dtype).tobytes() for row in MATRIX)


def jsonl(values):
    return "".join(json.dumps(value) + "\n" for value in values).encode()


FILES = {
    "a.npy": npy(MATRIX),
    "fortran.npy": npy(np.asfortranarray(MATRIX, ">f4")),
    "a.npy.gz": gzip.compress(npy(np.asfortranarray(MATRIX)), mtime=0),
    "a.npz": zipped(**{"x.npy": npy(MATRIX)}),
    "a.fvecs": vecs("<f4"),
    "a.bvecs.gz": gzip.compress(vecs("u1"), mtime=0),
    "a.csv": CSV.encode(),
    "a.txt": CSV.replace(",", " ").encode(),
    "a.zip": zipped(**{"d/a.csv": CSV, "__MACOSX/d/._a.csv": "x", "README.txt": "hello"}),
    "a.xlsx": workbook([["Title"], [], [None, "a", "b", "c"], *([None, *row] for row in ROWS)]),
    "a.parquet": parquet(a=MATRIX[:, 0], b=MATRIX[:, 1], c=MATRIX[:, 2] * 1.0),
    "lists.parquet": parquet(label=list("wxyz"), vector=ROWS),
    "halves.parquet": parquet(
        vector=pa.FixedSizeListArray.from_arrays(pa.array(MATRIX.ravel().astype(np.float16)), 3)
    ),
    "arrays.jsonl": jsonl(ROWS),
    "objects.jsonl": jsonl(dict(zip("abc", row, strict=True)) for row in ROWS),
    "a.json": json.dumps(ROWS, indent=1).encode(),
    "libsvm": b"1 0:1 2:3\n-1 0:4 1:5 # note\n1 0:7 1:8 2:9\n1 qid:3 1:2 2:2\n",
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_records(write, name):
    path = write(FILES[name], name)
    dataset = open_data(path)
    assert dataset.kind == "vectors" and dataset.schema.dim == 3
    assert [row for batch in dataset.batches(3) for row in batch.records.tolist()] == ROWS
    sets = open_data(path, want="sets").load().records
    assert [record.tolist() for record in sets] == [[0, 2], [0, 1], [0, 1, 2], [1, 2]]


@pytest.mark.parametrize("name", ["a.npy", "fortran.npy", "a.fvecs", "a.csv", "a.xlsx"])
def test_transposing(write, name):
    dataset = open_data(write(FILES[name], name), DataOptions(transpose=True))
    assert dataset.load().records.tolist() == MATRIX.T.tolist()


@pytest.mark.parametrize("name", FILES)
def test_damaged_files_give_data_or_an_input_error(write, name):
    rng, refused = random.Random(name), 0
    for _ in range(60):
        data = bytearray(FILES[name])
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data) + 1)
            patch = rng.choice([b"", rng.randbytes(1), bytes([rng.choice(b'\n,;"[]{}:-.09e ')])])
            data[at : at + rng.choice([0, 1, 1, 9])] = patch
        options = DataOptions(skip_bad=rng.random() < 0.3, transpose=rng.random() < 0.1)
        want = rng.choice([None, "sets", "weighted sets"])
        try:
            batch = open_data(write(bytes(data), name), options, want=want).load()
        except InputError as error:
            assert "\n" not in str(error)
            refused += 1
        else:
            assert len(batch.ids) == len(batch.records) > 0
    assert refused


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.npy", npy(np.array([{}])), "pickled"),
        ("a.npy", npy(MATRIX)[:-1], "cut short"),
        ("a.npy", npy(np.zeros((0, 3))), "empty"),
        ("a.npy", npy(MATRIX * 1j), "real numbers"),
        ("a.npy", npy(np.array([[1], [np.nan]])), "row 1 holds NaN"),
        ("a.fvecs", vecs("<f4")[:-2], "row 3"),
        ("a.npz", zipped(**{"x.npy": npy(MATRIX), "y.npy": npy(MATRIX)}), "--member"),
        ("a.xlsx", workbook(ROWS, ROWS), "--sheet"),
        ("a.xlsx", workbook([*ROWS, [1, 2, "=A1"]]), "row 5 has a formula"),
        ("a.jsonl", b"[1.5]\n[2.5\n", "line 2 is not valid JSON"),
        ("a.jsonl", b"[1.5]\n[2.5]\n[1, 2]\n", "line 3 has 2 values"),
        ("a.svm", b"1 1:1\n1 2:1 2:1\n", "line 2 repeats an index"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_problem_is_named(write, name, content, message):
    with pytest.raises(InputError, match=message):
        open_data(write(content, name)).load()


def test_a_member_or_sheet_is_chosen(write):
    archive = write(zipped(**{"x.npy": npy(MATRIX), "y.npy": npy(MATRIX[:1])}), "a.npz")
    assert open_data(archive, DataOptions(member="y")).load().ids == ["0"]
    book = write(workbook(ROWS, ROWS[:2]), "a.xlsx")
    assert open_data(book, DataOptions(sheet="sheet2")).load().ids == ["0", "1"]


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped(a=data)])
def test_expansion_is_bounded(write, monkeypatch, pack):
    monkeypatch.setattr(container, "FREE_BYTES", 1000)
    with pytest.raises(InputError, match="expands"):
        open_data(write(pack(b"1,2\n" * 500_000))).load()


def test_sets_of_integers_and_of_strings(write):
    integers = open_data(write("5 2\n9\n1 2 3\n", "baskets.txt"))
    assert integers.kind == "sets" and integers.schema.dim == 10
    assert integers.load().records[0].tolist() == [2, 5]
    later = open_data(write("4 70\n", "later.txt"), schema=integers.schema)
    assert later.load().records[0].tolist() == [4, 70]
    path = write(jsonl([{"id": 7, "tags": ["b", "a", "b"]}]), "a.jsonl")
    strings = open_data(path, DataOptions(id_column="id"))
    assert strings.schema.dim is None and strings.load().ids == ["7"]
    assert strings.load().records == [["a", "b"]]
    assert open_data(path, want="weighted sets").load().records == [{"a": 1, "b": 2}]


def test_lists_that_may_be_sets_or_vectors_need_a_word(write):
    path = write(jsonl([[1, 5], [2, 7]]), "a.jsonl")
    with pytest.raises(InputError, match="--read-as"):
        open_data(path, want="sets")
    assert open_data(path, DataOptions(read_as="sets")).load().records[1].tolist() == [2, 7]


def test_weights_are_not_negative(write):
    with pytest.raises(InputError, match="line 2 has a negative"):
        open_data(write("1,2\n3,-4\n"), want="weighted sets").load()


def test_text_becomes_shingles(write):
    path = write("Ab,  cde\n\nHi\n", "a.txt")
    assert open_data(path).load().records == ["Ab,  cde", "Hi"]
    assert open_data(path, want="sets").load().records == [[" cde", ", cd", "ab, ", "b, c"], ["hi"]]
    words = open_data(path, DataOptions(shingle="words", shingle_size=2), want="sets")
    assert open_data(path, schema=words.schema, want="sets").load().records == [["ab cde"], ["hi"]]


def test_text_becomes_embeddings(write):
    try:
        texts.embedder()
    except InputError:
        pytest.skip("the text extra is not installed")
    path = write("How do I learn to cook?\nTax law\nHow can one learn cooking?\n", "a.txt")
    dataset = open_data(path, want="vectors")
    a, b, c = dataset.load().records
    assert len(a) == dataset.schema.dim and a @ c > 0.6 > a @ b


def test_embeddings_name_their_extra(write, monkeypatch):
    texts.embedder.cache_clear()
    monkeypatch.setitem(sys.modules, "wordllama", None)
    with pytest.raises(InputError, match=r"slsi\[text\]"):
        open_data(write("some words\n", "a.txt"), want="vectors")


BASKETS = [["green tea", "jam"], ["green tea"], ["bread", "jam", "milk"]]


@pytest.mark.parametrize(
    ("name", "content", "options"),
    [
        ("a.txt", "jam,green tea\ngreen tea\nbread,jam,milk\n", {}),
        ("a.csv", "jam,green tea\ngreen tea\nbread,jam,milk\n", {}),
        ("a.csv", "Items\njam;green tea\ngreen tea\nbread;jam;milk\n", {"columns": ["items"]}),
    ],
)
def test_an_item_of_two_words_is_the_same_alone_and_in_a_list(write, name, content, options):
    dataset = open_data(write(content, name), DataOptions(read_as="sets", **options), want="sets")
    assert dataset.load().records == BASKETS
    query = open_data(write("green tea\n", "query.txt"), schema=dataset.schema, want="sets")
    assert query.load().records == [["green tea"]]


def test_a_csv_file_of_integers_can_be_read_as_sets(write):
    dataset = open_data(write("1,5,9\n2,7,11\n"), DataOptions(read_as="sets"), want="sets")
    assert [list(items) for items in dataset.load().records] == [[1, 5, 9], [2, 7, 11]]


QUESTIONS = ["How do I cook rice, really?", "And what about beans, then?"]


@pytest.mark.parametrize(
    ("name", "content", "column"),
    [
        ("a.json", json.dumps(QUESTIONS), None),
        ("a.json", json.dumps(QUESTIONS, indent=1), None),
        ("a.csv", "\n".join(["Question", *QUESTIONS]), "question"),
        ("a.csv", "\n".join(["Question", *map(json.dumps, QUESTIONS)]), "question"),
        ("a.txt", "\n".join(["Question", *QUESTIONS]), "question"),
        ("a.txt", "\n".join(["Kind;Question", *(f"x;{q}" for q in QUESTIONS)]), "question"),
    ],
)
def test_a_list_of_texts_loses_none_and_gains_no_header(write, name, content, column):
    dataset = open_data(write(content, name), DataOptions(text_column=column))
    assert dataset.load().records == QUESTIONS
