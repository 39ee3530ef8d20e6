import signal
import sqlite3
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import numpy as np
import pytest

from slsi.protocol.errors import ClusterError, InputError, RefusedError
from slsi.servers.index.store import FORMAT_VERSION, Store

WIDTH = 16
RESTORE = "damaged.*slsi cluster restore"


def codes(*values):
    return np.repeat(np.array(values, dtype=np.uint8)[:, None], WIDTH, axis=1)


def contents(store, size=100):
    return [
        (id_, int(code[0]))
        for ids, batch in store.batches(size)
        for id_, code in zip(ids, batch, strict=True)
    ]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "records.db"


@pytest.fixture
def store(path):
    with closing(Store(path, "key", WIDTH)) as store:
        yield store


def test_a_store_is_made_where_sqlite_cannot_serialize(path, monkeypatch):
    class Older(sqlite3.Connection):
        @property
        def serialize(self):
            raise AttributeError("serialize")

    monkeypatch.setattr(sqlite3, "connect", partial(sqlite3.connect, factory=Older))
    Store(path, "key", WIDTH).close()
    with pytest.raises(ClusterError):  # so the header was kept
        Store(path, "another key", WIDTH)
    with closing(Store(path, "key", WIDTH)) as store:
        assert len(store) == 0


def test_a_new_store_is_empty(store):
    store.put("app", [], codes())
    assert (len(store), contents(store), store.delete("app", ["a"])) == (0, [], [])


def test_acknowledged_records_survive_a_kill(path):
    program = (
        "import os, pathlib, signal, sys, numpy; from slsi.servers.index.store import Store;"
        f"store = Store(pathlib.Path(sys.argv[1]), 'key', {WIDTH});"
        f"store.put('app', ['a'], numpy.full((1, {WIDTH}), 7, 'uint8'));"
        "os.kill(os.getpid(), signal.SIGKILL)"
    )
    assert subprocess.run([sys.executable, "-c", program, path]).returncode == -signal.SIGKILL
    with closing(Store(path, "key", WIDTH)) as store:
        assert (len(store), contents(store)) == (1, [("a", 7)])


def test_commits_are_synced_to_a_write_ahead_log(store):
    full = 2
    assert (store._pragma("journal_mode"), store._pragma("synchronous")) == ("wal", full)


def test_only_the_owner_of_the_files_can_read_them(store, path):
    store.put("app", ["a"], codes(1))
    assert [stat.S_IMODE(file.stat().st_mode) for file in path.parent.iterdir()] == [0o600] * 3


@pytest.mark.parametrize("size", [1, 3, 100])
def test_ids_stay_text(store, size):
    ids = ["007", "7", "7.0", "1e3", "1000", "", "a", "A", "a ", "a\0", "a\0b", "';--\"", "żó😀"]
    store.put("app", ids, codes(*range(len(ids))))
    assert contents(store, size) == sorted((id_, value) for value, id_ in enumerate(ids))
    assert max(len(batch) for batch, _ in store.batches(size)) <= size


def test_the_last_fingerprint_of_an_id_wins(store):
    store.put("app", ["a", "b"], codes(1, 2))
    store.put("app", ["a", "c", "c"], codes(3, 4, 5))
    assert (len(store), contents(store)) == (3, [("a", 3), ("b", 2), ("c", 5)])


def test_delete_reports_what_existed_and_frees_the_id(store):
    store.put("app", ["a", "b"], codes(1, 2))
    assert store.delete("app", ["x", "a", "a"]) == ["a"]
    store.put("bot", ["a"], codes(3))
    assert (len(store), contents(store)) == (2, [("a", 3), ("b", 2)])


@pytest.mark.parametrize(
    "act",
    [
        lambda store, ids: store.put("bot", ids, codes(7, 8, 9)),
        lambda store, ids: store.delete("bot", ids),
        lambda store, ids: store.check_owner("bot", ids),
    ],
)
def test_another_owners_id_refuses_the_whole_call(store, act):
    store.put("first", ["one"], codes(1))
    store.put("bot", ["two"], codes(2))
    with pytest.raises(RefusedError, match="'one'") as refusal:
        act(store, ["two", "new", "one"])
    assert "first" not in str(refusal.value)
    assert (len(store), contents(store)) == (2, [("one", 1), ("two", 2)])


@pytest.mark.parametrize(
    ("ids", "batch"),
    [
        (["a", "b"], codes(1)),
        (["a"], codes(1)[:, 1:]),
        (["a"], codes(1).astype(np.int64)),
        (["a", "\ud800"], codes(1, 2)),
    ],
)
def test_bad_input_writes_nothing(store, ids, batch):
    with pytest.raises(InputError):
        store.put("app", ids, batch)
    assert contents(store) == []


def test_threads_share_a_store(store):
    def enrol(number):
        store.put("app", [f"{number:02}", "shared"], codes(number, 0))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(enrol, range(20)))
    assert len(store) == 21
    assert contents(store) == [(f"{number:02}", number) for number in range(20)] + [("shared", 0)]


def test_a_full_disk_writes_nothing_and_passes(store):
    store.put("app", ["a"], codes(1))
    ids, batch = [str(number) for number in range(1000)], codes(*[2] * 1000)
    store._pragma("max_page_count = 1")  # SQLite reports this limit as a full disk.
    with pytest.raises(ClusterError, match=r"is full.*free some space"):
        store.put("app", ids, batch)
    assert (len(store), contents(store)) == (1, [("a", 1)])
    store._pragma("max_page_count = 1000")
    store.put("app", ids, batch)
    assert len(store) == 1001


@pytest.mark.parametrize(("key_id", "width"), [("other", WIDTH), ("key", WIDTH + 1)])
def test_another_hash_is_refused(store, path, key_id, width):
    store.close()
    with pytest.raises(ClusterError, match="seed shares and parameters"):
        Store(path, key_id, width)


def test_a_newer_format_is_refused(store, path):
    store._pragma(f"user_version = {FORMAT_VERSION + 1}")
    store.close()
    with pytest.raises(ClusterError, match=r"newer.*upgrade slsi"):
        Store(path, "key", WIDTH)


def test_another_programs_database_is_left_alone(path):
    with closing(sqlite3.connect(path)) as database:
        database.execute("CREATE TABLE notes (text)")
    before = path.read_bytes()
    with pytest.raises(ClusterError, match="not an slsi store"):
        Store(path, "key", WIDTH)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"not a database" * 100,
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:-4096] + bytes(4096),
        lambda data: data.replace(b"\7" * WIDTH, b"\7" * (WIDTH - 1) + b"\6", 1),
        lambda data: data.replace(b"id999", b"id99\xff"),
    ],
    ids=["overwritten", "emptied", "truncated", "zeroed page", "flipped bit", "broken id"],
)
def test_damage_is_found_by_the_time_the_records_are_loaded(store, path, damage):
    store.put("app", [f"id{number}" for number in range(1000)], codes(*[7] * 1000))
    store.close()
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(ClusterError, match=RESTORE), closing(Store(path, "key", WIDTH)) as damaged:
        contents(damaged)


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(ClusterError, match="folder exists"):
        Store(tmp_path / "missing" / "records.db", "key", WIDTH)


def test_a_closed_store_says_so(store):
    store.close()
    with pytest.raises(ClusterError, match="closed"):
        len(store)
