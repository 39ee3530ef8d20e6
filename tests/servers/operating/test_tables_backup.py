"""Backups of sealed tables, also in mid-replacement, and pairs of them that do not match."""

import hashlib
import json
import shutil
import tracemalloc
import zipfile

import pytest

from slsi.proto.wire.files import Shape
from slsi.protocol.errors import ClusterError, InputError, SlsiError
from slsi.protocol.tables.slots import Layout
from slsi.servers.operating import backup, tables_copy
from slsi.servers.operating.backup import back_up
from slsi.servers.operating.restore import restore
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.tables.steps import Step
from slsi.servers.tables.store import SlotStore
from support.operators import contents, invoke, run, running
from support.stored_tables import (
    PARAMETERS,
    at_each_step,
    await_settled,
    brisk,  # noqa: F401
    counts,
    enroll,
    make,
    on_disk,
    served,
)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Backups of a running cluster: before a replacement, at its steps, and after it."""
    folder = tmp_path_factory.mktemp("saved")
    with running(home := make(folder / "cluster")):
        enroll(home / "other", "other")
        enroll(home, "old")
        back_up(home, folder / "old")
        with at_each_step(lambda step: back_up(home, folder / step)):
            enroll(home, "new")
        back_up(home, folder / "new")
    return folder


@pytest.fixture
def home(saved, tmp_path):
    return shutil.copytree(saved / "cluster", tmp_path / "cluster")


def bring_back(home, index, helper):
    zips = index / "index-backup.zip", helper / "helper-backup.zip"
    return run("cluster", "restore", home, *zips, "--replace")


@pytest.mark.parametrize(
    ("step", "wanted"), [(Step.RECEIVED, "old"), (Step.KEPT, "old"), (Step.COMMITTED, "new")]
)
def test_a_pair_from_mid_replacement_has_one_file_of_that_owner(saved, tmp_path, step, wanted):
    done = bring_back(home := tmp_path / "fresh", saved / step, saved / step)
    assert [server["records"] for server in done["servers"]] == [10, 10]
    with running(home):
        assert served(home) == {wanted, "other"}
        assert counts(home) == {} and len(on_disk(home)) == 2


@pytest.mark.parametrize("moment", ["_take_catalogue", "_opened"])
def test_a_replacement_during_a_backup(home, tmp_path, monkeypatch, moment):
    """Before the helper's files are open it starts again, and after that it does no harm."""
    real, waiting = getattr(tables_copy, moment), ["old"]

    def then_replace(*arguments):
        result = real(*arguments)
        if waiting:
            enroll(home, waiting.pop())
        return result

    with running(home):
        monkeypatch.setattr(tables_copy, moment, then_replace)
        assert "lacks" not in run("cluster", "backup", home, "--out", tmp_path / "safe")["warnings"]
    bring_back(home, tmp_path / "safe", tmp_path / "safe")
    with running(home):
        assert served(home) == {"other", "new" if moment == "_opened" else "old"}
        assert counts(home) == {}


@pytest.mark.parametrize(("index", "helper"), [("old", "new"), ("new", "old"), (Step.KEPT, "new")])
def test_a_mismatched_pair_shows_and_loses_nothing(saved, home, tmp_path, index, helper):
    assert "sealed file" in bring_back(home, saved / index, saved / helper)["warnings"]
    held = contents(home / "helper/tables")

    def break_off(step):
        if step is Step.UNSETTLED:
            raise InputError("the commit fails")

    with running(home) as services:
        warnings = []
        assert served(home, warnings) == {"other"} and "'client' was not searched" in warnings[0]
        assert counts(home) == {"lost": 5, "strays": 5}
        told = " ".join(run("cluster", "status", home)["warnings"].split())
        assert "1 of the owners' files, with 5 rows" in told and "files of 5 rows" in told
        assert [file["owner"] for file in run("cluster", "lost", home)["lost"]] == ["client"]
        with pytest.raises(ClusterError, match="--drop-strays"):
            run("cluster", "compact", home)
        with at_each_step(break_off), pytest.raises(SlsiError, match="commit fails"):
            enroll(home, "new")
        await_settled(home)
        services["helper"]._store.expire(0)
        back_up(home, tmp_path / "again")
    assert contents(home / "helper/tables") == held
    bring_back(home, saved / helper, tmp_path / "again")
    with running(home):
        assert served(home) == {helper, "other"} and counts(home) == {}


def test_an_index_backup_from_mid_enrolment_erases_no_later_file(home, tmp_path):
    def save(step):
        if step is Step.KEPT:
            back_up(home / "index", tmp_path / "early")

    with running(home):
        run("delete", home, "--all")
        with at_each_step(save):
            enroll(home, "old")
    restore(home, [tmp_path / "early/index-backup.zip"], replace=True)
    with running(home):
        assert counts(home) == {"strays": 5}
        assert (
            "Files erased: 1. Files left: 1."
            in invoke("cluster", "compact", home, "--drop-strays").output
        )
        assert counts(home) == {} and len(on_disk(home)) == 1


def test_each_server_alone_under_its_own_passphrase(home, tmp_path):
    pytest.importorskip("cryptography.cobblestone")
    for role in ("index", "helper"):
        (words := tmp_path / f"{role}.txt").write_text(f"the long words of the {role}")
        options = "--passphrase-file", words
        done = run("cluster", "backup", home / role, "--out", tmp_path / "safe", *options)
        assert done["servers"][0]["records"] == 10
        run("cluster", "restore", tmp_path / "fresh", done["servers"][0]["path"], *options)
    assert not any(b"slsi slots" in data for data in contents(tmp_path / "safe").values())
    with running(tmp_path / "fresh"):
        assert served(tmp_path / "fresh") == {"new", "other"}


def test_a_restore_checks_every_slot_and_moves_nothing_if_one_is_wrong(saved, home, tmp_path):
    with zipfile.ZipFile(saved / "old/helper-backup.zip") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    name, manifest = max(members), json.loads(members[backup.MANIFEST_FILE])
    members[name] = members[name][:-20] + bytes(20)
    manifest["files"][name] = hashlib.sha256(members[name]).hexdigest()
    with zipfile.ZipFile(tmp_path / "bad.zip", "w") as archive:
        for name, data in (members | {backup.MANIFEST_FILE: json.dumps(manifest)}).items():
            archive.writestr(name, data)
    before = contents(home)
    with pytest.raises(InputError, match=r"nothing was restored.*a slot's checksum is wrong"):
        restore(home, [tmp_path / "bad.zip"], replace=True)
    assert contents(home) == before


def test_a_file_passes_through_in_pieces(home, tmp_path):
    helper = ServerFolder(home / "helper")
    store = SlotStore(helper.tables_folder, helper.settings().terms.key_id, PARAMETERS.family)
    shape = Shape(bytes(16), 30_000, 8, 30_000, Layout(8, False, 256))
    store.begin("large", shape)
    for number, first in enumerate(range(0, shape.total, shape.part_slots)):
        size = min(shape.part_slots, shape.total - first) * shape.layout.stored.itemsize
        store.put("large", shape.name, number, bytes(size))
    store.keep("large", shape)
    tracemalloc.start()
    try:
        (done,) = restore(tmp_path / "fresh", list(back_up(helper.path, tmp_path / "safe")))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert done.manifest.records == 30_010 and peak < shape.size * 0.6
