"""Backups of sealed servers: each is consistent, and two taken together fit."""

import shutil
import zipfile
from contextlib import closing

import numpy as np
import pytest

from slsi.clients import Client
from slsi.protocol import ClusterError, InputError, Parameters
from slsi.servers.operating import sealed_copy
from slsi.servers.operating.backup import back_up
from slsi.servers.operating.cluster import Cluster
from slsi.servers.operating.provision import init_cluster
from slsi.servers.operating.restore import restore
from slsi.servers.operating.sealed_copy import StoreCopy
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.sealed.blocks import HEADER_BYTES
from slsi.servers.sealed.store import SealedStore
from support.clusters import wait_until
from support.operators import ITSELF, RECORDS, contents, enroll, invoke, query, run, running

ALL = len(RECORDS)


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    path = tmp_path_factory.mktemp("sealed") / "cluster"
    init_cluster(path, Parameters.choose(dim=16, sealed=True, threshold=0.99))
    with running(path):
        enroll(path)
    return path


@pytest.fixture
def home(filled, tmp_path):
    return shutil.copytree(filled, tmp_path / "cluster")


def used(path):
    with closing(SealedStore(ServerFolder(path))) as store:
        return store.used


def once_after(monkeypatch, ledgers, act):
    """Have `act` happen when a backup has copied so many ledgers."""
    take, taken = StoreCopy.take_ledger, []

    def taking(copy):
        take(copy)
        taken.append(copy)
        if len(taken) == ledgers:
            act()

    monkeypatch.setattr(StoreCopy, "take_ledger", taking)
    return taken


def test_a_lost_cluster_comes_back_and_fills_no_old_block_again(home, tmp_path):
    more = np.random.default_rng(1).normal(size=(3, 16))
    with running(home), Client(home) as client:
        client.enroll(more[:1], ["before"])
        made = run("cluster", "backup", home, "--out", tmp_path / "safe")
        client.enroll(more[1:2], ["after"])  # into slots that the backup holds to be unused
    assert [server["records"] for server in made["servers"]] == [ALL + 1] * 2
    shutil.rmtree(home)
    assert "halves" in run("cluster", "restore", home, *contents(tmp_path / "safe"))["warnings"]
    old = used(home / "index")
    with running(home), Client(home) as client:
        client.enroll(more[2:], ["restored"])
        assert client.query(np.vstack([RECORDS, more])) == [*ITSELF, ["before"], [], ["restored"]]
    for role in ("index", "helper"):
        now = used(home / role)
        assert now.items() > old.items() and sum(now.values()) == sum(old.values()) + 1


@pytest.mark.parametrize("ledgers", [1, 2])
def test_a_compaction_during_a_backup_loses_nothing(home, tmp_path, monkeypatch, ledgers):
    """It falls between the two servers' ledgers, or between the ledgers and the blocks."""

    def compact():
        run("delete", home, "0")
        assert Cluster(home).compact().destroyed

    taken = once_after(monkeypatch, ledgers, compact)
    with running(home):
        made = back_up(home, tmp_path / "safe")
    assert len(taken) > 2
    restore(home, list(made), replace=True)
    with running(home):
        assert query(home) == [[], *ITSELF[1:]]


def test_the_helpers_half_is_checked_even_if_both_copies_are_whole(home, tmp_path, monkeypatch):
    take = StoreCopy.take_ledger

    def whole_at_once(copy):
        take(copy)
        copy.take_blocks()

    monkeypatch.setattr(StoreCopy, "take_ledger", whole_at_once)
    once_after(monkeypatch, 1, lambda: run("delete", home, "0"))
    with running(home):
        made = back_up(home, tmp_path / "safe")
    assert [manifest.records for manifest in made.values()] == [ALL - 1] * 2


def test_a_row_erased_meanwhile_is_retried_but_not_for_ever(home, tmp_path, monkeypatch):
    with closing(SealedStore(ServerFolder(home / "helper"))) as store:
        slots = [(entry.block, entry.place) for entry in store.ledger.entries()]
        with monkeypatch.context() as patch:
            once_after(patch, 1, lambda: store.commit(dropped=slots[:1]))
            (manifest,) = back_up(home / "helper", tmp_path / "safe").values()
        assert manifest.records == ALL - 1
        once_after(monkeypatch, 1, lambda: store.commit(dropped=slots[1:2]))
        monkeypatch.setattr(sealed_copy, "ROUNDS", 1)
        with pytest.raises(ClusterError, match="quieter"):
            back_up(home / "helper", tmp_path / "busy")
    assert not list((tmp_path / "busy").iterdir())


@pytest.mark.parametrize("harm", ["row", "block", "ledger"])
def test_a_damaged_server_gets_no_backup(home, tmp_path, harm):
    (block,) = (home / "helper" / "blocks").iterdir()
    data = bytearray(block.read_bytes())
    data[HEADER_BYTES + 3] ^= 1
    block.write_bytes(data)
    file = home / "helper" / "sealed.sqlite" if harm == "ledger" else block
    if harm != "row":
        file.unlink()
    with pytest.raises(ClusterError, match=f"no backup was made, .*{file} is damaged"):
        back_up(home, tmp_path / "safe")
    assert not list((tmp_path / "safe").iterdir())


def test_a_damaged_block_in_a_backup_restores_nothing(home, tmp_path):
    (good,) = back_up(home / "helper", tmp_path / "safe")
    with zipfile.ZipFile(good) as source, zipfile.ZipFile(tmp_path / "bad.zip", "w") as bad:
        for name in source.namelist():
            bad.writestr(name, source.read(name)[: -1 if name.endswith(".block") else None])
    before = contents(home)
    with pytest.raises(InputError, match="block fails its checksum"):
        restore(home, [tmp_path / "bad.zip"], replace=True)
    assert contents(home) == before


def test_an_unmatched_restore_is_reported_and_can_be_undone(home, tmp_path, caplog):
    (early,) = back_up(home / "index", tmp_path / "early")
    assert "matching backup" in caplog.text
    with running(home):
        run("delete", home, "0")
        assert run("cluster", "compact", home)["moved"] == ALL - 1
    (late,) = back_up(home / "index", tmp_path / "late")
    (done,) = restore(home, [early], replace=True)
    assert list(done.set_aside.glob("blocks/*.block"))
    with running(home):
        wait_until(lambda: Cluster(home).status().sealed_count("lost"))
        warnings = run("cluster", "status", home)["warnings"]
        assert f"{ALL} records are lost" in warnings and f"halves of {ALL - 1}" in warnings
        with pytest.raises(InputError, match="--drop-strays"):
            run("cluster", "compact", home)
    back_up(home, tmp_path / "unmatched")
    assert f"lacks its half of {ALL} records" in caplog.text
    restore(home, [late], replace=True)
    with running(home):
        assert query(home) == [[], *ITSELF[1:]]
        assert "1 sealed block" in " ".join(invoke("cluster", "status", home).stdout.split())
