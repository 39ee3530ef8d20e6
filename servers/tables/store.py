"""The helper's store in sealed tables: uploads under way, and the files that they became.

An upload is NAME.part, and is dropped by a restart, by its owner's next one, or when it stalls.
Once the index server orders it kept, it is NAME.slots, until that server orders it erased.
"""

import logging
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from slsi.proto import limits
from slsi.proto.documents import make_private_folder, sync, sync_folder, write_failure
from slsi.proto.wire.files import Shape
from slsi.protocol.errors import ClusterError, InputError, UnavailableError
from slsi.protocol.families.tables import TablesFamily
from slsi.protocol.primitives.mixing import Longs
from slsi.protocol.tables.slots import Slots
from slsi.servers.tables.slot_file import SlotFile, allow_open_files, size_on_disk
from slsi.servers.tables.steps import Step

KEPT, UNDER_WAY = ".slots", ".part"
SPARE_BYTES = 32 << 20
"""What an upload leaves free, so that one owner cannot stop the budgets and the logs."""
_SYNCED_PARTS = 256  # so that keeping a large file has little left to wait for

log = logging.getLogger(__name__)


@dataclass
class _Upload:
    file: SlotFile
    touched: float = field(default_factory=time.monotonic)
    parts: set[int] = field(default_factory=set)
    lock: threading.Lock = field(default_factory=threading.Lock)


class SlotStore:
    """Thread-safe."""

    def __init__(self, folder: Path, key_id: str, family: TablesFamily) -> None:
        self._folder, self._key_id = folder, key_id
        self._lock = threading.RLock()
        self._uploads: dict[str, _Upload] = {}
        self._kept: dict[bytes, SlotFile] = {}
        self._unreadable: set[Path] = set()
        self._asker: object = None
        self.damaged: set[bytes] = set()
        """Kept files in which a read has failed."""
        allow_open_files()
        make_private_folder(folder)
        with _writing(folder):
            for path in folder.glob(f"*{UNDER_WAY}"):
                path.unlink()
        for path in folder.glob(f"*{KEPT}"):
            try:
                file = SlotFile.open(path, key_id, family)
                self._kept[file.shape.name] = file
            except ClusterError as error:  # the other owners' files are still good
                log.warning("unreadable file", extra={"fields": {"fault": str(error)}})
                self._unreadable.add(path)

    def kept(self, asker: object = None) -> list[SlotFile]:
        """From now on only the connection `asker` may order a file kept.

        Or a late order on a broken one could add a file that the index server never hears of.
        """
        with self._lock:
            self._asker = asker or self._asker
            return list(self._kept.values())

    def named(self, name: bytes) -> SlotFile | None:
        return self._kept.get(name)

    def read(self, file: SlotFile, numbers: Longs) -> Slots:
        try:
            return file.read(numbers)
        except ClusterError as error:
            log.warning("unreadable file", extra={"fields": {"fault": str(error)}})
            self.damaged.add(file.shape.name)
            raise

    def begin(self, owner: str, shape: Shape) -> None:
        with self._lock:
            self._drop(owner)
            path = self._path(shape.name, UNDER_WAY)
            if path.exists() or path.with_suffix(KEPT).exists():
                raise InputError("this file's name is in use; draw a new one for every upload")
            with _writing(path):
                needed, free = size_on_disk(shape), shutil.disk_usage(self._folder).free
                if needed + SPARE_BYTES > free:
                    raise ClusterError(
                        f"these tables need {needed / 1e6:,.0f} MB of the helper's disk, which has "
                        f"{max(0, free - SPARE_BYTES) / 1e6:,.0f} MB to give; free some space in "
                        f"{self._folder}, or use fewer tables (--table-count). Nothing was changed"
                    )
                self._uploads[owner] = _Upload(SlotFile.create(path, self._key_id, owner, shape))
        Step.RESERVED.done()

    def put(self, owner: str, name: bytes, number: int, padded: bytes) -> Shape:
        """A part that comes again is ignored."""
        upload = self._upload(owner, name)
        file, shape = upload.file, upload.file.shape
        first = number * shape.part_slots
        size = min(shape.part_slots, shape.total - first) * shape.layout.stored.itemsize
        if size <= 0 or len(padded) != size:
            raise InputError(f"this upload has no part {number:,} of {len(padded):,} bytes")
        with _writing(file.path):
            with upload.lock:
                upload.touched = time.monotonic()
                if number not in upload.parts:
                    file.write(first, np.frombuffer(padded, np.uint8))
                    upload.parts.add(number)
            if (number + 1) % _SYNCED_PARTS == 0:
                self._sync(owner, upload)
        Step.RECEIVED.done()
        return shape

    def complete(self, owner: str, shape: Shape) -> _Upload:
        upload = self._upload(owner, shape.name)
        if upload.file.shape != shape:
            raise InputError("the two servers were given different shapes for this file")
        if missing := shape.parts - len(upload.parts):
            raise InputError(f"the upload lacks {missing:,} of its {shape.parts:,} parts")
        return upload

    def keep(self, owner: str, shape: Shape, asker: object = None) -> None:
        """It works once for each upload, so a name that was erased never comes back to life."""
        upload = self.complete(owner, shape)
        file = upload.file
        with _writing(file.path):
            self._sync(owner, upload)
            Step.SYNCED.done()
            with self._lock:
                self._upload(owner, shape.name)
                if asker is not self._asker:
                    raise UnavailableError("the servers reconnected during the commit; try again")
                file.path = file.path.rename(file.path.with_suffix(KEPT))
                self._kept[shape.name] = self._uploads.pop(owner).file
            sync_folder(self._folder)
        Step.KEPT.done()

    def erase(self, name: bytes) -> None:
        path = self._path(name, KEPT)
        with self._lock, _writing(path):
            path.unlink(missing_ok=True)
            sync_folder(self._folder)
            self._kept.pop(name, None)
            self._unreadable.discard(path)
            self.damaged.discard(name)
        Step.ERASED.done()

    def unreadable(self) -> list[bytes]:
        """The names of files whose owner cannot be told."""
        names = []
        with self._lock:
            for path in self._unreadable:
                with suppress(ValueError):
                    names.append(bytes.fromhex(path.stem))
        return names

    def expire(self, seconds: float) -> None:
        with self._lock:
            for owner, upload in list(self._uploads.items()):
                if time.monotonic() - upload.touched > seconds:
                    self._drop(owner)

    def _upload(self, owner: str, name: bytes) -> _Upload:
        upload = self._uploads.get(owner)
        if upload is None or upload.file.shape.name != name:
            raise UnavailableError(
                f"{limits.UPLOAD_LOST}: it restarted, the upload stalled, or this client began "
                "another; enrol the file again"
            )
        return upload

    def _sync(self, owner: str, upload: _Upload) -> None:
        """A failed sync is reported once, and may have lost any part."""
        try:
            sync(upload.file.descriptor)
        except OSError:
            with self._lock:
                if self._uploads.get(owner) is upload:
                    self._drop(owner)
            raise

    def _drop(self, owner: str) -> None:
        if upload := self._uploads.pop(owner, None):
            with suppress(OSError):  # the next start removes it
                upload.file.path.unlink()

    def _path(self, name: bytes, suffix: str) -> Path:
        return self._folder / f"{name.hex()}{suffix}"


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ClusterError(f"the helper {write_failure(path, error)}") from None
