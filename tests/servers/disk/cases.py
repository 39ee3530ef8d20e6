"""Each change to each kind of store, under each fault at each step. `test_disk.py` runs it."""

import errno
import itertools
import json
import logging
import os
import shutil
import sqlite3
import subprocess
import sys
import traceback
import zipfile
import zlib
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from disks import Power, failing, hooked

from slsi.protocol import Parameters
from slsi.protocol.errors import SlsiError
from slsi.protocol.sealed.ring import DEGREE
from slsi.servers.index.store import Store
from slsi.servers.operating.backup import back_up
from slsi.servers.operating.provision import init_cluster
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.sealed.ledger import Entry
from slsi.servers.sealed.store import SealedStore

STRIDE = 1 if os.environ.get("SLSI_EVERY_STEP") else 11
OLD = {"id-kept": 1, "id-doomed": 2}
NEW = {
    "enrol": {"id-kept": 3, "id-doomed": 2, "id-added": 4},
    "delete": {"id-kept": 1},
    "compact": OLD,
    "migrate": OLD,
    "backup": OLD,
}
CAUSES = {errno.ENOSPC: ("is full", "No space left"), errno.EROFS: ("read-only", "Read-only")}


class Fingerprints:
    sealed, changes = False, ("enrol", "delete", "migrate", "backup")

    def __init__(self, path):
        folder = ServerFolder(path)
        self.store = Store(folder.store_file, folder.settings().terms.key_id, 64)

    def put(self, records):
        codes = np.array([[value] * 64 for value in records.values()], np.uint8)
        self.store.put("owner", list(records), codes)
        self.store.check_erased()

    def delete(self):
        self.store.delete("owner", ["id-doomed"])
        self.store.check_erased()

    def records(self):
        batches = self.store.batches()
        return {n: int(c[0]) for ids, codes in batches for n, c in zip(ids, codes, strict=True)}

    def close(self):
        self.store.close()


class Sealed:
    """The steps that a session and the keeper take at one server."""

    sealed, changes = True, ("enrol", "delete", "compact", "backup")

    def __init__(self, path):
        self.store = SealedStore(ServerFolder(path))

    def put(self, records):
        store, name = self.store, max(self.store.used, default=0) + 1
        old = list(store.ledger.slots("owner", list(records)).values())
        keys = SimpleNamespace(secret=np.ones(DEGREE, np.int8), anchor=np.ones(DEGREE, np.uint64))
        rows = np.array([[value] * store.family.columns for value in records.values()], np.uint64)
        store.add_block(name, keys)
        with store.filling(name, 0, len(rows)):
            store.reserve(name, 0, len(rows))
            store.write(name, 0, rows)
            store.commit(
                old, [Entry(name, n, b"\2" * 32, i, "owner") for n, i in enumerate(records)]
            )

    def delete(self):
        self.store.commit(list(self.store.ledger.slots("owner", ["id-doomed"]).values()))
        self.store.scrub()

    def compact(self):
        self.put(self.records())
        for name in self.store.roster():
            self.store.destroy_if_empty(name)
        self.store.ledger.rewrite()

    def records(self):
        return {
            entry.id: int(
                self.store.block(entry.block, np.array([entry.place])).rows[entry.place, 0]
            )
            for entry in self.store.ledger.entries()
        }

    def close(self):
        self.store.close()


class Case:
    """One change to a fresh copy of a server that holds `OLD`."""

    def __init__(self, kind, change, template, root):
        self.kind, self.change, self.root = kind, change, root
        self.home, self.out = root / "index", root / "safe" / "monday"
        shutil.rmtree(self.home, ignore_errors=True)
        shutil.rmtree(self.out.parent, ignore_errors=True)
        shutil.copytree(template, self.home)
        if change == "migrate":
            with closing(sqlite3.connect(ServerFolder(self.home).store_file)) as db, db:
                db.create_function("crc", 2, lambda id_, code: zlib.crc32(id_.encode() + code))
                db.execute("UPDATE records SET checksum = crc(id, code)")
                db.execute("PRAGMA user_version = 1")
        self.server = None if change == "migrate" else kind(self.home)

    def act(self):
        match self.change:
            case "enrol":
                self.server.put({"id-kept": 3, "id-added": 4})
            case "migrate":
                self.server = self.kind(self.home)
            case "backup":
                back_up(self.home, self.out)
            case _:
                getattr(self.server, self.change)()

    def close(self):
        if self.server:
            self.server.close()

    def files(self):
        found = (path for path in self.root.rglob("*") if path.is_file())
        return {path.relative_to(self.root): path.read_bytes() for path in found}

    def check(self, files, acknowledged, scratch):
        """What a server finds when it starts on these files."""
        if acknowledged and self.change == "delete":
            assert not any(b"id-doomed" in raw or b"\2" * 64 in raw for raw in files.values())
        shutil.rmtree(scratch, ignore_errors=True)
        for path, raw in files.items():
            (scratch / path).parent.mkdir(parents=True, exist_ok=True)
            (scratch / path).write_bytes(raw)
        homes, backup = [scratch / "index"], scratch / "safe/monday/index-backup.zip"
        if backup.exists() or (acknowledged and self.change == "backup"):
            with zipfile.ZipFile(backup) as archive:
                archive.extractall(scratch / "restored")
            homes.append(scratch / "restored")
        for home in homes:
            with hooked(scratch, lambda *_: 0), closing(self.kind(home)) as server:
                assert server.records() in [NEW[self.change], *[OLD] * (not acknowledged)]


def power(make, scratch):
    with closing(make()) as case:
        disk, cuts = Power(case.root), []

        def step(call, path):
            cuts.extend(disk.cuts())
            disk.note(call, path)

        with hooked(case.root, step):
            case.act()
        last = disk.cuts()
    kept = ({p: raw for p, raw in cut.items() if ".backup-" not in str(p)} for cut in cuts)
    for cut in list(dict.fromkeys(frozenset(cut.items()) for cut in kept))[::STRIDE]:
        case.check(dict(cut), False, scratch)
    for cut in last:
        case.check(cut, True, scratch)
    return len(cuts) // len(last)


def refusal(case, code):
    """Whether the change failed, with the right cause."""
    try:
        case.act()
    except SlsiError as error:
        assert any(cause in str(error) for cause in CAUSES[code]), str(error)
        return True
    return False


def mended(case, refused, scratch):
    case.check(case.files(), not refused, scratch)
    if refused:  # with no restart; a backup that is whole may have stayed
        shutil.rmtree(case.out, ignore_errors=True)
        with hooked(case.root, lambda *_: 0):
            case.act()
        assert case.server.records() == NEW[case.change]


def fault(code, make, scratch):
    refusals = 0
    for first in itertools.count(0, STRIDE):
        with closing(make()) as case:
            with failing(case.root, first, code) as failed:
                refused = refusal(case, code)
            if not failed:
                break
            mended(case, refused, scratch)
            refusals += refused
    return refusals


def tmpfs(make, scratch):
    """A disk that is truly full, but for a few more pages each time, and then truly read-only."""
    refusals = 0
    for pages in itertools.count(0, STRIDE):
        with closing(make()) as case:
            filler = case.root / "filler"
            with suppress(OSError):
                filler.write_bytes(bytes(1 << 20))
            with filler.open("r+b") as file:
                file.truncate(max(0, filler.stat().st_size - 4096 * pages * (1 + pages // 8)))
            refused = refusal(case, errno.ENOSPC)
            filler.unlink()
            mended(case, refused, scratch)
        if not refused:
            break
        refusals += 1
    remount = partial(subprocess.run, check=True)
    remount(["mount", "-o", "remount,ro", case.root])
    try:
        case.change = "migrate"  # which opens the store
        assert refusal(case, errno.EROFS)
    finally:
        remount(["mount", "-o", "remount,rw", case.root])
    return refusals


FAULTS = {
    "power": power,
    "full": partial(fault, errno.ENOSPC),
    "read-only": partial(fault, errno.EROFS),
    "tmpfs": tmpfs,
}


def main(work, faults):
    """Prints for each case its number of faulty steps, or what went wrong."""
    logging.disable()
    results = {}
    for kind in (Fingerprints, Sealed):
        home = work / kind.__name__
        init_cluster(home, Parameters.choose(dim=8, sealed=kind.sealed))
        with closing(kind(home / "index")) as server:
            server.put(OLD)
        for change, name in itertools.product(kind.changes, faults):
            make = partial(Case, kind, change, home / "index", work / "disk")
            try:
                result = FAULTS[name](make, work / "scratch")
            except Exception:
                result = traceback.format_exc()
            results[f"{kind.__name__} {change} {name}"] = result
    sys.stdout.write(json.dumps(results))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2:])
