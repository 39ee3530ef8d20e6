"""Linkage through real servers."""

import csv
import json

import numpy as np
import pandas as pd
import pytest

from slsi import InputError, dedupe, link
from slsi.scripts.scenarios.people import invent, retyped
from slsi.scripts.scenarios.runner import run_script
from slsi.scripts.scenarios.script import read_script
from support.operators import invoke, run, running

TRUE = {(str(row), f"b{row}") for row in range(30, 60)}
THEIRS = "first_name,last_name,date_of_birth,street,city"


@pytest.fixture
def files(tmp_path):
    rng = np.random.default_rng(2)
    people = invent(90, rng)
    a, b = tmp_path / "a.csv", tmp_path / "b.csv"
    pd.DataFrame(people[:60]).to_csv(a, index=False)
    pd.DataFrame([retyped(person, rng) for person in people[30:]]).to_csv(b, index=False)
    return a, b


def make(cluster, like, *more):
    invoke("cluster", "init", cluster, "--like", like, "--id-column", "id", "--fields", *more)


def test_two_organisations_link_with_scores(files, tmp_path):
    (a, b), cluster, theirs = files, tmp_path / "cluster", tmp_path / "registry"
    make(cluster, a, "--sealed", "--threshold", 0.45, "--release-scores", "--weights", "surname=2")
    invoke("cluster", "issue", cluster, "registry", "--out", theirs)
    with running(cluster):
        with pytest.raises(InputError, match="holds no records"):
            link(theirs, b)
        invoke("enroll", cluster, a)
        found = run("link", theirs, b, "--columns", THEIRS, "--sealed")
        assert {(x, y) for x, y, _ in found["pairs"]} == TRUE
        for options, message in [
            ({"threshold": 0.3}, "no threshold under 0.45"),
            ({"sealed": False}, "settled"),
            ({"weights": "city=3"}, "settled"),
            ({"truth": TRUE}, "both files"),
        ]:
            with pytest.raises(InputError, match=message):
                link(theirs, b, **options)
        # A column that is not compared has no say in the threshold.
        own = pd.read_csv(a).head(8)
        plain, wider = (
            link(theirs, t) for t in (own, own.assign(note="the same long remark " * 9))
        )
        assert len(plain.pairs) == 8
        assert (plain.threshold, plain.pairs) == (wider.threshold, wider.pairs)


def test_without_scores_the_best_match_is_asked_for(files, tmp_path):
    (a, b), cluster, out = files, tmp_path / "cluster", tmp_path / "out.csv"
    make(cluster, a, "--sealed", "--threshold", 0.65)
    with running(cluster):
        invoke("enroll", cluster, a)
        asked = run("query", cluster, b, "--top", 1, "--out", out)
        with pytest.raises(InputError, match="--release-scores"):
            link(cluster, b)
    assert "'city' stands for 'town'" in asked["warnings"]
    rows = list(csv.DictReader(out.read_text("utf-8-sig").splitlines()))
    assert {(row["id"], row["query"]) for row in rows if row["id"]} == TRUE
    assert "score" not in rows[0]


def test_the_profile_holds_only_names_and_weights(files, tmp_path):
    blank = tmp_path / "blank.csv"
    blank.write_text("id,given_name,surname,born,address,town\n1,x,x,x,x,x\n")
    schemas = []
    for like in (files[0], blank):
        make(tmp_path / like.stem, like, "--sealed", "--weights", "surname=2")
        profile = json.loads((tmp_path / like.stem / "profile/profile.json").read_text())
        schemas.append(profile["data_schema"])
    assert schemas[0] == schemas[1]
    assert schemas[0]["fields"][1] == {"name": "surname", "weight": 2}


def test_dedupe_prints_groups_and_the_truth(tmp_path):
    file, truth = tmp_path / "firms.csv", tmp_path / "truth.csv"
    file.write_text("id,name\n[red],Acme Ltd.\nb,Zenith plc\nc,ACME LTD\n")
    truth.write_text("[red],c\n")
    shown = invoke("dedupe", file, "--id-column", "id", "--truth", truth, "--threshold", 1).stdout
    assert "[red], c" in shown and "1.000" in shown


def test_fingerprints_find_the_same_groups():
    assert dedupe(["Acme Ltd.", "Zenith plc", "ACME LTD"], sealed=False).groups == [["0", "2"]]


def test_the_scenario_refuses_other_data(files):
    with pytest.raises(InputError, match="invented people"):
        run_script(read_script("two-organisations"), {"file": str(files[0]), "fields": True})


def test_the_servers_give_the_pairs_of_the_clear_reference(files, request):
    served = [link(*files, id_column="id", model=model) for model in ("fellegi-sunter", "cosine")]
    request.getfixturevalue("clear")
    for found in served:
        clear = link(*files, id_column="id", model=found.model)
        assert found.cost["bytes_per_record"] > 0 == clear.cost["bytes_per_record"]
        assert sorted(found.pairs) == [
            [a, b, pytest.approx(score, abs=0.002)] for a, b, score in sorted(clear.pairs)
        ]
        assert len(TRUE & {(a, b) for a, b, _ in found.pairs}) >= 27  # three have swapped names


def test_text_with_boilerplate_gets_its_threshold_from_decoys(tmp_path):
    """Shuffled rows would share the long terms, and so put the threshold at 0.9."""
    rng, cluster, file = np.random.default_rng(5), tmp_path / "cluster", tmp_path / "goods.csv"
    words = [person["surname"] for person in invent(300, rng)]
    titles = [" ".join(rng.choice(words, rng.integers(3, 9))) for _ in range(40)]
    pd.DataFrame({"title": titles, "terms": "n/a"}).to_csv(file, index_label="id")
    make(cluster, file, "--sealed", "--threshold", 0.3, "--release-scores")
    ours = {
        "id": range(40),
        "title": titles,
        "terms": ["sent free within thirty working days"] * 40,
    }
    with running(cluster):
        invoke("enroll", cluster, file)
        found = link(cluster, pd.DataFrame(ours))
    assert len(found.pairs) == 40 and all(a == b for a, b, _ in found.pairs)


def test_a_file_meets_itself_in_tables():
    people = invent(100, np.random.default_rng(4))
    found = dedupe([*people, people[7] | {"id": "again"}], id_column="id", tables=True)
    assert found.tables and found.groups == [["7", "again"]]


@pytest.mark.parametrize("scores", [True, False])
def test_a_profile_of_sealed_tables_meets_every_file_but_its_own(files, tmp_path, scores):
    cluster, ours, third = (tmp_path / name for name in ("cluster", "ours", "third"))
    make(cluster, files[0], "--tables", *["--release-scores"] * scores)
    for profile in (ours, third):
        invoke("cluster", "issue", cluster, profile.name, "--out", profile)
    own = pd.read_csv(files[0]).tail(20).assign(id=lambda rows: "m" + rows.id.astype(str))
    own.to_csv(mine := tmp_path / "mine.csv", index=False)
    true = [[str(row), f"m{row}"] for row in range(40, 60)]
    with running(cluster):
        invoke("enroll", ours, mine)
        with pytest.raises(InputError, match="no records of others"):
            link(ours, mine)
        invoke("enroll", cluster, files[0])
        found = run("link", ours, mine)
        assert sorted(pair[:2] for pair in found["pairs"]) == true
        assert (found["model"], found["rows"]) == ("fellegi-sunter", [60, 20])
        assert all((score is not None) == scores for _, _, score in found["pairs"])
        twice = link(ours, pd.concat([own, own.head(1).assign(id="again")]))
        assert len(twice.pairs) == (20 if scores else 19)
        assert any("--many shows all" in warning for warning in twice.warnings)
        with pytest.raises(InputError, match="'must_agree' was settled"):
            link(ours, mine, must_agree="town")
        invoke("enroll", third, files[0])
        both = link(ours, mine)
    assert len(both.pairs) == 40 and both.owners.count("third") == 20
