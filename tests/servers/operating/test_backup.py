"""Backups, and what a restore will and will not do."""

import json
import shutil
import stat
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from slsi.protocol import ClusterError, InputError, RefusedError
from slsi.servers.index.store import Store
from slsi.servers.operating.backup import back_up
from slsi.servers.operating.provision import add_client, init_cluster
from slsi.servers.operating.restore import restore
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.runtime.register import Register
from support.operators import (
    ITSELF,
    PARAMETERS,
    contents,
    enroll,
    query,
    run,
    running,
    secrets_of,
    stored,
)


def open_store(home):
    folder = ServerFolder(home / "index")
    return closing(Store(folder.store_file, folder.settings().terms.key_id, 16))


def put(store, ids, byte=1):
    store.put("client", ids, np.full((len(ids), 16), byte, np.uint8))


def test_a_lost_cluster_comes_back_whole_and_each_backup_has_one_share(home, tmp_path):
    add_client(home, "app", tmp_path / "app")
    with running(home):
        enroll(home)
        made = run("cluster", "backup", home, "--out", tmp_path / "safe")
    assert [server["records"] for server in made["servers"]] == [len(ITSELF), None]
    backups = contents(tmp_path / "safe")
    for role in ("index", "helper"):
        own = tmp_path / "safe" / f"{role}-backup.zip"
        secrets = secrets_of(home / role)
        assert [file for file, data in backups.items() if any(s in data for s in secrets)] == [own]
        assert stat.S_IMODE(own.stat().st_mode) == 0o600
    with pytest.raises(InputError, match="never replaces"):
        back_up(home, tmp_path / "safe")
    before = stored(home / "index")
    shutil.rmtree(home)
    for backup in backups:
        assert "revoke them once more" in run("cluster", "restore", home, backup)["warnings"]
    with running(home):
        assert query(tmp_path / "app") == ITSELF
        assert enroll(home).replaced == len(ITSELF)
        with pytest.raises(InputError, match="slsi cluster down"):
            restore(home, list(backups), replace=True)
        with pytest.raises(RefusedError, match="another client"):
            enroll(tmp_path / "app")
    assert stored(home / "index") == before


def test_a_backup_under_writes_is_of_one_moment(home, tmp_path):
    """Each write changes every record, over many pages, so a mixed copy would show."""
    ids, stop = [f"{number:0100}" for number in range(500)], threading.Event()
    with open_store(home) as store, ThreadPoolExecutor(1) as pool:
        put(store, ids)

        def write():
            turn = 0
            while not stop.is_set():
                put(store, ids, (turn := turn + 1) % 256)
            return turn

        writing = pool.submit(write)
        try:
            backups = [back_up(home / "index", tmp_path / f"safe{n}") for n in range(4)]
        finally:
            stop.set()
        assert writing.result() > 0
    for number, made in enumerate(backups):
        restore(tmp_path / f"new{number}", list(made))
        found = stored(tmp_path / f"new{number}" / "index")
        assert len(found) == len(ids) and len(set(found.values())) == 1


def test_replacing_sets_the_old_files_aside_and_keeps_later_restrictions(home, tmp_path):
    index = ServerFolder(home / "index")
    index.change_settings(query_budget=10)
    with open_store(home) as store:
        put(store, ["early"])
        backups = list(back_up(index.path, tmp_path / "safe"))
        put(store, ["late"])
    run("cluster", "revoke", home, "client")
    with closing(index.budgets()) as budgets:
        budgets.charge("app", "query", 7)
    with pytest.raises(InputError, match="--replace"):
        restore(home, backups)
    (done,) = restore(index.path, backups, replace=True)
    assert list(stored(index.path)) == ["early"]
    assert list(stored(done.set_aside)) == ["early", "late"]
    assert Register.of(index).entry("client").shut_out
    with closing(index.budgets()) as budgets:
        assert budgets.left("app", "query") == 3


def test_a_restored_server_follows_a_port_that_moved(home, tmp_path):
    backups = list(back_up(home, tmp_path / "safe"))
    index = ServerFolder(home / "index")
    moved = index.profile().helper.replace(address="127.0.0.1:20000")
    index.profile().replace(helper=moved).write(index.profile_file)
    restore(home, backups, replace=True)
    assert index.settings().helper == moved
    assert ServerFolder(home / "helper").settings().listen == moved.address


def test_the_wrong_backup_is_refused_even_with_replace(home, tmp_path):
    init_cluster(tmp_path / "other", PARAMETERS)
    index, helper = back_up(home, tmp_path / "safe")
    _, stranger = back_up(tmp_path / "other", tmp_path / "others")
    shutil.rmtree(home / "helper")
    before = contents(home)
    for path, backups, message in [
        (home, [stranger], "another cluster"),
        (home / "index", [helper], "must stay apart"),
        (home / "helper", [index], "must stay apart"),
        (tmp_path / "new", [index, stranger], "different clusters"),
        (tmp_path / "new", [index, index], "a folder of its own"),
        (home, [home / "index" / "server.json"], "not an slsi backup"),
    ]:
        with pytest.raises(InputError, match=message):
            restore(path, backups, replace=True)
    assert contents(home) == before


def changed_manifest(**changes):
    def change(files):
        files["backup.json"] = json.dumps({**json.loads(files["backup.json"]), **changes})

    return change


@pytest.mark.parametrize(
    ("change", "compression", "message"),
    [
        (changed_manifest(version=2), 0, "upgrade slsi"),
        (changed_manifest(files={"../elsewhere": ""}), 0, "wrong files"),
        (changed_manifest(records=5), 0, "does not hold what it lists"),
        (lambda files: files.pop("server.key"), 0, "damaged"),
        (lambda files: files.update({"seed-share.json": b"{}"}), 0, "fails its checksum"),
        (lambda files: files.update({"server.key": bytes(1 << 20)}), 8, "expands"),
    ],
)
def test_a_spoilt_backup_replaces_nothing(home, tmp_path, change, compression, message):
    index, helper = back_up(home, tmp_path / "safe")
    with zipfile.ZipFile(helper) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    change(files)
    with zipfile.ZipFile(helper, "w", compression) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    before = contents(home)
    with pytest.raises(InputError, match=message):
        restore(home, [index, helper], replace=True)
    assert {f: data for f, data in contents(home).items() if f.name != "server.pid"} == before


def test_a_damaged_server_gives_no_backup(home, tmp_path):
    with open_store(home) as store:
        put(store, ["a"], 7)
    file = ServerFolder(home / "index").store_file
    whole = file.read_bytes()
    file.write_bytes(whole.replace(b"\7" * 16, b"\6" * 16))
    with pytest.raises(ClusterError, match=f"no backup was made.*{file} is damaged"):
        back_up(home, tmp_path / "safe")
    file.write_bytes(whole)
    shutil.copy(home / "index" / "seed-share.json", home / "helper")
    with pytest.raises(ClusterError, match="wrong seed share"):
        back_up(home, tmp_path / "safe")
    assert not any((tmp_path / "safe").iterdir())
