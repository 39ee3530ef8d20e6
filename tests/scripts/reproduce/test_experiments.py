"""Each experiment, on made-up files whose answers are known."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import average_precision_score

from slsi.clients.reading import DataOptions
from slsi.protocol.errors import InputError
from slsi.protocol.primitives.arrays import pack
from slsi.scripts.commands.measuring.reproduce import show
from slsi.scripts.reproduce import report, reproduce
from slsi.scripts.reproduce.dp_oph_paper import set_search
from slsi.scripts.reproduce.setup import Setup
from slsi.scripts.reproduce.slsi_paper import people
from slsi.scripts.reproduce.xor_paper import quora


@pytest.fixture(autouse=True)
def _in_this_process(monkeypatch):
    monkeypatch.setattr("slsi.scripts.reproduce.setup.spread", lambda _, f, c, s: list(map(f, c)))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def table(tmp_path):
    def write(header, rows):
        with (tmp_path / "data.csv").open("w", newline="") as file:
            csv.writer(file).writerows([header, *rows])
        return tmp_path / "data.csv"

    return write


def run(name, data=None, **reading):
    """The result, which must also print and be valid JSON."""
    setup = Setup(data, DataOptions(**reading), quick=True)
    result = reproduce(name, setup)
    show(name, setup, result)
    json.dumps(report.document(name, setup, result), allow_nan=False)
    return result


def column(table, name):
    cells = {row[0]: row[table.columns.index(name)] for row in table.rows}
    return {row: getattr(cell, "value", cell) for row, cell in cells.items()}


def twins(rng, dim):
    return np.repeat(rng.normal(size=(75, dim)), 2, axis=0) + 0.02 * rng.normal(size=(150, dim))


def test_precision_is_scikit_learns():
    gold = np.random.default_rng(1).random(60) < 0.3
    stored = pack(np.tri(60, 64, dtype=np.uint8))[::-1]  # the last is the nearest
    found = people.precisions(np.zeros(8, np.uint8), stored, gold)
    assert found[0] == pytest.approx(average_precision_score(gold, np.arange(60)))
    assert found[-1] == pytest.approx(gold.sum() / (60 - gold.argmax()))


def test_tied_results_share_their_places():
    scores, gold = np.array([[3, 2, 2, 2, 0]], "f"), np.array([[1, 1, 0, 0, 1]], bool)
    assert set_search.precision(scores, gold, 2) == pytest.approx((1 + 1 / 3) / 2)


def test_noise_loses_twins_that_simhash_finds(rng, table):
    result = run("slsi-figure-5", table([f"c{n}" for n in range(12)], twins(rng, 12)))
    found = column(result.tables[0], "average precision")
    assert min(found["plain"], found["k = 4"]) > 0.95 and found["sigma = 2"] < 0.3


def test_speed_dating_loses_its_ids_and_gets_64_bits(rng, table):
    file = table(["iid", "id", "idg", "pid", "partner", "a", "b", "c"], twins(rng, 8))
    data = people.load(Setup(file))
    assert (data.bits, data.records.shape) == (64, (150, 3))


def test_triangulation_finds_plain_records_only(rng, table):
    result = run("slsi-figure-6", table(list("abcdef"), twins(rng, 6)))
    error = column(result.tables[0], "triangulation")
    assert error["plain"] < 0.7 * error["k = 12"]
    assert error["no fingerprint"] == pytest.approx(1.37, abs=0.07)  # on the 6-sphere; 4 errors


def test_queries_are_not_stored_and_know_their_duplicates(table, caplog):
    pytest.importorskip("wordllama")
    rows = [
        ["How do cats purr?", "Why does a cat purr?", 1],
        ["How do cats  purr?", "What makes cats purr?", 1],
        ["Is Rome very old?", "is rome very old?", 1],
        ["Who wrote this book?", "Where is the bus stop?", 0],
        ["Why is this broken?", "Has it no label?", ""],
    ]
    data = quora.load(Setup(table(["question1", "question2", "is_duplicate"], rows)))
    assert (len(data.queries), len(data.corpus)) == (1, 5)
    assert set(np.argsort(data.corpus @ data.queries[0])[-2:]) == set(data.duplicates[0])
    assert "left out 1 " in caplog.text


@pytest.fixture
def questions(rng, monkeypatch):
    """Topics whose questions lie at a cosine near 0.6, and queries at 0.97 to theirs."""

    def blur(rows, noise):
        rows = rows + noise * rng.normal(size=rows.shape) / 16
        return (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype("f")

    corpus = blur(np.repeat(blur(np.zeros((40, 256)), 1), 10, axis=0), 0.8)
    data = quora.Questions(corpus, blur(corpus[:50], 0.25), [[n] for n in range(50)])
    monkeypatch.setattr(quora, "load", lambda setup: data)
    return data


def test_table_1_finds_the_leak_and_not_in_random_codes(questions):
    recall, half, *_ = run("xor-table-1", Path("questions.csv")).tables
    found, leak = column(recall, "ours"), column(half, "isotonic")
    assert found["exact cosine"] == found["plain"] == 1 and found["random codes"] < 0.1
    assert leak["plain"] > 0.99 and 0.6 < leak["k 4, 512 bits"] < 0.8  # 0.68 at cosine 0.6
    assert leak["random codes"] == pytest.approx(0.5, abs=0.045)  # 4 standard errors


def test_table_2_finds_that_fewer_bits_leak_more(questions):
    leak = column(run("xor-table-2", Path("questions.csv")).tables[0], "AUC@0.3")
    assert leak["plain, 32 bits"] > 0.9 > 0.6 > leak["XOR, k 8"]


def test_the_mlp_learns_from_other_questions(questions, rng):
    found = quora.score(rng, questions, {"": quora.simhash(1, 64)}, {"b": quora.Band(0.5)}, 100)
    assert found["", "b", "MLP"] > 0.9
    assert found["b",] == pytest.approx(9 / 399, rel=0.25)


def test_the_papers_discounts_and_ours():
    rows = {(row[0], row[1]): row[2:] for row in run("dp-oph-figure-1").tables[0].rows}
    assert rows["dp-mh", "paper's"] == [11, 8, 6, 5, 4]
    assert rows["dp-oph-fix", "paper's"] == [11, 7, 5, 3, 1]
    assert rows["dp-oph-fix", "exact"] == [8, 6, 4, 3, 1]
    assert rows["dp-oph-re", "paper's"] == [8, 6, 4, 2, 1]


def test_the_measured_error_is_the_variance():
    for table in run("dp-oph-figure-2").tables:
        for _, _, measured, theory in table.rows:  # 500 squares: an error of 6 to 10%
            assert measured.value == pytest.approx(theory, rel=0.4)


def test_patients_are_columns_and_find_their_kind(rng, table):
    levels = np.repeat(rng.normal(size=(600, 5)), 3, axis=1) + 0.1 * rng.normal(size=(600, 15))
    header = ["gene", *(name for n in range(15) for name in (f"p{n}", "call"))]
    rows = [[f"g{n}", *(c for v in row for c in (v, "A"))] for n, row in enumerate(levels)]
    result = run("dp-oph-figure-3", table(header, rows))
    found = column(result.tables[2], "dp-oph-re")
    assert "15 patients and 600 genes" in result.notes[0]
    assert found["no noise"] == 1 and found["1"] < 0.4
    with pytest.raises(InputError, match="--no-transpose"):
        run("dp-oph-figure-3", table(header, rows[:100]))


def test_sparse_sets_are_filtered_and_searched(rng, tmp_path):
    topics = rng.permutation(200).reshape(4, 50) + 1
    sets = [sorted(rng.choice(topics[n % 4], 40, replace=False)) for n in range(204)]
    lines = [" ".join(["-1", *(f"{i}:1" for i in s)]) for s in [*sets, sets[0], [], [3, 4]]]
    (tmp_path / "sets").write_text("\n".join(lines))
    result = run("dp-oph-search", tmp_path / "sets")
    found = column(result.tables[0], "dp-oph-re")
    assert "204 of the file's 207" in result.notes[0]
    assert found["no noise"] == 1 and found["1"] == pytest.approx(50 / 203, abs=0.05)


def test_a_larger_budget_classifies_better(rng, table):
    labels = np.arange(120) % 3
    records = (np.arange(48) % 3 == labels[:, None]) * rng.uniform(1, 2, (120, 48))
    rows = [[f"kind {label}", *row] for label, row in zip(labels, records, strict=True)]
    result = run("dp-bcws", table(["label", *(f"c{n}" for n in range(48))], rows))
    accuracy = {row[1]: row[2].value for row in result.tables[0].rows}
    assert accuracy[None] == 1 and accuracy[20] > 0.95 and accuracy[1] < 0.7


@pytest.mark.parametrize(
    ("name", "rows", "message"),
    [
        ("slsi-figure-5", 20, "at least 100"),
        ("slsi-figure-6", 120, "too few records have a neighbour"),
        ("xor-table-1", 20, "give the Quora question pairs"),
        ("dp-oph-search", 20, "distinct sets of"),
        ("dp-bcws", 20, "no column 'label'"),
    ],
)
def test_the_wrong_file_is_refused(rng, table, name, rows, message):
    file = table([f"c{n}" for n in range(30)], rng.normal(size=(rows, 30)))
    with pytest.raises(InputError, match=message):
        run(name, file)
