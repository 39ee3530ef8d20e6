"""What is deleted leaves every file at once, and a store of format 1 is migrated whole."""

import random
import shutil
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from slsi.clients import Client
from slsi.protocol.errors import ClusterError
from slsi.servers.index.store import Store
from slsi.servers.operating.backup import FILES, MANIFEST_FILE, Manifest, digest
from slsi.servers.operating.provision import init_cluster
from slsi.servers.operating.restore import restore
from slsi.servers.runtime import database
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.sealed.ledger import Entry, Ledger
from support.operators import PARAMETERS, RECORDS, run, running, stored

V1 = Path(__file__).parents[1] / "stored-v1" / "cluster" / "index"


def left(folder, traces):
    """Those of these traces, all of 16 bytes, that some file holds."""
    raw = b"".join(file.read_bytes() for file in folder.iterdir())
    heads = np.concatenate([np.frombuffer(raw, "<u8", len(raw) // 8 - 1, n) for n in range(8)])
    heads.sort()
    wanted = np.array([int.from_bytes(trace[:8], "little") for trace in traces], np.uint64)
    found = heads[np.searchsorted(heads[:-1], wanted)] == wanted
    return [trace for trace, hit in zip(traces, found, strict=True) if hit]


def put(store, records):
    store.put("app", list(records), np.array([list(code) for code in records.values()], np.uint8))


def churn(folder):
    """How many traces of deleted and replaced records outlast their calls."""
    rng, count = random.Random(0), 0
    records = {rng.randbytes(8).hex(): rng.randbytes(16) for _ in range(6000)}
    ids = list(records)
    with closing(Store(folder / "store", "key", 16)) as store:
        store.tidy()
        for start in range(0, len(ids), 500):
            put(store, {id_: records[id_] for id_ in ids[start : start + 500]})
        assert len(left(folder, list(records.values()))) == len(ids)
        for start in range(0, 5400, 900):
            replaced, deleted = ids[start : start + 450], ids[start + 450 : start + 900]
            put(store, {id_: rng.randbytes(16) for id_ in replaced})
            count += len(left(folder, [records[id_] for id_ in replaced]))
            store.delete("app", deleted)
            count += len(left(folder, [t for i in deleted for t in (i.encode(), records[i])]))
    with closing(Store(folder / "store", "key", 16)) as store:
        assert sum(len(ids) for ids, _ in store.batches()) == 6000 - 2700
    return count


def test_deleted_and_replaced_records_are_in_no_file(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "_LOG_BYTES", 1 << 16)  # so that pages also leave the log unasked
    assert churn(tmp_path) == 0


def test_records_that_a_ledger_drops_are_in_no_file(tmp_path):
    rng, entries = random.Random(0), []
    with closing(Ledger(tmp_path / "ledger", "key", "index")) as ledger:
        ledger.forget()
        for block in rng.sample(range(1, 1 << 60), 12):
            new = [
                Entry(block, n, rng.randbytes(32), rng.randbytes(8).hex(), "o") for n in range(400)
            ]
            ledger.change([], new)
            entries += new
        gone = rng.sample(entries, 3600)
        for start in range(0, len(gone), 600):
            some = gone[start : start + 600]
            ledger.change([entry[:2] for entry in some], [])
            assert ledger.forget()
            assert not left(tmp_path, [t for e in some for t in (e.label[:16], e.id.encode())])


def test_an_erasure_that_a_reader_holds_up_is_finished_later(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "_WAIT_MS", 0)
    name = "a-long-enough-id"
    with closing(Store(tmp_path / "store", "key", 16)) as store:
        put(store, {name: bytes(16)})
        with closing(sqlite3.connect(tmp_path / "store")) as reader:
            reader.execute("BEGIN")
            reader.execute("SELECT * FROM records").fetchall()
            assert store.delete("app", [name]) == [name]
        assert left(tmp_path, [name.encode()])
        store.tidy()
        assert not left(tmp_path, [name.encode()])
        assert store._pragma("fullfsync") == 1


def test_a_client_and_the_operator_hear_of_an_erasure_that_is_held_up(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "_WAIT_MS", 0)
    init_cluster(tmp_path, PARAMETERS)
    with running(tmp_path) as services, Client(tmp_path) as client:
        client.enroll(RECORDS)
        with closing(sqlite3.connect(ServerFolder(tmp_path / "index").store_file)) as reader:
            reader.execute("BEGIN")
            reader.execute("SELECT * FROM records").fetchall()
            with pytest.warns(UserWarning, match="stay on the index server's disk"):
                client.enroll(RECORDS[:1], ["1"])
            assert "another process reads" in run("delete", tmp_path, "0")["warnings"]
            assert "not erased yet" in run("cluster", "status", tmp_path)["warnings"]
        services["index"].tidy()
        assert "not erased yet" not in run("cluster", "status", tmp_path)["warnings"]


def sql(folder, statement):
    with closing(sqlite3.connect(ServerFolder(folder).store_file, isolation_level=None)) as db:
        return db.execute(statement).fetchall()


def test_format_1_opens_whole_and_its_checksum_then_covers_the_owner(tmp_path):
    folder = shutil.copytree(V1, tmp_path / "index")
    before = sql(folder, "SELECT id, owner, code FROM records")
    assert stored(folder) == stored(folder) == {id_: code for id_, _, code in before}
    assert sql(folder, "SELECT id, owner, code FROM records") == before
    assert sql(folder, "PRAGMA user_version") == [(2,)]
    sql(folder, "UPDATE records SET owner = 'clienu' WHERE id = 'r3'")
    with pytest.raises(ClusterError, match="fails its checksum"):
        stored(folder)


def test_the_migration_does_not_bless_damage(tmp_path):
    folder = shutil.copytree(V1, tmp_path / "index")
    sql(folder, "UPDATE records SET code = zeroblob(length(code)) WHERE id = 'r9'")
    before = sql(folder, "SELECT * FROM records")
    with pytest.raises(ClusterError, match="fails its checksum"):
        stored(folder)
    assert sql(folder, "SELECT * FROM records") == before
    assert sql(folder, "PRAGMA user_version") == [(1,)]


def test_a_backup_of_format_1_restores(tmp_path):
    home = shutil.copytree(V1.parent, tmp_path / "cluster")
    run("cluster", "renew", home, "--new-keys")  # the fixture holds no keys
    folder = ServerFolder(home / "index")
    assert sql(folder.path, "PRAGMA user_version") == [(1,)]
    before = dict(sql(folder.path, "SELECT id, code FROM records"))
    files = {name: digest(folder.path / name) for name in FILES if (folder.path / name).exists()}
    key_id = folder.settings().terms.key_id
    manifest = Manifest(
        role="index", made="2026-01-01T00:00Z", key_id=key_id, records=12, files=files
    )
    with zipfile.ZipFile(tmp_path / "index-backup.zip", "w") as archive:
        archive.writestr(MANIFEST_FILE, manifest.to_bytes())
        for name in files:
            archive.write(folder.path / name, name)
    folder.store_file.unlink()
    restore(folder.path, [tmp_path / "index-backup.zip"], replace=True)
    assert stored(folder.path) == before
