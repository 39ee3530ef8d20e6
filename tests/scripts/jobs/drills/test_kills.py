"""The kill drill, and that its checks can fail."""

import os
import shutil
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from slsi.protocol import SlsiError
from slsi.scripts.jobs.drills import kills as drill
from slsi.scripts.jobs.drills.kills import Batch, check_store
from slsi.servers.operating import cluster
from slsi.servers.operating.processes import Child
from support import traced_server
from support.operators import run

OLD, NEW = np.array([[1], [2]]), np.array([[3], [4]])


@pytest.fixture(scope="module")
def drilled(tmp_path_factory):
    """The outcome of a short drill, and what each server's processes wrote in their trace."""
    kept, read = tmp_path_factory.mktemp("drill") / "cluster", drill._stored

    def keeping(running):
        shutil.copytree(running.path, kept)
        return read(running)

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(Path(traced_server.__file__).parents[1]), os.pathsep)
        patch.setattr(cluster, "Child", lambda _, *rest: Child(traced_server.__name__, *rest))
        patch.setattr(drill, "_stored", keeping)
        outcome = run("cluster", "drill", "--kills", 2, "--seed", 2)
    files = [kept / role / traced_server.TRACE for role in ("index", "helper")]
    return outcome, [[line.split() for line in file.read_text().splitlines()] for file in files]


def test_kills_under_eight_clients_lose_nothing(drilled):
    outcome, _ = drilled
    assert outcome["ok"] and set(outcome["faults"].values()) == {0}
    assert outcome["work"]["clients"] == 8 and min(outcome["work"].values()) > 0


def test_no_ot_key_or_counter_is_used_twice_across_restarts(drilled):
    for trace in drilled[1]:
        for wanted in ("key", "seed"):
            used = [(pid, digest) for pid, kind, digest, *_ in trace if kind == wanted]
            assert len({pid for pid, _ in used}) > 1
            assert len({digest for _, digest in used}) == len(used)
        for wanted in ("counters", "tweaks"):
            spans = defaultdict(list)
            for _, kind, key, first, count in trace:
                if kind == wanted:
                    spans[key].append((int(first), int(first) + int(count)))
            steps = [(a, b) for used in spans.values() for a, b in pairwise(sorted(used))]
            assert steps and all(a[1] <= b[0] for a, b in steps)


@pytest.mark.parametrize(
    ("possible", "stored", "faults"),
    [
        ([OLD], {"a": 1, "b": 2}, {}),
        ([None, OLD], {}, {}),
        ([OLD, NEW], {"a": 3, "b": 4}, {}),
        ([OLD], {"a": 1}, {"lost_records": 1}),
        ([OLD, NEW], {}, {"lost_records": 2}),
        ([None, OLD], {"a": 1}, {"half_written_requests": 1}),
        ([OLD, NEW], {"a": 3, "b": 2}, {"half_written_requests": 1}),
        ([NEW], {"a": 1, "b": 4}, {"changed_fingerprints": 1}),
        ([None], {"a": 1, "c": 9}, {"stray_records": 2}),
    ],
)
def test_the_check_finds_each_kind_of_fault(possible, stored, faults):
    codes = {name: bytes([value]) for name, value in stored.items()}
    found = check_store([Batch(["a", "b"], possible)], codes, lambda r: r.astype(np.uint8))
    assert {name: count for name, count in found.items() if count} == faults


def test_a_fault_fails_the_command(monkeypatch):
    monkeypatch.setattr(
        drill, "run_drill", lambda *_: drill.Outcome({}, {"lost_records": 1}, [], 0)
    )
    with pytest.raises(SlsiError, match="lost records"):
        run("cluster", "drill")
