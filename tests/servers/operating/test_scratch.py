"""What a killed process leaves is swept, and nothing else is."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile

import pytest

from slsi.servers.operating.local import LocalCluster
from slsi.servers.operating.provision import init_cluster
from slsi.servers.operating.scratch import Scratch, sweep
from slsi.servers.party import LocalParty
from slsi.servers.runtime.folder import ServerFolder
from support.operators import PARAMETERS

# The servers are not the point, so the child makes the folders and starts nothing. It forks
# before it has threads, which this process cannot promise.
CHILD = """
import os, signal, sys
from slsi.servers.operating.local import LocalCluster
from slsi.servers.party import LocalParty
LocalCluster.start = LocalParty.start = lambda self: None
LocalCluster.stop_own = LocalParty.stop = lambda self: print("stopped", flush=True)
with LocalCluster(dim=16, bits=128, k=1), LocalParty("none", "party", {}):
    if not os.fork():
        sys.exit()
    os.wait()
    print("forked", flush=True)
    sys.stdin.read()
"""


def left(parent, prefix="slsi-"):
    """A folder as a killed process leaves it: with a file, and no lock."""
    with Scratch(parent, prefix) as path:
        pass
    path.mkdir()
    (path / "secret").touch()
    return path


def test_a_fork_leaves_the_folders_alone_and_the_next_run_sweeps_a_killed_ones(tmp_path):
    with subprocess.Popen(
        [sys.executable, "-c", CHILD],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, "TMPDIR": str(tmp_path)},
    ) as child:
        assert child.stdout.readline() == b"forked\n"
        sweep(tmp_path, "slsi-")
        assert len(list(tmp_path.glob("slsi-*/*/seed-share.json"))) == 2
        assert len(list(tmp_path.glob("slsi-*/server.key"))) == 1
        child.send_signal(signal.SIGKILL)
        child.wait()
    with Scratch(tmp_path) as new:
        assert list(tmp_path.glob("slsi-*")) == [new]
    assert not new.exists()


@pytest.mark.parametrize(
    "make", [lambda: LocalCluster(PARAMETERS), lambda: LocalParty("none", "party", {})]
)
def test_each_throwaway_server_sweeps(make, tmp_path, monkeypatch):
    stale, made = left(tmp_path), make()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(made, "start", lambda: None)
    with made:
        assert not stale.exists()
    assert not list(tmp_path.glob("slsi-*"))


def test_what_is_in_doubt_stays(tmp_path, monkeypatch):
    place, elsewhere = tmp_path / "tmp", tmp_path / "elsewhere"
    place.mkdir()
    with Scratch(place) as link, Scratch(place) as empty, Scratch(place) as live:
        pass
    stale = left(place)
    kept = [shutil.copytree(stale, path) for path in (elsewhere, place / f"{stale.name}.copy")]
    kept.append(shutil.copytree(stale, place / "slsi-abcd1234"))
    link.symlink_to(elsewhere)
    empty.mkdir()
    (live / "helper").mkdir(parents=True)
    with ServerFolder(live / "helper").claimed():
        with monkeypatch.context() as patch:
            patch.setattr(os, "geteuid", lambda: stale.stat().st_uid + 1)
            sweep(place, "slsi-")
        assert stale.exists()
        sweep(place, "slsi-")
    assert not stale.exists() and empty.exists() and live.exists()
    assert all((path / "secret").exists() for path in (*kept, link))


def test_a_killed_init_does_not_block_the_next(tmp_path):
    (tmp_path / "cluster").mkdir()
    stale = left(tmp_path / "cluster", ".init-")
    init_cluster(tmp_path / "cluster", PARAMETERS)
    assert not stale.exists() and (tmp_path / "cluster" / "index").is_dir()
