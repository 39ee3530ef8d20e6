"""`link` and `dedupe` on awkward files, with the scores computed in the clear."""

import csv
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest

from slsi import InputError, dedupe, link
from slsi.scripts.scenarios.people import invent, retyped

pytestmark = pytest.mark.usefixtures("clear")

A = {
    "id": ["007", "008", "009"],
    "name": ["Zoë O'Neil", "Ann Lee", "Bartholomew Quist"],
    "born": ["1971-03-04", "1988-12-25", "1950-07-19"],
    "zip": ["0870", "4102", "2600"],
}
B = {
    "id": ["x", "y"],
    "name": ["ANN  LEE.", "zoe oneil"],
    "born": ["25/12/1988", "04/03/1971"],
    "zip": ["4102.0", "870"],
}
SURE = pytest.approx(1, abs=0.002)
SAME = [["007", "y", SURE], ["008", "x", SURE]]
PLAIN = {"family": "cosine"}
TWINS = ["ann lee of leeds", "Ann Lee of Leeds", "bob quist, york", "Bob Quist (York)", "zed m"]


def said(result, words):
    return any(words in warning for warning in result.warnings)


def renamed(table, **names):
    return {names.get(name, name): cells for name, cells in table.items()}


def written(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    return path


def read(path):
    return list(csv.reader(path.read_text("utf-8-sig").splitlines()))


def rows_of(table):
    return list(zip(*table.values(), strict=True))


@pytest.mark.parametrize("form", [dict, pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("threshold", [None, 0, 1])
def test_other_spellings_are_equal(form, threshold):
    assert sorted(link(form(A), form(B), id_column="id", threshold=threshold).pairs) == SAME


@pytest.mark.parametrize("kind", ["pandas", "polars", "parquet", "xlsx"])
def test_typed_dates_and_numbers_equal_their_text(kind, tmp_path):
    typed = B | {"born": [date(1988, 12, 25), date(1971, 3, 4)], "zip": [4102.0, 870.0]}
    frame = pd.DataFrame(typed).astype({"born": "datetime64[ns]"})
    b = {"pandas": frame, "polars": pl.DataFrame(typed)}.get(kind, tmp_path / f"b.{kind}")
    if kind in ("parquet", "xlsx"):
        (frame.to_parquet if kind == "parquet" else frame.to_excel)(b, index=False)
    assert sorted(link(A, b, id_column="id").pairs) == SAME


def test_columns_named_otherwise_are_compared_and_told():
    b = renamed(B, id="ref", name="who")
    found = link(A, b, id_column="id", id_column_b="ref", weights={"name": 3})
    assert sorted(found.pairs) == SAME and said(found, "'name' in A are compared with 'who' in B")
    with pytest.raises(InputError, match="--id-column-b"):
        link(A, b, id_column="id")


def test_weights_follow_the_order_of_the_named_columns():
    b = renamed(B, name="who", born="dob")
    columns = {"columns": ["born", "name"], "columns_b": ["dob", "who"]}
    assert sorted(link(A, b, id_column="id", weights="name=9", **columns).pairs) == SAME


def test_weights_decide_between_rivals():
    a = {"name": ["ann lee", "bob kim"], "town": ["york", "bath"]}
    b = {"name": ["ann lee"], "town": ["bath"]}
    best = [link(a, b, weights={name: 5}, threshold=0.5).pairs[0][0] for name in a]
    assert best == ["0", "1"]


@pytest.mark.parametrize("exclude", [None, "note"])
@pytest.mark.parametrize("wider", "AB")
def test_a_column_of_one_file_is_left_out(wider, exclude):
    files = {"A": A, "B": B}
    files[wider] = files[wider] | {"note": ["paid in full"] * len(files[wider]["id"])}
    found = link(*files.values(), id_column="id", exclude=exclude)
    assert sorted(found.pairs) == SAME
    assert said(found, f"only {wider} has them: 'note'") == (exclude is None)


@pytest.mark.parametrize("more", [{}, {"note": ["p", "p", "q"]}])
@pytest.mark.parametrize("index", [{}, {"Unnamed: 0": [5, 3, 9]}])
def test_ids_that_are_not_named_are_left_out_with_a_warning(index, more):
    found = link(index | A | more, B)
    assert sorted(found.pairs) == [["0", "1", SURE], ["1", "0", SURE]]
    assert any(w.startswith("A: left out") and "'id'" in w for w in found.warnings)


def test_files_without_headers_may_hold_their_ids_anywhere(tmp_path):
    a = written(tmp_path / "a.csv", rows_of(A))
    b = written(tmp_path / "b.csv", [(*row[1:], row[0]) for row in rows_of(B)])
    assert (
        sorted(link(a, b, header=False, id_column="0", id_column_b="3", weights="1=4").pairs)
        == SAME
    )


def test_a_name_in_one_column_meets_a_name_in_two():
    b = {"first": ["Bartholomew", "Ann"], "last": ["Quist", "Lee"]}
    assert sorted(pair[:2] for pair in link(A["name"], b).pairs) == [["1", "1"], ["2", "0"]]


def test_one_row_and_two():
    found = link(["Acme Ltd."], iter(["ACME LTD"]))
    assert found.pairs == [["0", "0", 1.0]] and said(found, "a guess")
    assert link(["Acme Ltd."], ["Zenith plc", "Orb"]).pairs == []
    assert dedupe(["Acme Ltd."]).groups == []
    assert dedupe(["Acme Ltd.", "acme ltd"]).groups == [["0", "1"]]


def test_of_duplicates_the_first_wins_and_many_shows_all():
    a, b = ["ann lee"] * 4, ["Ann Lee"]
    found = link(a, b)
    assert found.pairs == [["0", "0", 1.0]] and said(found, "fits exactly as well")
    assert [pair[0] for pair in link(a, b, one_to_one=False).pairs] == list("0123")
    assert said(link(a, b, one_to_one=False, top=2, threshold=1), "raise --top")


def test_fingerprints_are_warned_of():
    found = link(A, B, id_column="id", sealed=False)
    assert sorted(found.pairs) == SAME and said(found, "sees who is like whom")


@pytest.mark.parametrize("sealed", [True, False])
def test_minhash_links_at_a_given_threshold(sealed):
    assert (
        sorted(link(A, B, id_column="id", family="minhash", threshold=0.6, sealed=sealed).pairs)
        == SAME
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "minhash"}, "give --threshold"),
        ({"family": "minhash", "threshold": 0.5, "weights": "name=2"}, "drop --weights"),
        ({"family": "l2"}, "by similarity"),
        ({"threshold": 80}, "from 0 to 1"),
        ({"weights": "name=nan"}, "like surname=2"),
        ({"weights": ["name=2", "NAME=3"]}, "two weights"),
        ({"weights": "id=2"}, "not among the columns"),
        ({"exclude": "nmae"}, "did you mean 'name'"),
        ({"truth": 5}, "list of pairs"),
        ({"truth": ["007"]}, "two ids"),
        ({"truth": [(7, "y")]}, "names no row"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        link(A, B, id_column="id", **options)


def test_the_plain_cosine_refuses_or_skips_a_row_of_gaps():
    b = {name: [*cells, "z" if name == "id" else None] for name, cells in B.items()}
    with pytest.raises(InputError, match="no text"):
        link(A, b, id_column="id", threshold=0.6)
    found = link(A, b, id_column="id", threshold=0.6, skip_bad=True)
    assert (found.pairs, found.skipped) == (SAME, 1)


@pytest.mark.parametrize("form", ["bare", "headed", "turned", "indexed", "dict", "frame"])
def test_the_truth_in_any_form(form, tmp_path):
    rows = [("007", "y"), ("009", "x")]
    files = {
        "bare": rows,
        "headed": [("a", "b"), *rows],
        "turned": [row[::-1] for row in rows],
        "indexed": [("", "a", "b"), *((n, *row) for n, row in enumerate(rows))],
    }
    held = dict(rows) if form == "dict" else pd.DataFrame(rows, columns=["a", "b"])
    truth = written(tmp_path / "truth.csv", files[form]) if form in files else held
    found = link(A, B, id_column="id", truth=truth, threshold=0)
    assert (found.precision, found.recall, found.f1) == (0.5, 0.5, 0.5)
    assert [step["threshold"] for step in found.by_threshold] == [n / 20 for n in range(21)]
    assert not said(found, "not counted")


@pytest.mark.parametrize(
    "truth",
    [
        [(1, 0), (2, 3)],
        [("a", "b"), (1, 0), (2, 3)],
        list(enumerate("ppqqr")),
        list(enumerate([0, 0, 1, 1, 2])),
        [("id", "cluster"), (0, 4), (1, 4), (2, 1), (3, 1)],
        pd.DataFrame({"row": range(5), "same": [70, 70, 80, 80, None]}),
    ],
)
def test_the_truth_of_one_file_is_pairs_or_groups(truth):
    found = dedupe(TWINS, truth=truth)
    assert found.groups == [["0", "1"], ["2", "3"]] and found.f1 == 1


def test_gaps_in_the_truth_are_no_group_and_one_pair_is_a_pair():
    gaps = pd.DataFrame({"row": range(5), "same": ["p", "p", None, None, None]})
    for truth in (gaps, [("a", "b"), (0, 1)]):
        found = dedupe(TWINS, truth=truth)
        assert (found.precision, found.recall) == (0.5, 1)


def test_no_id_is_written_as_a_formula(tmp_path):
    out, table = tmp_path / "out.csv", {"id": ["=1+1", "@b", "c"], "name": TWINS[:3]}
    link(table, {"id": ["+d"], "name": TWINS[3:4]}, id_column="id", out=out)
    assert read(out) == [["a", "b", "score"], ["c", "'+d", "1.0"]]
    assert dedupe(table, id_column="id", out=out).groups == [["=1+1", "@b"]]
    assert read(out)[1:] == [
        ["'=1+1", "'=1+1", "2", "1.0"],
        ["'@b", "'=1+1", "2", "1.0"],
        ["c", "c", "1", ""],
    ]
    with pytest.raises(InputError, match="one of the inputs"):
        dedupe(out, out=out)


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(1)
    own = invent(450, rng)
    return own, [retyped(person, rng) for person in own]


def test_the_plain_threshold_rises_for_bare_names(people):
    a, b = people[0][:300], people[1][150:]
    truth = [(str(row), f"b{row}") for row in range(150, 300)]
    whole = link(a, b, id_column="id", truth=truth, **PLAIN)
    names = {"columns": ["given_name", "surname"], "columns_b": ["first_name", "last_name"]}
    bare = link(a, b, id_column="id", truth=truth, **names, **PLAIN)
    assert whole.f1 >= 0.99 and bare.precision >= 0.9
    assert bare.threshold >= whole.threshold + 0.04


@pytest.mark.parametrize("seed", range(1, 6))
def test_unrelated_rows_match_nothing(seed):
    """With the seeds 2 and 5, strangers come close twice as often as is expected."""
    rng = np.random.default_rng(seed)
    own = invent(450, rng)
    others = [retyped(person, rng) for person in own]
    assert link(own[:225], others[225:], id_column="id").pairs == []
    assert link(own[:225], others[225:], id_column="id", **PLAIN).pairs == []
    assert dedupe(own[:225], id_column="id", **PLAIN).groups == []
    assert dedupe(own[:225], id_column="id").groups == []


def test_one_row_is_judged_by_the_strangers_of_the_longer_file(people):
    """These share an address, which says nothing of who is who."""
    office = {"office": "Department of Weights and Measures, 1 Long Street", "city": "Northampton"}
    rows = [{"surname": person["surname"], **office} for person in people[0][:200]]
    for options in ({}, PLAIN):
        assert link(rows, [{"surname": "Wyx", **office}], **options).pairs == []
