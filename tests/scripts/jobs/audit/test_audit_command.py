import csv
import json
import re

import numpy as np
import pytest

from slsi.protocol import InputError, Parameters
from slsi.scripts.common.charts import check_path
from slsi.scripts.jobs.audit.run import Plan, run_audit
from slsi.scripts.trials.settings import label, settings
from support.audits import DIGITS, LABELS
from support.clusters import slsi, slsi_json

COLUMN = "<script>alert(1)</script>"
PLUGIN = """
from slsi.clients.adversaries import Attack, Rebuild

class Nearest(Attack):
    name, party, question = "nearest known", "index", Rebuild
    summary = "Copies the known record with the nearest fingerprint."

    def guess(self, view, question):
        codes = view.stored[question.targets, None]
        return view.known[view.agreement(codes, view.known_codes).argmax(axis=1)]
"""


@pytest.fixture(autouse=True)
def _inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_an_audit_of_plain_simhash_on_digits(tmp_path):
    with (tmp_path / "digits.csv").open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["name", COLUMN, *(f"p{n}" for n in range(64))])
        table.writerows([f"<img src={n}>", LABELS[n], *DIGITS[n]] for n in range(400))
    (tmp_path / "mine.py").write_text(PLUGIN)
    flags = ["--id-column", "name", "--exclude", COLUMN, "--sensitive", COLUMN]
    flags += ["--family", "plain-simhash", "--bits", 128, "--probes", 200, "--attack", "mine.py"]
    result = slsi_json("audit", "digits.csv", "--out", "out", *flags)
    found = {entry["name"]: entry for entry in result["attacks"]}
    assert result == json.loads((tmp_path / "out/report.json").read_text())
    assert all(
        found[name]["leaks"] for name in ("known records", "sensitive column", "nearest known")
    )
    assert not found["helper alone"]["leaks"] and found["collusion"]["score"] > 0.9999
    for entry in found.values():
        assert entry["low"] <= entry["score"] <= entry["high"]
        assert entry["leaks"] == (entry["low"] > entry["baseline"])
    assert result["live"]["checked_fingerprints"] > result["data"]["enrolled"]
    assert result["live"]["equal_searches"] == result["live"]["checked_searches"]
    assert all(point["leakage"] > 0.5 for point in result["projections"].values())
    assert len(result["projections"]) == 2
    assert result["utility"]["recall"] > 0.9
    kinds = [step["kind"] for step in result["advice"]]
    assert kinds[:2] == ["sealed", "tables"] and sorted(kinds[2:]) == ["lookups", "present"]
    page = (tmp_path / "out/report.html").read_text()
    assert "<script" not in page and "&lt;script&gt;" in page and "&lt;img src=" in page
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:"}
    assert page.count("<img ") == 4


@pytest.mark.parametrize(
    ("rows", "plugin", "message"),
    [
        (40, PLUGIN, "too few for a verdict"),
        (200, "x = 1", "defines no"),
        (200, "(", "cannot load"),
    ],
)
def test_bad_input(tmp_path, rows, plugin, message):
    np.save("few.npy", DIGITS[:rows])
    (tmp_path / "mine.py").write_text(plugin)
    assert message in slsi("audit", "few.npy", "--out", "o", "--attack", "mine.py", status=2).stderr


def test_a_bad_scheduler_is_found_before_the_records_are_looked_at():
    with pytest.raises(InputError, match="not a scheduler's address"):
        run_audit(Parameters.choose(dim=64), DIGITS[:1], Plan(scheduler="nonsense://127.0.0.1"))


def test_tune_recommends_the_least_leaky_setting_that_holds_up(tmp_path):
    np.save("digits.npy", DIGITS[:800])
    flags = ["digits.npy", "--bits", 1024, "--combiner", "xor", "--probes", 0]
    result = slsi_json("tune", *flags, "--min-recall", 0.8, "--plot", "frontier.svg")
    best, by_k = result["recommended"], {p["parameters"]["k"]: p for p in result["tried"]}
    assert best["held_out"]["recall"] >= 0.8 and best["k"] > 1
    assert best["leakage"] < by_k[1]["leakage"] and not by_k[11]["separates"]
    assert result["frontier"] == sorted(result["frontier"], key=lambda point: point["recall"])
    assert (tmp_path / "frontier.svg").stat().st_size
    done = slsi("tune", *flags, "--k", 5, "--min-recall", 1, "--json", status=1)
    assert json.loads(done.stdout)["recommended"] is None and "none of the" in done.stderr


def test_a_recommendation_repeats_the_options_that_were_fixed():
    given = {"projection": "dense", "recall": 0.99, "release_scores": True}
    flags = label(Parameters.choose(dim=8, **given).flat(), given)
    assert flags.endswith("--threshold 0.9 --projection dense --recall 0.99 --release-scores")


@pytest.mark.parametrize("name", ["frontier.txt", "nowhere/frontier.png"])
def test_a_plot_that_cannot_be_written_is_refused_at_once(tmp_path, name):
    with pytest.raises(InputError, match="cannot write the plot"):
        check_path(tmp_path / name)


def test_tune_folds_items_into_the_universe_that_its_flags_would_give():
    given = {"family": "minhash", "fold_items": True}
    start = Parameters.choose(**given)
    assert {tried.family.universe for tried in settings(start, given, 16)} == {1024}
