"""The choice of model and of tables, thresholds for the cosine, and several files, in the clear."""

import csv
import logging

import numpy as np
import pytest

from slsi import InputError, dedupe, link
from slsi.scripts.jobs.linkage import cosines
from slsi.scripts.jobs.linkage.models import choose_model
from slsi.scripts.jobs.linkage.outcome import Scored
from slsi.scripts.scenarios.people import invent
from support.operators import invoke

pytestmark = pytest.mark.usefixtures("clear")
PEOPLE = invent(600, np.random.default_rng(3))


def said(result, words):
    return any(words in warning for warning in result.warnings)


def catalogues(count, seed=0):
    """Products in lines of four that share most words, as two shops would describe them."""
    rng = np.random.default_rng(seed)
    words = [person["surname"].lower() for person in PEOPLE]
    a, b = [], []
    for n in range(count):
        if n % 4 == 0:
            line = list(rng.choice(words, rng.integers(2, 6)))
        own, code = list(rng.choice(words, rng.integers(2, 9))), f"{rng.integers(10**4, 10**5)}"
        title = [*line, *own, f"KX-{code}"]
        a.append({"id": n, "title": " ".join(title), "terms": "free delivery within thirty days"})
        kept = [word for word in title[:-1] if rng.random() < 0.7]
        b.append({"id": n, "title": " ".join([f"kx{code}", *kept]).upper(), "terms": "in stock"})
    return a, b


def columns(rows):
    return [[str(row[name]) for row in rows] for name in rows[0] if name != "id"]


def test_the_model_follows_the_cells():
    def chosen(rows):
        return choose_model([columns(rows)])[0].name

    long_names = [
        {"n": "{given_name} Maria de {surname}".format(**p), "b": p["born"]} for p in PEOPLE
    ]
    postal = [
        {"n": p["surname"], "a": f"{p['address']}, {'Upper ' * (n % 5)}{p['town']}"}
        for n, p in enumerate(PEOPLE)
    ]
    assert set(map(chosen, (PEOPLE, long_names, postal))) == {"fellegi-sunter"}
    names = [{"name": person["surname"]} for person in PEOPLE]
    assert set(map(chosen, (catalogues(100)[0], names))) == {"cosine"}


@pytest.mark.parametrize(
    ("options", "model", "line", "tables"),
    [
        ({}, "fellegi-sunter", "Fellegi-Sunter, as the fields are short", False),
        ({"tables": True, "ot": "silent"}, "fellegi-sunter", "Fellegi-Sunter", True),
        ({"table_count": 8, "recall": 0.5}, "fellegi-sunter", "Fellegi-Sunter", True),
        ({"model": "fellegi-sunter", "threshold": 0.9}, "fellegi-sunter", "Fellegi-Sunter", False),
        ({"model": "cosine", "weights": "born=2"}, "cosine", "cosine with IDF", False),
        ({"threshold": 0.8}, "cosine", "plain cosine", False),
        ({"threshold": 0.8, "tables": True}, "cosine", "plain cosine", True),
    ],
)
def test_the_options_settle_the_model_and_a_line_says_so(options, model, line, tables, caplog):
    caplog.set_level(logging.INFO, "slsi")
    found = link(PEOPLE[:80], PEOPLE[60:130], id_column="id", **options)
    assert (found.model, found.tables) == (model, tables)
    assert f"model: {line}" in caplog.text
    assert ("search: sealed tables, forecast" if tables else "search: a sealed scan") in caplog.text
    assert sorted(int(a) for a, b, _ in found.pairs if a == b) == list(range(60, 80))
    assert found.predicted_recall == 1 or tables


def test_tables_are_chosen_where_they_pay():
    found, scanned = (
        link(PEOPLE[:500], PEOPLE[200:], id_column="id", tables=t) for t in (None, False)
    )
    assert found.tables and not scanned.tables and 0.9 < found.predicted_recall <= 1
    assert sum(a == b for a, b, _ in found.pairs) == 300


def test_loose_text_in_tables_draws_a_warning():
    assert said(link(*catalogues(200), id_column="id", tables=True), "needs the scan (--no-tables")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "bayes"}, "fellegi-sunter or cosine"),
        ({"model": "fellegi-sunter", "weights": "born=2"}, "drop --weights"),
        ({"model": "cosine", "sealed": False}, "does not go with --model"),
        ({"tables": False, "table_count": 4}, "--no-tables"),
        ({"must_agree": "town", "family": "minhash"}, "does not go with --must-agree"),
        ({"review": 123}, "the path of"),
        ({"out": "results/"}, "is a folder"),
        ({"either": "town"}, "two or more"),
        ({"out": "same.csv", "review": "same.csv"}, "the same file"),
    ],
)
def test_options_that_clash_are_refused(options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        link(PEOPLE[:3], PEOPLE[:3], id_column="id", **options)


@pytest.mark.parametrize(
    ("ours", "theirs"), [((0, 1), (0, 1)), ((0, 2), (0, 3)), ((0, 7), (0, 1)), ((1, 4), (0, 3))]
)
def test_the_cosines_threshold_is_near_the_best_at_any_overlap(ours, theirs):
    a, b = catalogues(480)
    a, b = a[ours[0] :: ours[1]], b[theirs[0] :: theirs[1]]
    truth = [(row["id"],) * 2 for row in a if row["id"] % theirs[1] == 0]
    found, turned = (link(*files, id_column="id", truth=truth) for files in ((a, b), (b, a)))
    assert found.f1 >= max(0.9, max(step["f1"] for step in found.by_threshold) - 0.05)
    assert sorted(found.pairs) == sorted([y, x, score] for x, y, score in turned.pairs)


def test_next_to_nothing_is_never_found_in_silence():
    found = link(catalogues(100)[0], catalogues(100, seed=1)[1], id_column="id")
    assert not found.pairs and said(found, "if you expected more")


def test_one_false_pair_does_not_chain_two_groups():
    inside = [(a, b, 9000) for a, b in [(0, 1), (0, 2), (1, 2), (3, 4), (3, 5), (4, 5)]]
    found, none = Scored.of([*inside, (2, 3, 8000)]), np.zeros((6, 0), int)
    merges = cosines.average_linkage(found, np.full(6, 1500), 1500, none, None)
    assert merges.groups(6, 5000).tolist() == [0, 0, 0, 3, 3, 3]
    assert merges.groups(6, 2000).tolist() == [0] * 6


@pytest.mark.parametrize("model", ["fellegi-sunter", "cosine"])
def test_three_files_give_groups_with_one_row_of_each(model, tmp_path):
    out = tmp_path / "groups.csv"
    twice = [*PEOPLE[40:100], PEOPLE[45] | {"id": "again"}]
    files = (
        PEOPLE[:60],
        [p | {"id": f"b{p['id']}", "surname": p["surname"][1:]} for p in PEOPLE[20:80]],
        twice,
    )
    found = link(*files, id_column="id", model=model, out=out)
    named = [
        [[0, str(n)]] * (n < 60) + [[1, f"b{n}"]] + [[2, str(n)]] * (n >= 40) for n in range(20, 80)
    ]
    assert found.rows == [60, 60, 61]
    assert found.groups == named
    lines = list(csv.DictReader(out.read_text("utf-8-sig").splitlines()))
    group_of = {(int(line["file"]), line["id"]): line["group"] for line in lines}
    assert len(group_of) == 181
    assert group_of[0, "45"] == group_of[2, "45"] != group_of[2, "again"]


def test_a_pair_just_under_the_threshold_is_called_doubtful():
    a, b = ["Harbour Lights Tea Rooms", "Quay Inn"], ["Harbour Lights Cafe"]
    (pair,) = link(a, b, model="cosine", threshold=0.2).pairs
    found = link(a, b, model="cosine", threshold=pair[2] + 0.01)
    assert (found.pairs, found.doubtful) == ([], [pair]) and said(found, "doubtful pairs")


def test_a_row_without_text_in_the_shared_columns_matches_nothing():
    a = {"name": ["Quay Inn", ""], "note": ["open", "shut"]}
    found = link(a, {"name": ["quay inn", "Mill Bar"]}, model="cosine")
    assert found.pairs == [["0", "0", 1.0]]


def test_the_terminal_shows_the_first_pairs_with_their_rows(tmp_path):
    file = tmp_path / "inns.csv"
    file.write_text("id,name,town\np,[bold]Quay Inn,Dunmarsh\nq,Mill Bar,Amberholt\n")
    for more in ([], ["--threshold", 0.9], [file]):
        shown = invoke("link", file, file, *more, "--id-column", "id", "--model", "cosine").stdout
        assert "1.000" in shown and "[bold]Quay Inn, Dunmarsh" in shown
    assert "0:q, 1:q, 2:q" in shown


@pytest.mark.parametrize("command", ["link", "dedupe"])
def test_the_help_lists_only_what_applies(command):
    shown = invoke(command, "--help").stdout
    assert all(flag in shown for flag in ("--model", "--must-agree", "--ot", "--encoding"))
    assert not any(
        word in shown for word in ("simhash", "512", "--radius", "--shingle", "--engine")
    )


def test_the_truth_of_a_group_counts_all_its_pairs():
    rows = PEOPLE[:20] + [PEOPLE[0] | {"id": name} for name in "xyz"]
    found = dedupe(rows, id_column="id", truth=[("a", "b"), ("0", "x"), ("y", "z")])
    assert (found.precision, found.recall) == (2 / 6, 1)
