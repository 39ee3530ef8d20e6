"""Command lines and calls whose output a release pins. Each tour runs in order, in its own folder.

A release's file names the steps by their text, so add steps and never reword one. This runs under
every release, and so imports only what all of them have.
"""

import json
import shutil
import sys
import time
from contextlib import chdir
from pathlib import Path

import numpy as np
from typer.testing import CliRunner

import slsi
from slsi.scripts.commands.main import build

RELEASED = Path(__file__).parents[1] / "released"
LINK, DEDUPE = "link a.csv b.csv --id-column id", "dedupe a.csv --id-column id"
GOLDEN = (
    f"{LINK} --threshold 0.6",
    f"{DEDUPE} --threshold 0.6",
    f"{LINK} --threshold 0.5 --many --weights name=2 --truth truth.csv",
)
"""Their pairs and scores are pinned too."""
JOBS = {
    "slsi.search": lambda: slsi.search(np.eye(3), np.eye(3), top=1, k=1, release_scores=True),
    "slsi.link": lambda: slsi.link(
        "a.csv", "b.csv", id_column="id", one_to_one=False, weights={"name": 2}, truth="truth.csv"
    ),
    "slsi.dedupe": lambda: slsi.dedupe("a.csv", id_column="id", truth=[("a1", "a7")]),
    "slsi.audit": lambda: slsi.audit("blobs.csv", probes=20, sweeps=False, bits=128, k=1),
    "slsi.tune": lambda: slsi.tune("blobs.csv", min_recall=0.5, probes=20, k=3, bits=512),
}
TOURS = {
    "local": (
        "inspect points.csv",
        "inspect a.csv --id-column id --fields",
        "hash points.csv --out codes.npz",
        "plan",
        "plan --sealed",
        "run --list",
        "run slsi-search --show",
        "reproduce --list",
    ),
    "search": ("search points.csv points.csv",),
    "cluster": (
        "cluster init home --like points.csv --release-scores --query-budget 100",
        "cluster up home --detach",
        "enroll home points.csv",
        "query home points.csv",
        "cluster status home",
        "cluster groups home",
        "cluster budget home",
        "delete home 0 absent",
        "cluster issue home guest --out guest",
        "cluster clients home",
        "cluster revoke home guest",
        "cluster renew home",
        "cluster backup home --out safe",
        "cluster down home",
        "cluster restore again safe/index-backup.zip safe/helper-backup.zip",
    ),
    "sealed": (
        "cluster init home --like points.csv --sealed --release-scores",
        "cluster up home --detach",
        "enroll home points.csv",
        "query home points.csv --threshold 0.95",
        "cluster status home",
        "cluster lost home",
        "delete home --all",
        "cluster compact home",
        "cluster down home",
    ),
    "hosts": (  # no server is started, so nothing binds or calls these addresses
        "cluster init-index index --like points.csv --address 127.0.0.1:20001",
        "cluster init-helper helper index/card.json --address 127.0.0.1:20002",
        "cluster join index helper/card.json",
        "cluster request guest guest",
        "cluster issue index guest --request guest/request.json --out index.grant",
        "cluster issue helper guest --request guest/request.json --out helper.grant",
        "cluster accept guest index.grant helper.grant",
    ),
    "linking": GOLDEN[:2],
    "slow-linking": GOLDEN[2:],
    "slow-jobs": ("slsi.search", "slsi.link", "slsi.dedupe"),
    "slow-search": ("search points.csv points.csv --sealed",),
    "slow-audit": (
        "slsi.audit",
        "audit blobs.csv --out report --probes 20 --no-sweeps --bits 128 --k 1",
        "audit blobs.csv --out sealed --probes 20 --no-sweeps --sealed",
    ),
    "slow-tune": ("slsi.tune", "tune blobs.csv --min-recall 0.5 --probes 20 --k 3 --bits 512"),
    "slow-bench": (
        "bench index --records 2000 --queries 20",
        "bench blackbox --dim 16 --batch 8 --repeats 1",
        "bench sealed --records 64 --dim 8 --queries 4 --repeats 1",
        "bench sketch --sets 20 --items 20 --repeats 1",
        "bench garbling --batch 8 --repeats 1",
        "bench paillier --rows 20 --bits 16 --dim 4 --key-bits 512 --insecure --baseline-rows 2",
        "bench flood --clients 1 --calls 1",
    ),
    "slow-experiments": (
        "run slsi-clustering",
        "reproduce dp-oph-figure-1 --quick",
        "cluster drill --kills 1 --clients 1",
        "demo",
    ),
}
VARYING = {"cost.bytes", "cost.rounds", "protocol.bytes", "advice.keywords", "endings", "_by_phase"}
"""Below a path that ends so, the keys depend on what happened in the run."""


def take(name, folder, offered=lambda step: True):
    """What each step of a tour gave, as JSON."""
    (folder / "points.csv").write_text("x,y,z\n1,2,3\n-3,1,0\n0,-4,1\n")
    rng = np.random.default_rng(0)
    blobs = np.tile(rng.normal(size=(20, 16)), (12, 1)) + 0.1 * rng.normal(size=(240, 16))
    np.savetxt(folder / "blobs.csv", blobs, delimiter=",")
    for file in RELEASED.glob("*.csv"):
        shutil.copy(file, folder)
    found = {}
    with chdir(folder):
        try:
            for step in filter(offered, TOURS[name]):
                start = time.monotonic()
                found[step] = _attributes(JOBS[step]()) if step in JOBS else _printed(step)
                print(f"{time.monotonic() - start:5.1f} s  {step}", file=sys.stderr)
        finally:
            if Path("home").exists():
                _printed("cluster down home")
    return found


def _attributes(result):
    return {name: getattr(result, name) for name in result.as_json()}


def _printed(line):
    words = line.split()
    done = CliRunner().invoke(build(words[0]), [*words, "--json"], catch_exceptions=False)
    assert done.exit_code == 0, f"{line}: {done.output}"
    return json.loads(done.stdout)


def keys(value, prefix=""):
    """Each key, by its dotted path. The items of a list share the list's path."""
    found = set()
    if isinstance(value, list | tuple):
        found = found.union(*(keys(item, prefix) for item in value))
    elif isinstance(value, dict):
        for key, item in value.items():
            found.add(path := f"{prefix}{key}")
            if not path.endswith(tuple(VARYING)):
                found |= keys(item, f"{path}.")
    return found
