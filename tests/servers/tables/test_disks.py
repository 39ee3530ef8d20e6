"""Too little disk, damage and failed erasures are told of, and harm no other owner."""

import errno
import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from slsi.protocol.errors import ClusterError
from slsi.servers.tables import settling, store
from slsi.servers.tables.steps import Step
from support.operators import contents, run, running
from support.stored_tables import (
    at_each_step,
    await_settled,
    brisk,  # noqa: F401
    counts,
    enroll,
    file_of,
    flip,
    make,
    on_disk,
    served,
)


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    with running(home := make(tmp_path_factory.mktemp("tables") / "cluster")):
        enroll(home / "other", "other")
        enroll(home, "old")
    return home


@pytest.fixture
def home(filled, tmp_path):
    return shutil.copytree(filled, tmp_path / "cluster")


def refusing(code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    return refuse


def test_too_little_disk_is_found_before_any_slot_is_sent(home, monkeypatch):
    before, steps = contents(home / "helper/tables"), []
    little = SimpleNamespace(free=store.SPARE_BYTES + 4096)
    with running(home):
        for module, name, fake, message in (
            (shutil, "disk_usage", lambda _: little, "of the helper's disk.*Nothing was changed"),
            (os, "posix_fallocate", refusing(errno.ENOSPC), "the disk is full"),
        ):
            with monkeypatch.context() as patch, at_each_step(steps.append):
                patch.setattr(module, name, fake, raising=False)
                with pytest.raises(ClusterError, match=message):
                    enroll(home, "new")
        assert steps == [] and contents(home / "helper/tables") == before
        assert served(home) == {"old", "other"}
        enroll(home, "new")
        assert served(home) == {"new", "other"}


def test_a_sync_that_fails_keeps_the_old_file(home, monkeypatch):
    with running(home):
        monkeypatch.setattr(store, "sync", refusing(errno.EIO))
        with pytest.raises(ClusterError, match="Input/output error"):
            enroll(home, "new")
        assert served(home) == {"old", "other"} and len(on_disk(home)) == 2


def change_entry(home, change):
    with closing(sqlite3.connect(home / "index/tables.sqlite")) as db, db:
        db.execute(change)


DAMAGE = {
    "slot": (lambda home: flip(file_of(home, "client"), -20), "a slot's checksum is wrong"),
    "header": (lambda home: flip(file_of(home, "client"), 0), "its header is broken"),
    "length": (lambda home: os.truncate(file_of(home, "client"), 5000), "its length is wrong"),
    "entry": (
        lambda home: change_entry(home, "UPDATE records SET seed = x'00' WHERE owner = 'client'"),
        "the entry of 'client' is broken",
    ),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_damage_costs_one_owner_s_file_until_it_is_enrolled_again(home, tmp_path, caplog, kind):
    spoil, cause = DAMAGE[kind]
    spoil(home)
    with pytest.raises(ClusterError, match=f"no backup was made.*{home}.*{cause}"):
        run("cluster", "backup", home, "--out", tmp_path / "safe")
    with running(home):
        warnings = []
        assert served(home / "other", warnings) == {"other"}
        assert len(warnings) == 3 and all("'client' was not searched" in w for w in warnings)
        assert "1 of the owners' files" in run("cluster", "status", home)["warnings"]
        assert [file["owner"] for file in run("cluster", "lost", home)["lost"]] == ["client"]
        logged = [getattr(record, "fields", {}).get("fault", "") for record in caplog.records]
        assert kind == "entry" or any(cause in fault for fault in logged)
        assert len(on_disk(home)) == 2
        enroll(home, "new")
        assert served(home) == {"new", "other"}
        assert counts(home) == {} and len(on_disk(home)) == 2


def test_a_file_whose_header_names_a_wrong_owner_is_still_erased(home):
    old = file_of(home, "client")
    flip(old, old.read_bytes().index(b"client"))
    with running(home):
        assert served(home, []) == {"other"}
        enroll(home, "new")
        assert counts(home) == {} and not old.exists()


def rename_owner(file):
    """In the table, and not in its index."""
    flip(file, file.read_bytes().index(b"client\n"))


@pytest.mark.parametrize("spoil", [lambda file: os.truncate(file, 6000), rename_owner])
def test_a_catalogue_that_is_broken_as_a_whole_stops_its_server_and_erases_nothing(home, spoil):
    spoil(home / "index/tables.sqlite")
    with pytest.raises(ClusterError, match=r"tables\.sqlite is damaged.*restore"), running(home):
        pass
    assert len(on_disk(home)) == 2


@pytest.mark.parametrize("change", ["replace", "delete"])
def test_a_failed_erasure_is_told_of_until_it_succeeds(home, monkeypatch, change):
    monkeypatch.setattr(settling, "_RETRY_SECONDS", 0.05)
    old, unlink = file_of(home, "client"), Path.unlink

    def stubborn(path, **options):
        (refusing(errno.EROFS) if path == old else lambda: unlink(path, **options))()

    with running(home):
        with monkeypatch.context() as patch:
            patch.setattr(Path, "unlink", stubborn)
            told = (
                enroll(home, "new")
                if change == "replace"
                else run("delete", home, "--all")["warnings"]
            )
            assert "has not erased its half" in told and "Read-only" in " ".join(told.split())
            assert "old" not in served(home) and counts(home) == {"unerased": 1}
            assert "not erased yet" in run("cluster", "status", home)["warnings"]
            with pytest.raises(ClusterError, match="Read-only"):
                run("cluster", "compact", home)
        await_settled(home)
        assert counts(home) == {} and not old.exists()


def test_a_seed_that_a_reader_keeps_on_the_disk_is_told_of_until_it_is_gone(home, monkeypatch):
    monkeypatch.setattr(settling, "_RETRY_SECONDS", 0.05)

    def holders():
        return [f for f in (home / "index").glob("tables.sqlite*") if seed in f.read_bytes()]

    with running(home):
        with closing(sqlite3.connect(home / "index/tables.sqlite")) as reader:
            reader.execute("BEGIN")
            (seed,) = reader.execute("SELECT seed FROM records WHERE owner = 'client'").fetchone()
            assert "may still hold its seed" in enroll(home, "new")
            assert counts(home) == {"unerased": 1} and holders()
        await_settled(home)
        assert not holders()


def test_a_deletion_needs_no_helper_and_a_restart_finishes_it(home):
    with running(home / "index", paired=False):
        assert counts(home) == {}
        assert "cannot be reached" in " ".join(run("delete", home, "--all")["warnings"].split())
    steps = []
    with at_each_step(steps.append), running(home):
        assert served(home) == {"other"} and len(on_disk(home)) == 1
    assert steps == [Step.ERASED, Step.SETTLED]
