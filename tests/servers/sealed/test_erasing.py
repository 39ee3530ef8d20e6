"""What promises to erase either does so, or says that it did not."""

import logging
import sqlite3
import warnings
from contextlib import closing, contextmanager, suppress

import numpy as np
import pytest

from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ClusterError, InputError, UnavailableError
from slsi.protocol.sealed.ring import DEGREE
from slsi.servers.operating import sealed_copy
from slsi.servers.operating.backup import back_up
from slsi.servers.operating.cluster import Cluster
from slsi.servers.runtime import database
from slsi.servers.sealed import keeping, steps
from slsi.servers.sealed.blocks import BlockFile
from support.clusters import wait_until
from support.operators import run
from support.sealed_servers import DIM, files_with

RECORDS = np.eye(DIM)
SAYS_SO = UserWarning, ClusterError  # an error if the fault has just broken both connections
CHANGES = {
    "delete": lambda client: client.delete(["gone"]),
    "replace": lambda client: client.enroll(RECORDS[2:3], ["gone"]),
}


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(keeping, "_PAUSE_SECONDS", 0.05)
    monkeypatch.setattr(keeping, "_READER_SECONDS", 0.05)
    monkeypatch.setattr(database, "_WAIT_MS", 0)


def entry_of(cluster, name):
    return next(entry for entry in cluster.stores[Role.INDEX].ledger.entries() if entry.id == name)


def secret_over(cluster, role, name):
    entry = entry_of(cluster, name)
    secret = cluster.stores[role].block(entry.block, np.array([entry.place])).secret.tobytes()
    assert len(secret) == DEGREE
    return secret


def unerased(cluster):
    return Cluster(cluster.path).status().sealed_count("unerased")


@contextmanager
def failing_to_erase(folder):
    erase = BlockFile.erase

    def fail(file, places):
        if file.path.is_relative_to(folder):
            raise ClusterError("the disk is read-only")
        erase(file, places)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(BlockFile, "erase", fail)
        yield


@contextmanager
def being_read(folder):
    with closing(sqlite3.connect(folder / "sealed.sqlite")) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM records").fetchall()
        yield


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(
    ("role", "obstacle", "cause"),
    [
        (Role.HELPER, failing_to_erase, "read-only"),
        (Role.HELPER, being_read, "the helper cannot .* another process reads"),
        (Role.INDEX, being_read, "the index server cannot .* another process reads"),
    ],
)
def test_an_erasure_that_fails_is_told_counted_and_finished(cluster, change, role, obstacle, cause):
    cluster.client.enroll(RECORDS[:2], ["gone", "stays"])
    label = entry_of(cluster, "gone").label
    with obstacle(cluster.path / role):
        with pytest.warns(UserWarning, match=f"may still give them.*{cause}"):
            CHANGES[change](cluster.client)
        assert unerased(cluster) == 1
        assert "not erased yet" in run("cluster", "status", cluster.path)["warnings"]
        with warnings.catch_warnings(action="error"), pytest.raises(SAYS_SO, match=cause):
            cluster.client.delete(["nobody"])  # as when the first reply was lost
        with pytest.raises(ClusterError, match=cause):
            for _ in range(20):
                with suppress(UnavailableError):  # it met a connection that had just broken
                    cluster.compact()
                    break
    wait_until(lambda: not unerased(cluster))
    cluster.settle()
    assert [cluster.rows_on_disk(at) for at in Role] == [cluster.client.count()] * 2
    assert change == "replace" or not files_with(cluster.path, label)


def test_a_lost_record_that_keeps_a_secret_alive_fails_the_compaction(cluster):
    cluster.client.enroll(RECORDS[:3], ["gone", "lost", "stays"])
    lost, secret = entry_of(cluster, "lost"), secret_over(cluster, Role.INDEX, "gone")
    cluster.stores[Role.HELPER].commit(dropped=[lost[:2]])
    cluster.client.delete(["gone"])
    for _ in range(2):
        with pytest.raises(ClusterError, match=f"not destroyed.*{lost.block:016x}.*cluster lost"):
            run("cluster", "compact", cluster.path)
    assert files_with(cluster.path, secret) and entry_of(cluster, "stays").block != lost.block
    cluster.client.delete(["lost"])
    cluster.compact()
    assert not files_with(cluster.path, secret)


def test_a_compaction_takes_each_step_that_the_drill_waits_for(cluster, caplog):
    cluster.client.enroll(RECORDS[:3], ["gone", "stays", "too"])
    cluster.client.delete(["gone"])
    with caplog.at_level(logging.DEBUG, steps.log.name):
        cluster.compact()
    assert set(caplog.messages) >= set(steps.Step)


def test_dropping_a_stray_destroys_the_secrets_over_it(cluster):
    cluster.client.enroll(RECORDS[:2], ["stays", "stray"])
    stray, index = entry_of(cluster, "stray"), cluster.stores[Role.INDEX]
    secrets = [secret_over(cluster, role, "stray") for role in Role]
    with cluster.keeper._lock:  # the index server goes back to before the second record
        index.commit(dropped=[stray[:2]])
        index.used[stray.block] = 1
    Cluster(cluster.path).compact(drop_strays=True)
    assert not any(files_with(cluster.path, secret) for secret in secrets)
    assert cluster.client.query(RECORDS[:2]) == [["stays"], []]


@pytest.mark.parametrize("role", Role)
def test_a_backup_holds_no_secret_of_a_later_record(cluster, tmp_path, role):
    for name in "abcd":  # so that each connection is likely to have an open block
        cluster.client.enroll(RECORDS[:1], [name])
    back_up(cluster.path / role, tmp_path)
    assert files_with(tmp_path, secret_over(cluster, role, "d"))
    for name in "efgh":
        cluster.client.enroll(RECORDS[1:2], [name])
        assert not files_with(tmp_path, secret_over(cluster, role, name))
    assert len({entry_of(cluster, name).block for name in "efgh"}) <= 2  # one for each connection


def test_a_backup_that_cannot_close_the_blocks_says_so(cluster, tmp_path, monkeypatch, caplog):
    def fail(_):
        raise InputError("the disk is full")

    monkeypatch.setattr(sealed_copy, "close_open_blocks", fail)
    assert len(back_up(cluster.path, tmp_path)) == 2
    assert "could not be closed (the disk is full)" in caplog.text
