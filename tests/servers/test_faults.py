"""Each fault gets a message with its cure, and the cure works."""

import errno
import os
import resource
import shutil
import sqlite3
from contextlib import ExitStack, closing

import numpy as np
import pytest

from slsi.clients import Client
from slsi.protocol import ClusterError, InputError, UnavailableError
from slsi.protocol.keys import Key
from slsi.servers.helper import pending
from slsi.servers.index.store import Store
from slsi.servers.operating.backup import back_up
from slsi.servers.operating.cluster import Cluster
from slsi.servers.operating.processes import Child
from slsi.servers.operating.provision import init_cluster
from slsi.servers.operating.restore import restore
from slsi.servers.runtime.folder import SeedShare, ServerFolder
from slsi.servers.runtime.session import Session
from support.operators import (
    ITSELF,
    PARAMETERS,
    RECORDS,
    await_pairing,
    enroll,
    run,
    running,
    stored,
)


def give_another_share(helper):
    key = Key.generate()
    SeedShare(share=key.shares[0].hex()).write(helper.seed_file)
    return key


def test_a_helper_with_the_wrong_seed_share_does_not_start(home, tmp_path):
    backups = list(back_up(home / "helper", tmp_path / "safe"))
    give_another_share(ServerFolder(home / "helper"))
    with pytest.raises(ClusterError, match=r"did not start.*wrong seed share.*cluster restore"):
        Cluster(home / "helper").start()
    restore(home, backups, replace=True)
    with running(home / "helper") as services:
        assert list(services) == ["helper"]


def test_a_helper_whose_settings_vouch_for_the_wrong_share_hashes_nothing(home, monkeypatch):
    helper, evaluated = ServerFolder(home / "helper"), []
    commitment = give_another_share(helper).commitment()
    helper.change_settings(terms=helper.settings().terms.replace(helper_commitment=commitment))
    monkeypatch.setattr(Session, "_warm_up", evaluated.append)  # which comes before any record
    with running(home, paired=False), Client(home) as client:
        with pytest.raises(ClusterError, match="different seed shares"):
            client.enroll(RECORDS)
        with pytest.raises(ClusterError, match="different seed shares"):
            monkeypatch.setattr(client._helper, "call", lambda *_: None)  # the index server alone
            client.enroll(RECORDS)
    assert not evaluated and not stored(home / "index")


def test_another_clusters_helper_is_named(home, tmp_path):
    init_cluster(tmp_path / "other", PARAMETERS)
    address = ServerFolder(home / "helper").settings().listen
    ServerFolder(tmp_path / "other" / "helper").change_settings(listen=address)
    with (
        running(home / "index", tmp_path / "other" / "helper", paired=False),
        pytest.raises(ClusterError, match="belongs to another cluster"),
    ):
        enroll(home)


def test_a_damaged_store_and_a_newer_one_stop_the_server(home, tmp_path):
    index = ServerFolder(home / "index")
    with closing(Store(index.store_file, index.settings().terms.key_id, 16)) as store:
        store.put("client", ["a", "secret-id"], np.ones((2, 16), np.uint8))
    backups = list(back_up(index.path, tmp_path / "safe"))
    for damage, message in [
        ("UPDATE records SET checksum = 0 WHERE id != 'a'", "damaged.*slsi cluster restore"),
        ("UPDATE records SET id = id || CAST(x'ff' AS TEXT)", "cannot be read.*restore"),
        ("DELETE FROM records WHERE id = 'a'", "records are missing.*slsi cluster restore"),
        ("PRAGMA user_version = 3", "newer.*upgrade slsi"),
    ]:
        with closing(sqlite3.connect(index.store_file, isolation_level=None)) as db:
            db.execute(damage)
        with pytest.raises(ClusterError, match=message) as caught, running(index.path):
            pass
        assert "secret-id" not in str(caught.value)  # it goes to the log
        restore(home, backups, replace=True)
        assert len(stored(index.path)) == 2


def test_a_lost_server_and_a_newer_seed_file_are_named(home):
    seed = ServerFolder(home / "index").seed_file
    seed.write_text(seed.read_text().replace('"version": 1', '"version": 2'))
    with pytest.raises(InputError, match="upgrade slsi"), running(home / "index"):
        pass
    shutil.rmtree(home / "helper")
    with pytest.raises(InputError, match=r"lacks the helper.*restore"):
        Cluster(home)


def test_a_full_disk_refuses_the_write_and_the_server_goes_on(home, caplog):
    more = np.random.default_rng(1).normal(size=(200, 16))
    ids = [f"{row:0200}" for row in range(len(more))]
    with running(home) as services, Client(home) as client:
        client.enroll(RECORDS)
        store = services["index"]._store
        store._pragma("max_page_count = 1")  # SQLite reports this limit as a full disk
        with pytest.raises(ClusterError, match=r"is full.*free some space"):
            client.enroll(more, ids)
        assert (
            "is full"
            in [r.fields for r in caplog.records if r.msg == "call ended early"][-1]["fault"]
        )
        assert client.query(RECORDS) == ITSELF and client.query(more[:1]) == [[]]
        store._pragma("max_page_count = 1000")
        assert client.enroll(more, ids) == (len(more), 0)


def test_a_full_disk_is_named_by_every_command_that_writes(home, tmp_path, monkeypatch):
    child = Child("this", home / "index", home / "index" / "server.log", tethered=False)
    child.process.wait()  # it has ended without a reason in its log

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    for command in (
        ["backup", home, "--out", tmp_path / "safe"],
        ["revoke", home, "client"],
        ["renew", home],
    ):
        with pytest.raises(ClusterError, match="disk is full; free some space"):
            run("cluster", *command)
    with pytest.raises(ClusterError, match="disk is full"), running(home / "index"):
        pass
    assert "disk is full" in child.failure()
    assert not list(tmp_path.rglob(".*"))


def test_a_write_that_the_system_cuts_short_loses_nothing(tmp_path):
    path, limits = tmp_path / "store", resource.getrlimit(resource.RLIMIT_FSIZE)
    with closing(Store(path, "key", 16)) as store:
        store.put("app", ["a"], np.ones((1, 16), np.uint8))
        resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, limits[1]))
        try:
            with pytest.raises(ClusterError, match="free"):
                store.put("app", list(map(str, range(5000))), np.ones((5000, 16), np.uint8))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    with closing(Store(path, "key", 16)) as store:
        assert [ids for ids, _ in store.batches()] == [["a"]]


def test_retries_use_up_neither_the_helpers_room_nor_the_budget(home, monkeypatch):
    monkeypatch.setattr(pending, "CLIENT_BYTES", 2000)  # room for one request
    index = ServerFolder(home / "index")
    index.change_settings(enroll_budget=len(RECORDS))
    with running(home / "helper") as services, Client(home) as client, ExitStack() as stack:
        deposits, deposit = [], client._helper.call

        def flaky(method, request, *rest):
            deposits.append(request.submission.matrix.data)
            if len(deposits) == 3:  # so far the index server was down
                stack.enter_context(running(index.path))
                client._index = stack.enter_context(Client(home))._index
                services["helper"]._pending = pending.PendingShares(60)
                return None  # and this share is lost with the rest, as in a helper's restart
            return deposit(method, request, *rest)

        client._calls.retry_seconds = 60
        monkeypatch.setattr(client._helper, "call", flaky)
        assert client.enroll(RECORDS) == (len(RECORDS), 0)
    assert len(set(deposits)) == len(deposits) >= 3  # a new pad each time


def test_an_interrupted_enroll_can_be_run_again(home, tmp_path, monkeypatch):
    index = ServerFolder(home / "index")
    rows = 5 * index.settings().terms.request_rows // 2
    records = np.random.default_rng(1).normal(size=(rows, 16))
    np.save(tmp_path / "db.npy", records)
    with running(home) as services:
        put, calls = Store.put, []

        def failing(*arguments):
            calls.append(put(*arguments))
            if "0" not in arguments[2]:  # stored, but the reply is lost
                raise UnavailableError("the index server is stopping")

        with monkeypatch.context() as patch, pytest.raises(UnavailableError, match="run the comm"):
            patch.setattr(Store, "put", failing)
            run("enroll", home, tmp_path / "db.npy", "--retry-seconds", 0)
        await_pairing(index)
        assert run("enroll", home, tmp_path / "db.npy")["enrolled"] == rows
        assert len(services["index"]._store) == rows
    key = index.seed_share().join(ServerFolder(home / "helper").seed_share())
    codes = PARAMETERS.family.hash(records, key)
    assert stored(index.path) == {str(row): code.tobytes() for row, code in enumerate(codes)}
