"""Disks that fail or lose power at a chosen step. The process must have `shim.c` preloaded."""

import ctypes
import errno
import os
import random
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

HOOK = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_char_p, ctypes.c_int, ctypes.c_char_p)
GO_ON, SKIP = 0, -1
SECTOR = 512


@contextmanager
def hooked(root, step):
    """`step(call, path)` comes before each step under `root`, and returns an errno or 0."""
    busy, broken = [], []

    @HOOK
    def hook(call, file, name):
        if busy:
            return GO_ON
        busy.append(True)
        try:
            path = os.fsdecode(name) or os.readlink(f"/proc/self/fd/{file}")  # noqa: PTH115
            if not path.startswith(str(root)):
                return GO_ON
            return step(call.decode(), Path(path)) or (SKIP if b"sync" in call else GO_ON)
        except Exception as error:  # ctypes would only print it
            broken.append(error)
            return GO_ON
        finally:
            busy.clear()

    slot = ctypes.c_void_p.in_dll(ctypes.CDLL(None), "hook")
    slot.value = ctypes.cast(hook, ctypes.c_void_p).value
    try:
        yield
    finally:
        slot.value = None
    assert not broken, broken


@contextmanager
def failing(root, first, code):
    """From step `first` on, the disk is full or read-only. Gives the steps that failed."""
    steps, failed = [], []

    def step(call, _):
        steps.append(call)
        frees = code == errno.ENOSPC and call.startswith(("unlink", "ftruncate"))
        if len(steps) <= first or frees:
            return GO_ON
        failed.append(call)
        return code

    flag, free = (os.ST_RDONLY, 1) if code == errno.EROFS else (0, 0)
    disk = SimpleNamespace(f_flag=flag, f_blocks=1, f_bavail=free)
    with patch("os.statvfs", lambda _: disk), hooked(root, step):
        yield failed


class Power:
    """Knows what is synced under `root`: each file's bytes, and each folder's names."""

    def __init__(self, root):
        self.root, self._pins, self._rng = root, {}, random.Random(0)
        self._synced = self._present()

    def note(self, call, path):
        if "sync" in call:
            self._synced[self._node(path)] = self._read(path)

    def cuts(self):
        """What a power cut could leave, as {path: bytes}: of what is not synced, it keeps nothing,
        only names, only bytes, random sectors, or everything."""
        old, new = self._synced, self._present()

        def synced(node):
            return old.get(node, b"")

        def written(node):
            return new.get(node, synced(node))

        def torn(node):
            return self._torn(synced(node), written(node))

        top = self._node(self.root)
        ways = [(old, synced), (new, synced), (old, written), (new, torn), (new, written)]
        return [dict(self._files(names, content, top, Path())) for names, content in ways]

    def _files(self, names, content, folder, at):
        for name, (node, is_folder) in names.get(folder, {}).items():
            if is_folder:
                yield from self._files(names, content, node, at / name)
            elif not name.endswith("-shm"):  # SQLite rebuilds it
                yield at / name, content(node)

    def _torn(self, old, new):
        if old == new:
            return old
        size = self._rng.choice(
            [len(old), len(new), self._rng.randint(*sorted(map(len, (old, new))))]
        )
        sides = old.ljust(size, b"\0"), new + old[len(new) :]
        starts = range(0, size, SECTOR)
        return b"".join(self._rng.choice(sides)[at : at + SECTOR] for at in starts)[:size]

    def _present(self):
        return {self._node(path): self._read(path) for path in [self.root, *self.root.rglob("*")]}

    def _read(self, path):
        if path.is_dir():
            return {each.name: (self._node(each), each.is_dir()) for each in path.iterdir()}
        return path.read_bytes()

    def _node(self, path):
        node = path.stat().st_ino
        if node not in self._pins:  # so that no later file gets its number
            self._pins[node] = os.open(path, os.O_PATH)
        return node
