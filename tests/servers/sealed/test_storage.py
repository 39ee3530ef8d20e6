"""What sealed servers keep on their disks: erasure, compaction, restarts, rollbacks and damage."""

import os
import random
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ClusterError, InputError, UnavailableError
from slsi.protocol.sealed.ring import DEGREE
from slsi.servers.operating.cluster import Cluster
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.sealed.blocks import HEADER_BYTES
from slsi.servers.sealed.keeping import SMALL_BLOCKS
from slsi.servers.sealed.ledger import Entry, Ledger
from slsi.servers.sealed.store import SealedStore
from support.operators import run as command
from support.sealed_servers import DIM, copy_store, files_with, live, make, unsealed, vectors

RECORDS = np.eye(DIM)


def secrets(cluster, role):
    return {file.read_bytes()[24 : 24 + DEGREE] for file in cluster.blocks(role)}


def test_a_delete_erases_the_record_at_both_servers_at_once(cluster):
    name = "someone-who-asked-to-be-forgotten"
    cluster.client.enroll(RECORDS[:2], [name, "stays"])
    entry = next(cluster.stores[Role.INDEX].ledger.entries())
    traces = [(Role.INDEX, name.encode())]
    for role, store in cluster.stores.items():
        row = store.block(entry.block, np.array([entry.place])).rows[entry.place]
        traces += [(role, entry.label), (role, row[:2].tobytes())]
    assert all(files_with(cluster.path / role, trace) for role, trace in traces)
    cluster.client.delete([name])
    assert not any(files_with(cluster.path / role, trace) for role, trace in traces)


def test_a_rewritten_ledger_has_no_copy_of_a_deleted_row(tmp_path):
    rng, entries = random.Random(0), []
    with closing(Ledger(tmp_path / "ledger", "key", "index")) as ledger:
        for block in rng.sample(range(1, 1 << 60), 12):
            new = [
                Entry(block, place, b"\2" + rng.randbytes(31), rng.randbytes(8).hex(), "owner")
                for place in range(400)
            ]
            ledger.change([], new)
            entries += new
        gone = rng.sample(entries, 3600)
        for start in range(0, len(gone), 300):
            ledger.change([entry[:2] for entry in gone[start : start + 300]], [])
        ledger.rewrite()
        assert set(ledger.entries()) == set(entries) - set(gone)
        raw = b"".join(file.read_bytes() for file in tmp_path.iterdir())
    assert not any(entry.label in raw or entry.id.encode() in raw for entry in gone)


def test_compaction_keeps_results_exactly_and_destroys_the_secrets(cluster):
    records = vectors(40)
    cluster.client.enroll(records)
    cluster.client.delete([0])
    before = cluster.client.query_scores(records[:4], top=5)
    old = {role: secrets(cluster, role) for role in Role}
    reply = cluster.compact()
    assert (reply.moved, reply.destroyed, reply.blocks) == (39, 1, 1)
    assert cluster.client.query_scores(records[:4], top=5) == before
    assert not any(files_with(cluster.path / role, s) for role in Role for s in old[role])
    assert cluster.compact().moved == 0


def test_many_short_runs_leave_few_blocks(tmp_path):
    path, runs = make(tmp_path / "c"), SMALL_BLOCKS + 1
    for run in range(runs):
        with live(path) as cluster:
            cluster.client.enroll(RECORDS[run : run + 1], [run])
            assert all(len(cluster.blocks(role)) <= SMALL_BLOCKS for role in Role)
    assert unsealed(path) == {
        str(run): row for run, row in enumerate(cluster.integers(RECORDS[:runs]))
    }


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """A stopped cluster with the records 1, 2 and 3, and copies from when it had 0 and 1."""
    path = tmp_path_factory.mktemp("history")
    with live(make(path / "new")) as cluster:
        cluster.client.enroll(RECORDS[:2])
        for role in Role:
            copy_store(path / "new" / role, path / "old" / role)
        cluster.client.enroll(RECORDS[2:4], [2, 3])
        cluster.client.delete([0])
        cluster.settle()
    return path


@pytest.fixture
def stopped(history, tmp_path):
    return shutil.copytree(history / "new", tmp_path / "c")


def test_a_rolled_back_cluster_fills_no_old_block_and_draws_new_secrets(history, stopped):
    drawn = []
    for _ in range(2):
        for role in Role:
            copy_store(history / "old" / role, stopped / role)
        with live(stopped) as cluster:
            old = {file: file.read_bytes() for role in Role for file in cluster.blocks(role)}
            cluster.client.enroll(RECORDS[4:5], [4])
            assert all(file.read_bytes() == raw for file, raw in old.items())
            assert cluster.client.query(RECORDS[:5]) == [["0"], ["1"], [], [], ["4"]]
            drawn.append(secrets(cluster, Role.INDEX) | secrets(cluster, Role.HELPER))
    assert len(drawn[0] - drawn[1]) == len(drawn[1] - drawn[0]) == 2


@pytest.mark.parametrize(("role", "lost", "strays"), [(Role.INDEX, 1, 2), (Role.HELPER, 2, 0)])
def test_one_server_rolled_back(history, stopped, role, lost, strays):
    copy_store(history / "old" / role, stopped / role)
    with live(stopped) as cluster:
        with pytest.warns(UserWarning, match=f"{lost} records? w.* not searched"):
            assert cluster.client.query(RECORDS[:4]) == [[], ["1"], [], []]
        assert (cluster.keeper.lost, cluster.keeper.strays) == (lost, strays)
        names = Cluster(stopped).lost()
        assert names == dict.fromkeys(["0"] if strays else ["2", "3"], "client")
        if strays:
            cluster.keeper.strays = 0  # a stale count must not let them be erased
            with pytest.raises(InputError, match=r"halves of 2 records.*--drop-strays"):
                cluster.compact()
    copy_store(history / "new" / role, stopped / role)
    with live(stopped) as cluster:
        assert cluster.client.query(RECORDS[:4]) == [[], ["1"], ["2"], ["3"]]
        assert (cluster.keeper.lost, cluster.keeper.strays) == (0, 0)
        assert Cluster(stopped).lost() == {}


def test_strays_are_erased_on_request(history, stopped):
    copy_store(history / "old" / Role.INDEX, stopped / Role.INDEX)
    with live(stopped) as cluster:
        assert command("cluster", "lost", stopped)["lost"] == [{"id": "0", "owner": "client"}]
        assert cluster.rows_on_disk(Role.HELPER) == 3
        cluster.client.delete([0])  # a lost record would keep its block
        command("cluster", "compact", stopped, "--drop-strays")
        assert (cluster.keeper.strays, cluster.rows_on_disk(Role.HELPER)) == (0, 1)


def flip(file, offset, bits=1):
    raw = bytearray(file.read_bytes())
    raw[offset] ^= bits
    file.write_bytes(raw)


def sql(file, statement):
    with closing(sqlite3.connect(file)) as db, db:
        db.execute(statement)


SECOND_ROW = HEADER_BYTES + 8 * (DIM + 1)
DAMAGE = {
    "secret": (lambda block, _: flip(block, 100), "header is broken"),
    "row": (lambda block, _: flip(block, SECOND_ROW + 7), "fails its checksum"),
    "cut rows": (lambda block, _: os.truncate(block, SECOND_ROW + 9), "cut short"),
    "cut header": (lambda block, _: os.truncate(block, 10), "header is broken"),
    "no block": (lambda block, _: block.unlink(), "file is missing"),
    "newer block": (lambda block, _: flip(block, 8, 2), "upgrade slsi"),
    "no ledger": (lambda _, ledger: ledger.unlink(), "file is missing"),
    "empty ledger": (lambda _, ledger: os.truncate(ledger, 0), "is damaged"),
    "cut ledger": (lambda _, ledger: os.truncate(ledger, 9000), "is damaged"),
    "newer ledger": (lambda _, ledger: sql(ledger, "PRAGMA user_version = 2"), "upgrade slsi"),
    "other id": (lambda _, ledger: sql(ledger, "UPDATE records SET id = id || 'x'"), "checksum"),
    "lost row": (lambda _, ledger: sql(ledger, "DELETE FROM records"), "records are missing"),
    "lost block": (lambda _, ledger: sql(ledger, "UPDATE blocks SET destroyed = 1"), "is gone"),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_store_does_not_open_and_is_left_alone(history, tmp_path, kind):
    copy_store(history / "old" / Role.INDEX, tmp_path)
    folder, (damage, message) = ServerFolder(tmp_path), DAMAGE[kind]
    SealedStore(folder).close()
    (block,) = folder.blocks_folder.iterdir()
    damage(block, folder.ledger_file)
    before = [file.read_bytes() for file in folder.blocks_folder.iterdir()]
    with pytest.raises(ClusterError, match=message):
        SealedStore(folder)
    assert [file.read_bytes() for file in folder.blocks_folder.iterdir()] == before


@pytest.mark.parametrize("role", Role)
def test_damage_to_a_running_server_fails_the_query(cluster, role):
    cluster.client.enroll(RECORDS[:2])
    (block,) = cluster.blocks(role)
    flip(block, SECOND_ROW + 7)
    with pytest.raises(ClusterError, match="fails its checksum"):
        cluster.client.query(RECORDS[:2])
    flip(block, SECOND_ROW + 7)
    assert cluster.client.query(RECORDS[:2]) == [["0"], ["1"]]


def test_a_closed_store_writes_nothing(stopped):
    store = SealedStore(ServerFolder(stopped / Role.HELPER))
    store.close()
    with pytest.raises(UnavailableError, match="stopping"):
        store.write(next(iter(store.roster())), 9, np.ones((1, DIM), np.uint64))
