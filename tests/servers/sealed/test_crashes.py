"""A failure at each step of each change loses no record, and sends no pad twice."""

import itertools
import logging
import threading
from contextlib import suppress

import numpy as np
import pytest

from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ClusterError, SlsiError
from slsi.protocol.sealed.products import OpenBlock
from slsi.servers.sealed import keeping
from slsi.servers.sealed.blocks import BlockFile
from slsi.servers.sealed.ledger import Ledger
from support.sealed_servers import DIM, copy_store, unsealed

STEPS = {
    BlockFile: ("create", "write", "erase", "destroy"),
    Ledger: ("mark_used", "change", "mark_destroyed", "forget"),
}
RECORDS = np.eye(DIM)[:4]
CHANGES = {
    "enrol": (lambda c: c.client.enroll(RECORDS[2:3], ["c"]), {"a": 0, "b": 1, "c": 2}),
    "replace": (lambda c: c.client.enroll(RECORDS[2:3], ["a"]), {"a": 2, "b": 1}),
    "delete": (lambda c: c.client.delete(["a"]), {"b": 1}),
    "move": (lambda c: c.compact(), {"a": 0, "b": 1}),
}


class Disks:
    """Calls `before(role, step)` ahead of each write of either server, one write at a time."""

    def __init__(self, cluster, patch):
        self.before, self.lock = None, threading.RLock()
        for kind, names in STEPS.items():
            for name in names:
                patch.setattr(kind, name, self._watched(getattr(kind, name), cluster.path))

    def _watched(self, step, home):
        def watched(owner, *arguments):
            path = getattr(owner, "path", None) or owner._path
            with self.lock:
                if self.before and path.is_relative_to(home):
                    self.before(Role(path.relative_to(home).parts[0]), step.__name__)
                return step(owner, *arguments)

        return watched


@pytest.fixture
def disks(cluster, monkeypatch):
    monkeypatch.setattr(keeping, "_PAUSE_SECONDS", 0)
    monkeypatch.setattr("slsi.servers.index.pairing._POLL_SECONDS", 0.01)
    monkeypatch.setattr(cluster.client._calls, "retry_seconds", 0)
    return Disks(cluster, monkeypatch)


@pytest.fixture
def pads(cluster, monkeypatch):
    """Each pad that was sent, by its secret and slot, and whether the ledger had it as used."""
    sent, fill = [], OpenBlock.fill

    def noted(block, first, shares):
        marked = any(
            file.exists() and block.secret.tobytes() in file.read_bytes()
            for store in cluster.stores.values()
            for name, used, _ in store.ledger.blocks()
            if used >= first + len(shares) and name in store._labels
            for file in [store._file(name).path]
        )
        sent.extend((block.secret.tobytes(), first + i, marked) for i in range(len(shares)))
        return fill(block, first, shares)

    monkeypatch.setattr(OpenBlock, "fill", noted)
    return sent


def prepare(cluster):
    """Two records, beside a dead slot in a closed block."""
    cluster.client.delete(["a", "b", "c"])
    cluster.client.enroll(RECORDS[[0, 1, 3]], ["a", "b", "dead"])
    cluster.client.delete(["dead"])
    with cluster.keeper._lock:
        cluster.keeper._open.clear()
    cluster.settle()


def states(cluster, change):
    integers = cluster.integers(RECORDS)
    rows = {"a": 0, "b": 1}, CHANGES[change][1]
    return [{name: integers[row] for name, row in state.items()} for state in rows]


def snapshot(cluster, disks, path):
    with disks.lock:
        for role in Role:
            copy_store(cluster.path / role, path / role)
    return path


@pytest.mark.parametrize("change", CHANGES)
def test_a_power_cut_at_any_step_leaves_the_old_or_the_new(cluster, disks, tmp_path, change):
    prepare(cluster)
    cuts = []
    disks.before = lambda *_: cuts.append(snapshot(cluster, disks, tmp_path / str(len(cuts))))
    CHANGES[change][0](cluster)
    disks.before = None
    acknowledged = snapshot(cluster, disks, tmp_path / "end")
    old, new = states(cluster, change)
    assert len(cuts) >= 6
    assert all(unsealed(cut) in (old, new) for cut in cuts)
    assert unsealed(acknowledged) == new


@pytest.mark.filterwarnings("ignore:no query finds the old records")
@pytest.mark.parametrize("role", Role)
@pytest.mark.parametrize("change", ["replace", "delete", "move"])
def test_a_failed_write_at_any_step_is_mended(cluster, disks, pads, tmp_path, caplog, change, role):
    """A replacement takes all the steps of an enrolment."""
    caplog.set_level(logging.ERROR)
    old, new = states(cluster, change)
    for failing in itertools.count():
        prepare(cluster)
        steps = []

        def fail(at, step, steps=steps, failing=failing):
            if at is role:
                steps.append(step)
                if len(steps) == failing + 1:
                    raise ClusterError("the disk failed")

        disks.before, allowed = fail, [old, new]
        with suppress(SlsiError):
            CHANGES[change][0](cluster)
            allowed = [new]
        disks.before = None
        if len(steps) <= failing:
            break
        await_mending(cluster)
        found = unsealed(snapshot(cluster, disks, tmp_path / str(failing)))
        assert found in allowed, steps
        assert [cluster.rows_on_disk(at) for at in Role] == [len(found)] * 2, steps
        for at, store in cluster.stores.items():
            assert len(cluster.blocks(at)) == len(store.roster()), steps
    assert failing >= 3
    assert len(set(pads)) == len(pads) and all(marked for *_, marked in pads)
    assert not caplog.records


def await_mending(cluster):
    """A connection that broke is counted until its thread has noticed."""
    cluster.settle()
    for _ in range(2):
        with suppress(SlsiError):
            cluster.client.delete(["nobody"])
    cluster.settle()
