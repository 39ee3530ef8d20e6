"""The commands that make and query a sealed cluster, and those that cannot work on one."""

import numpy as np
import pytest

from slsi.protocol import InputError
from slsi.servers.operating.provision import free_address
from support.operators import run, running

POINTS = np.array([[0.0, 1.0], [0.0, 1.5], [4.0, 0.0]])


@pytest.fixture(autouse=True)
def world(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("points.npy", POINTS)


def test_two_hosts_search_sealed_and_a_query_sets_its_radius(tmp_path):
    options = "--like", "points.npy", "--sealed", "--family", "l2", "--radius", 1
    run("cluster", "init-index", "a", "--address", free_address(), *options)
    made = run("cluster", "init-helper", "b", "a/card.json", "--address", free_address())
    assert made["parameters"]["sealed"]
    run("cluster", "join", "a", "b/card.json")
    run("cluster", "request", "app", "app")
    for server in "ab":
        run("cluster", "issue", server, "app", "--request", "app/request.json", "--out", server * 2)
    run("cluster", "accept", "app", "aa", "bb")
    with running(tmp_path / "a", tmp_path / "b"):
        run("enroll", "app", "points.npy")
        for server in "ab":
            run("cluster", "backup", server, "--out", "safe")
    run("cluster", "restore", "c", "safe/index-backup.zip")
    run("cluster", "restore", "d", "safe/helper-backup.zip")
    with running(tmp_path / "c", tmp_path / "d"):
        assert run("query", "app", "points.npy")["results"] == [["0", "1"], ["1", "0"], ["2"]]
        for flag in ("--radius", "--threshold"):
            assert run("query", "app", "points.npy", flag, 0.25)["results"] == [["0"], ["1"], ["2"]]
        with pytest.raises(InputError, match="no looser"):
            run("query", "app", "points.npy", "--radius", 2)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("cluster init new --like points.npy --sealed --scheduler 127.0.0.1:1", "--scheduler is"),
        ("hash points.npy --out new --sealed", "no fingerprints"),
        ("cluster groups sealed", "cannot see which records"),
        ("query sealed points.npy --radius 1", "for L2 clusters"),
        ("cluster compact plain", "only a sealed cluster"),
    ],
)
def test_what_cannot_work_says_why(tmp_path, words, cause):
    run("cluster", "init", "sealed", "--like", "points.npy", "--sealed")
    run("cluster", "init", "plain", "--like", "points.npy")
    with pytest.raises(InputError, match=cause):
        run(*words.split())
    assert not (tmp_path / "new").exists()
