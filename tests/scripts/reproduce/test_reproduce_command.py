import importlib
import json

import pytest

from slsi.protocol.errors import InputError
from slsi.scripts.reproduce import EXPERIMENTS, choose, reproduce
from slsi.scripts.reproduce.setup import Setup
from support.clusters import slsi, slsi_json
from support.operators import run


def test_every_listed_experiment_exists():
    names = [entry["name"] for entry in run("reproduce", "--list")["experiments"]]
    assert names == list(EXPERIMENTS)
    for name in names:
        module = importlib.import_module(f"slsi.scripts.reproduce.{EXPERIMENTS[name].module}")
        assert callable(module.run)


def test_missing_data_is_named_before_anything_is_written(tmp_path):
    done = slsi("reproduce", "xor-table-1", "--out", tmp_path / "out", status=2)
    assert "Quora" in done.stderr and "is_duplicate" in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("name", "message"), [("figure-9", "choose from"), ("dp-oph-figure-1", "leave out --data")]
)
def test_a_wrong_request_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        choose(name, has_data=True)


def test_a_run_writes_its_files_and_follows_its_seed(tmp_path, monkeypatch):
    name = "universal-figure-3"
    result = slsi_json("reproduce", name, "--quick", "--seed", 4, "--out", tmp_path)
    assert result == json.loads((tmp_path / f"{name}.json").read_text())
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    rows = result["tables"][0]["rows"]
    for _, slope, theory, _, far in rows:  # 150 near pairs of 256 bits: an error of 1.5%
        assert slope["value"] == pytest.approx(theory, rel=0.06)
        assert far["value"] == pytest.approx(0.5, abs=0.02)

    schedulers = []

    def here(what, trial, cases, scheduler):
        schedulers.append(scheduler)
        return list(map(trial, cases))

    monkeypatch.setattr("slsi.scripts.reproduce.setup.spread", here)
    same, other = (
        reproduce(name, Setup(quick=True, seed=seed, scheduler="theirs")).tables[0].rows[0][1].value
        for seed in (4, 5)
    )
    assert same == pytest.approx(rows[0][1]["value"], abs=1e-12) and other != same
    assert schedulers == ["theirs"] * 2
