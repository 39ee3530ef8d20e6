"""All that one server of a sealed cluster stores: its ledger and its blocks, kept in step.

Rows reach the disk before the ledger names them, and are erased after it has dropped them. So a
crash leaves at worst some rows that nothing names, and the next start erases those.
"""

import secrets
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import groupby
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from slsi.proto.documents import make_private_folder, write_file
from slsi.protocol.errors import ClusterError, InputError, ProtocolError, UnavailableError
from slsi.protocol.families.sealed import SealedFamily
from slsi.protocol.primitives.arrays import Bytes
from slsi.protocol.primitives.mixing import Longs
from slsi.protocol.sealed.labels import BLOCK
from slsi.protocol.sealed.products import SLOTS, Block, OpenBlock, Places
from slsi.servers.runtime.database import damaged, unusable
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.sealed.blocks import HEADER_BYTES, BlockFile
from slsi.servers.sealed.ledger import Entry, Ledger, Slot
from slsi.servers.sealed.steps import Step

Roster = dict[int, NDArray[np.bool_]]
"""For each block, which of its slots hold a record."""
_BACKUP_MARK = "last-backup"


def close_open_blocks(folder: ServerFolder) -> None:
    """Have the server that runs in `folder` put no more records under the secrets that it has."""
    write_file(folder.path / _BACKUP_MARK, secrets.token_hex(16).encode())


class SealedStore:
    """Thread-safe. No record comes or goes while a thread is `reading`."""

    def __init__(self, folder: ServerFolder) -> None:
        settings = folder.settings()
        family = settings.terms.parameters.family
        if not isinstance(family, SealedFamily):
            raise InputError(f"{folder.path} is not a sealed cluster's server")
        self._folder, self.family = folder.blocks_folder, family
        if not folder.ledger_file.exists() and any(self._folder.glob("*.block")):
            raise damaged(folder.ledger_file, "the file is missing, though its blocks are here")
        make_private_folder(self._folder)
        self.ledger = Ledger(folder.ledger_file, settings.terms.key_id, settings.role)
        self.used: dict[int, int] = {}
        """For each block that there ever was, how many of its slots' pads may have been sent."""
        self._labels: dict[int, Bytes] = {}
        self._unerased: dict[int, set[int]] = defaultdict(set)
        self._forgotten = False
        self._mark_file = folder.path / _BACKUP_MARK
        self._marks: dict[int, bytes] = {}
        """What that file held when each block was opened."""
        self._closed = False
        self._changing, self._turns = threading.RLock(), _Turns()
        try:
            self._load()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with self._changing:
            self._closed = True
            self.ledger.close()

    @contextmanager
    def reading(self) -> Iterator[None]:
        with self._turns.shared():
            yield

    @property
    def unerased(self) -> int:
        """The dropped records of which the disk may hold something. At least 1 if it may at all."""
        waiting = self._unerased.copy()
        return max(sum(map(len, waiting.values())), int(bool(waiting) or not self._forgotten))

    def is_backed_up(self, name: int) -> bool:
        """Whether a backup may hold this block's secret."""
        return self._marks.get(name) != self._mark()

    def roster(self) -> Roster:
        return {name: labels[:, 0] > 0 for name, labels in sorted(self._labels.copy().items())}

    def labels(self, slots: dict[int, Places]) -> Bytes:
        """Those of these slots, each padded to the longest."""
        parts = [self._labels[name][places] for name, places in slots.items()]
        width = BLOCK * max((int(part[:, 0].max()) for part in parts), default=0)
        table, done = np.zeros((sum(map(len, parts)), width), np.uint8), 0
        for part in parts:
            table[done : done + len(part), : part.shape[1]] = part[:, :width]
            done += len(part)
        return table

    def block(self, name: int, places: Places) -> Block:
        labels = self._labels.get(name)
        if labels is None or places.max() >= SLOTS or not labels[places, 0].all():
            raise ProtocolError("the peer named a slot that holds no record here")
        return self._file(name).read(places)

    def add_block(self, name: int, block: OpenBlock) -> None:
        with self._change():
            if name in self.used or not 0 < name < 1 << 62:
                raise ProtocolError("the peer named a new block as an earlier one was named")
            mark = self._mark()
            self._file(name).create(block.secret, block.anchor)
            try:
                self.ledger.mark_used(name, 0)
            except ClusterError:  # or each retry would leave a file on a disk that is nearly full
                self.ledger.forget()
                self._file(name).destroy()
                raise
            self.used[name], self._labels[name] = 0, np.zeros((SLOTS, 2 * BLOCK), np.uint8)
            self._marks[name] = mark
            Step.OPENED.done()

    def reserve(self, name: int, first: int, count: int) -> None:
        """Mark slots as used, on the disk. Their pads may be sent after this, and only once."""
        with self._change():
            if name not in self._labels or not self.used[name] <= first <= SLOTS - count:
                raise ProtocolError(f"slot {first} of a block cannot take {count} records")
            self.used[name] = first + count
            self.ledger.mark_used(name, first + count)
            Step.RESERVED.done()

    def write(self, name: int, first: int, rows: Longs) -> None:
        """Put rows on the disk. They count as records once `commit` has named them."""
        with self._change():
            self._check_alive(name)
            self._file(name).write(first, rows)
            Step.WRITTEN.done()

    @contextmanager
    def filling(self, name: int, first: int, count: int) -> Iterator[None]:
        """Erase these slots if they are not committed after all: no delete would find them."""
        try:
            yield
        except Exception:
            with suppress(ClusterError), self._change():
                if name in self._labels:
                    unnamed = np.flatnonzero(self._labels[name][first : first + count, 0] == 0)
                    self._unerased[name].update((first + unnamed).tolist())
                    self.ledger.forget()  # or a commit that failed could come back at a restart
                    self.scrub()
            raise

    def commit(self, dropped: Sequence[Slot] = (), added: Sequence[Entry] = ()) -> None:
        """Make both changes or neither. Dropped rows are then erased, or count as `unerased`."""
        dead: dict[int, list[int]] = defaultdict(list)
        with self._change():
            self._check_alive(*{entry.block for entry in added})
            self.ledger.change(dropped, added)
            (Step.COMMITTED if added else Step.DROPPED).done()
            for name, place in dropped:
                dead[name].append(place)
            with self._turns.alone():
                self._note(added)
                for name in dead.keys() & self._labels.keys():
                    self._labels[name][dead[name]] = 0
                    self._unerased[name].update(dead[name])
            if dropped:
                self.scrub()
                Step.ERASED.done()

    def destroy_if_empty(self, name: int) -> None:
        with self._change():
            if name in self._labels and not self._labels[name][:, 0].any():
                self.ledger.mark_destroyed(name)
                Step.RETIRED.done()
                del self._labels[name]
                self._marks.pop(name, None)
                self._unerased.setdefault(name, set())
                self.scrub()

    def scrub(self, wait: bool = True) -> None:
        """Erase what the ledger has dropped. Whatever fails is tried again at the next call.

        With `wait`, another process that reads the ledger gets a few seconds to end.
        """
        with self._change():
            for name, places in self._unerased.items():
                if name in self._labels:
                    self._file(name).erase(np.array(sorted(places), np.intp))
                else:
                    self._file(name).destroy()
            if self.unerased and self.ledger.forget(wait):
                self._unerased.clear()
                self._forgotten = True

    def _mark(self) -> bytes:
        try:
            return self._mark_file.read_bytes()
        except FileNotFoundError:
            return b""
        except OSError as error:
            raise unusable(self._mark_file, str(error.strerror)) from None

    @contextmanager
    def _change(self) -> Iterator[None]:
        """A thread that outlives its server must leave the folder to the next one."""
        with self._changing:
            if self._closed:
                raise UnavailableError("the server is stopping")
            yield

    def _check_alive(self, *names: int) -> None:
        if any(name not in self._labels for name in names):
            raise ProtocolError("a block was destroyed while it was being filled")

    def _file(self, name: int) -> BlockFile:
        return BlockFile(self._folder, name, self.family.columns)

    def _note(self, entries: Sequence[Entry] | Iterator[Entry]) -> None:
        for name, group in groupby(entries, attrgetter("block")):
            if name not in self._labels:
                raise ClusterError(f"the ledger beside {self._folder} names a block that is gone")
            places, labels = zip(*((entry.place, entry.label) for entry in group), strict=True)
            table = self._labels[name]
            width = max(table.shape[1], *map(len, labels))
            table = np.pad(table, ((0, 0), (0, width - table.shape[1])))
            padded = b"".join(label.ljust(width, b"\0") for label in labels)
            table[list(places)] = np.frombuffer(padded, np.uint8).reshape(-1, width)
            self._labels[name] = table

    def _load(self) -> None:
        blocks = self.ledger.blocks()
        for name, used, destroyed in blocks:
            self.used[name] = used
            if not destroyed:
                self._labels[name] = np.zeros((SLOTS, 2 * BLOCK), np.uint8)
        self._note(self.ledger.entries())
        for name, live in self.roster().items():
            self._file(name).sweep(np.flatnonzero(live))
        for name in self.used.keys() - self._labels.keys():
            self._file(name).destroy()
        named = {self._file(name).path for name in self._labels}
        for path in self._folder.iterdir():  # blocks that a crash caught before their first row
            if path not in named and path.is_file() and path.stat().st_size <= HEADER_BYTES:
                path.unlink()
        self._forgotten = self.ledger.forget()


class _Turns:
    """A lock for many readers or one writer. A writer that waits goes before new readers."""

    def __init__(self) -> None:
        self._door, self._quiet, self._readers = threading.Lock(), threading.Condition(), 0

    @contextmanager
    def shared(self) -> Iterator[None]:
        with self._door, self._quiet:
            self._readers += 1
        try:
            yield
        finally:
            with self._quiet:
                self._readers -= 1
                self._quiet.notify_all()

    @contextmanager
    def alone(self) -> Iterator[None]:
        with self._door:
            with self._quiet:
                self._quiet.wait_for(lambda: not self._readers)
            yield
