"""The benchmarks run, and their figures add up. How fast they are is not a test."""

import numpy as np
import pytest

from slsi.proto.wire import relay
from slsi.protocol import InputError, Parameters
from slsi.scripts.bench import blackbox
from support.clusters import slsi
from support.operators import run


def test_the_index_is_compared_at_the_recall_asked_for():
    sizes = ["--records", 500, "--records", 40_000]
    result = run("bench", "index", *sizes, "--queries", 400, "--agreement", 0.9)
    small, large = result["runs"]
    assert (small["plan"]["method"], small["recall"]) == ("scan", 1)
    assert large["plan"]["method"] == "tables"
    assert 0.95 - 4 * np.sqrt(0.05 * 0.95 / 400) < result["recall"] == large["recall"]
    assert result["speedup"] == pytest.approx(large["flat_seconds"] / large["seconds"])
    assert 80 ** result["growth_exponent"] == pytest.approx(large["seconds"] / small["seconds"])


def test_the_index_takes_real_fingerprints(tmp_path):
    np.save(tmp_path / "x.npy", np.random.default_rng(0).normal(size=(70, 8)))
    run("hash", tmp_path / "x.npy", "--out", tmp_path / "x.npz", "--bits", 64)
    result = run("bench", "index", "--fingerprints", tmp_path / "x.npz", "--queries", 20)
    assert (result["records"], result["bits"]) == (70, 64)
    assert "multiple of 8" in slsi("bench", "index", "--bits", 77, status=2).stderr


def test_garbling_sends_two_blocks_an_and():
    assert run("bench", "garbling", "--batch", 8, "--repeats", 1)["bytes_per_and"] == 32


def test_the_black_box_hashes_sets_from_a_file(tmp_path):
    (tmp_path / "sets.svm").write_text("".join(f"1 {n}:1 {n + 3}:1\n" for n in range(1, 9)))
    options = ["--family", "minhash", "--bits", 16, "--k", 2, "--repeats", 20]
    result = run("bench", "blackbox", "--data", tmp_path / "sets.svm", *options)
    assert (result["batch"], result["cost"]["records"]) == (8, 160)
    assert 0 < result["aes_share"] < 1
    assert "--data" in slsi("bench", "blackbox", *options, status=2).stderr


def test_the_black_box_runs_through_a_shaped_link(monkeypatch):
    delayed = []
    arrival = relay._Wire.arrival
    monkeypatch.setattr(relay._Wire, "arrival", lambda w, n: delayed.append(n) or arrival(w, n))
    monkeypatch.setattr(blackbox, "SINGLE_QUERIES", 2)
    parameters, records = Parameters.choose(dim=8, bits=64, k=2), np.eye(8)
    result = blackbox.run(parameters, records, 8, 1, [], "lan")
    assert sum(delayed) > 2 * 8 * result["bytes_per_record"]  # the warm-up and the timed call
    with pytest.raises(InputError, match="lan or wan"):
        blackbox.run(parameters, records, 8, 1, [], "dsl")
