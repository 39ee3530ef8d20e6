"""The `slsi` command, run as a user runs it."""

import shlex
import shutil
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest

from support.clusters import SLSI, at_cosine, is_running, slsi, slsi_json, wait_until

RECORDS = np.random.default_rng(0).normal(size=(30, 40))
QUERIES = at_cosine(np.random.default_rng(1), RECORDS[:5], 0.97)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("db.npy", RECORDS)
    np.savetxt("queries.csv", QUERIES, delimiter=",")
    return tmp_path


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", *SLSI[1:], "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "search" in done.stdout
    assert not any(name in done.stderr for name in ("numpy", "grpc", "numba", "sklearn"))


def test_search(files):
    result = slsi_json("search", "db.npy", "queries.csv", "--combiner", "table")
    assert result["results"] == [[str(row)] for row in range(5)]
    assert result["cost"]["records"] == 35
    assert {"input", "projection", "sign", "combine"} < set(
        result["cost"]["bytes"]["index->helper"]
    )


def test_a_cluster_from_init_to_down(files):
    slsi("cluster", "init", "c", "--like", "db.npy")
    shutil.copytree("c/profile", "alone")
    assert "is down" in slsi("enroll", "alone", "db.npy", status=1).stderr
    try:
        slsi("cluster", "up", "c", "--detach")
        assert slsi_json("enroll", "alone", "db.npy")["enrolled"] == 30
        assert slsi_json("delete", "c", "1", "nobody") == {"deleted": 1, "missing": ["nobody"]}
        assert slsi_json("query", "alone", "queries.csv")["results"] == [
            ["0"],
            [],
            ["2"],
            ["3"],
            ["4"],
        ]
        assert "(none)" in slsi("query", "c", "queries.csv").stdout
        assert "already runs" in slsi("serve", "c/helper", status=1).stderr
        status = slsi_json("cluster", "status", "c")
    finally:
        slsi("cluster", "down", "c")
    assert status["records"] == 29
    assert all(server["healthy"] for server in status["servers"].values())
    assert not any(is_running(server["pid"]) for server in status["servers"].values())


def spoilt(value):
    records = RECORDS.copy()
    records[17] = value
    return records


@pytest.mark.parametrize(
    ("queries", "flags", "message"),
    [
        (spoilt(np.nan), [], "NaN"),
        (spoilt(np.inf), [], "infinit"),
        (spoilt(0), [], "zero vector"),
        (RECORDS[:, :7], [], "40"),
        (None, [], "empty"),
        (RECORDS, ["--combiner", "table", "--k", "13"], "up to 12"),
        (RECORDS, ["--threshold", "1.5"], "between 0 and 1"),
        (RECORDS, ["--family", "simhsh"], "no family"),
    ],
)
def test_bad_input_gets_one_message(files, queries, flags, message):
    (files / "bad.npy").touch()
    if queries is not None:
        np.save("bad.npy", queries)
    done = slsi("search", "db.npy", "bad.npy", *flags, "--json", status=2)
    (error,) = (line for line in done.stderr.splitlines() if not line.startswith("read "))
    assert message in error
    assert done.stdout == ""


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_search_leaves_no_process(files, how, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(files))
    np.save("large.npy", np.random.default_rng(0).normal(size=(50_000, 40)))
    # A runner in the background ignores SIGINT, and its children would inherit that.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    command = subprocess.Popen([*SLSI, "search", "large.npy", "db.npy"], stderr=subprocess.PIPE)
    signal.signal(signal.SIGINT, before)

    def is_enrolling():
        assert command.poll() is None, command.stderr.read()
        return any(f.stat().st_size > 100_000 for f in files.glob("slsi-*/index/*-wal"))

    try:
        wait_until(is_enrolling)
        servers = [child.pid for child in psutil.Process(command.pid).children()]
    finally:
        command.send_signal(how)
        errors = command.communicate()[1]
    assert len(servers) == 2 and b"Traceback" not in errors
    wait_until(lambda: not any(map(is_running, servers)))
    if how == signal.SIGINT:
        assert command.returncode == 130 and not list(files.glob("slsi-*"))


def test_bench_blackbox_compares_with_the_peer_that_it_ran():
    peer = shlex.join([sys.executable, "-c", """print('{"batch": 8, "items_per_s_median": 4}')"""])
    result = slsi_json("bench", "blackbox", "--batch", 8, "--repeats", 20, "--peer", peer)
    assert result["versus"] == peer
    assert result["speedup"] == pytest.approx(result["records_per_second"] / 4)
    assert 150_000 < result["bytes_per_record"] < 200_000
