"""`plan`, `inspect` and `hash`: the commands that need no server."""

import json
from pathlib import Path

import numpy as np
import pytest

from slsi.clients import read_fingerprints
from slsi.protocol.errors import InputError
from support.operators import invoke


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("people.csv").write_text("id,age,town\na,30,Rome\nb,NA,Oslo\nc,50,Rome\nd,41,Oslo\n")
    Path("later.csv").write_text("Town,Age,ID\nRome,30,x\nBonn,30,y\n")
    Path("sets.svm").write_text("1 1:1 5:1\n-1\n1 2:1 9:1\n")


def run(line):
    return invoke(*line.split())


def run_json(line):
    done = run(f"{line} --json")
    return json.loads(done.stdout), done.stderr


def test_plan_finds_the_least_k_that_hides_and_the_bits_that_find():
    plan, warnings = run_json("plan --combiner table --hide-below 0.75 --threshold 0.95")
    p = 1 - np.arccos(0.75) / np.pi
    assert p ** plan["k"] / 2 <= 0.05 < p ** (plan["k"] - 1) / 2
    assert plan["predicted_recall"] >= 0.95 and plan["false_match"] * plan["records"] <= 0.01
    assert plan["bits"] == plan["bits_needed"] and not warnings


def test_plan_shows_tables_and_draws_the_curve():
    assert "Hamming radius" in run("plan --family universal --radius 2 --plot curve.svg").stdout
    assert "<svg" in Path("curve.svg").read_text()


def test_plan_warns_with_the_figure_that_it_reports():
    plan, warnings = run_json(
        "plan --family dp-oph-rand --epsilon 5 --min-size 300 --hide-below 0.5"
    )
    assert plan["universe"] is None
    assert f"{plan['hidden']['agreement']:.1%} of the bits agree" in warnings


def test_inspect_reports_what_it_read():
    facts, _ = run_json("inspect people.csv --id-column ID")
    assert (facts["rows"], facts["kind"], facts["dim"]) == (4, "vectors", 3)
    assert facts["columns"] == ["id", "age", "town"] and facts["first"]["id"] == "a"
    assert "categories: 'town'" in run("inspect people.csv").stdout


def test_inspect_tells_what_a_family_would_refuse_or_lose():
    facts, warnings = run_json("inspect sets.svm --family minhash")
    assert facts["rows"] == 3 and "this file has 1;" in warnings
    assert "not zero" in run("inspect people.csv --family minhash").stderr
    assert not run("inspect sets.svm --family universal").stderr


def test_hash_treats_a_later_file_alike():
    assert run_json("hash people.csv --id-column id --out a.npz")[0]["rows"] == 4
    assert "'town: bonn'" in run("hash later.csv --out b.npz --key a.npz.key").stderr
    first, later = read_fingerprints("a.npz"), read_fingerprints("b.npz")
    assert later.ids == ["x", "y"] and later.key_commitment == first.key_commitment
    assert [(code == first.codes[0]).all() for code in later.codes] == [True, False]
    assert "schema in a.npz.key" in run("hash later.csv --out a.npz").stderr
    with pytest.raises(InputError, match="another bits"):
        run("hash later.csv --out a.npz --bits 64")


def test_folded_items_get_the_usual_universe_and_not_that_of_the_data():
    facts, _ = run_json("hash sets.svm --out a.npz --family minhash --fold-items --k 1 --skip-bad")
    assert (facts["rows"], facts["skipped"], facts["parameters"]["universe"]) == (2, 1, 1024)


def test_numbers_taken_as_sets_get_a_warning():
    assert "--read-as sets" in run("hash people.csv --out a.npz --family minhash --k 1").stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plan --epsilon 0.1", "needs --hide-below"),
        ("plan --hide-below 0.99 --epsilon 0.0001", "needs --k 91"),
        ("plan --family noise-after --sigma 1e200", "sigma"),
        ("plan --family universal", "--radius"),
        ("hash people.csv --out .", "is a folder"),
        ("hash people.csv --out people.csv", "different files"),
        ("hash sets.svm --out a.npz --family minhash", "line 2 is an empty set"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(line, message):
    with pytest.raises(InputError, match=message):
        run(line)
    assert not list(Path().glob("*.npz*"))
