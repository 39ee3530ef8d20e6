"""One file of padded slots on the helper's disk: a header, then each slot with a checksum.

A look-up reads single slots, so each is checked alone. A file never changes once it is complete.
"""

import os
import weakref
import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import ClassVar

import numpy as np

from slsi.proto import limits
from slsi.proto.documents import Document, NewerFormatError
from slsi.proto.v1 import tables_pb2
from slsi.proto.wire.codec import parse
from slsi.proto.wire.files import Shape
from slsi.protocol.errors import ClusterError, SlsiError
from slsi.protocol.families.tables import TablesFamily
from slsi.protocol.primitives.arrays import Bytes
from slsi.protocol.primitives.jit import kernel
from slsi.protocol.primitives.mixing import GOLDEN, Longs, mix
from slsi.protocol.tables.slots import Slots

HEADER_BYTES = 4096
_CHUNK_BYTES = 4 << 20


class Header(Document):
    FORMAT: ClassVar[str] = "slsi slots"

    key_id: str
    owner: str
    shape: str
    """A `FileShape`, in hexadecimal."""
    checksum: int

    @classmethod
    def of(cls, key_id: str, owner: str, shape: str) -> "Header":
        checksum = zlib.crc32(f"{key_id} {shape} {owner}".encode())
        return cls(key_id=key_id, owner=owner, shape=shape, checksum=checksum)


def size_on_disk(shape: Shape) -> int:
    return HEADER_BYTES + shape.size + 8 * shape.total


def allow_open_files() -> None:
    """Every file stays open, and many systems start a process with room for only 256 or 1,024."""
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 4 * limits.FILES if hard == resource.RLIM_INFINITY else min(4 * limits.FILES, hard)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


class SlotFile:
    """It stays readable for as long as anyone holds it, even once its name is gone."""

    def __init__(self, path: Path, descriptor: int, owner: str, shape: Shape) -> None:
        self.path, self.descriptor, self.owner, self.shape = path, descriptor, owner, shape
        self._words = shape.layout.stored.itemsize // 8
        self._salt = np.frombuffer(shape.name, "<u8")[0]
        weakref.finalize(self, os.close, descriptor)

    @classmethod
    def create(cls, path: Path, key_id: str, owner: str, shape: Shape) -> "SlotFile":
        """With all its room reserved, where the system can."""
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
        file = cls(path, descriptor, owner, shape)
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(descriptor, 0, size_on_disk(shape))
            header = Header.of(key_id, owner, shape.message.SerializeToString().hex())
            file._write(memoryview(header.to_bytes().ljust(HEADER_BYTES)), 0)
        except OSError:
            path.unlink()
            raise
        return file

    @classmethod
    def open(cls, path: Path, key_id: str, family: TablesFamily) -> "SlotFile":
        try:
            with path.open("rb") as raw:
                header = Header.from_bytes(raw.read(HEADER_BYTES), path)
            if header != Header.of(header.key_id, header.owner, header.shape):
                raise ValueError("the checksum is wrong")
            given = parse(tables_pb2.FileShape, bytes.fromhex(header.shape))
            shape = Shape.checked(given, family)
            file = cls(path, os.open(path, os.O_RDONLY), header.owner, shape)
        except NewerFormatError:
            raise
        except (SlsiError, ValueError):
            raise _damaged(path, "its header is broken") from None
        except OSError as error:
            raise _damaged(path, str(error.strerror)) from None
        if header.key_id != key_id or path.stem != shape.name.hex():
            raise _damaged(path, "it belongs to another cluster, or under another name")
        if os.fstat(file.descriptor).st_size != size_on_disk(shape):
            raise _damaged(path, "its length is wrong")
        return file

    def write(self, first: int, padded: Bytes) -> None:
        slots = padded.view("<u8").reshape(-1, self._words)
        rows = np.empty((len(slots), self._words + 1), "<u8")
        rows[:, :-1] = slots
        numbers = np.arange(first, first + len(rows), dtype=np.uint64)
        rows[:, -1] = _checksums(rows, numbers, self._salt)
        self._write(rows.data.cast("B"), self._offset(first))

    def read(self, numbers: Longs) -> Slots:
        """The slots with these numbers, which lie within the file."""
        rows = np.empty((len(numbers), self._words + 1), "<u8")
        starts = [0, *(np.flatnonzero(np.diff(numbers) != 1) + 1).tolist(), len(numbers)]
        try:
            for start, stop in pairwise(starts):
                run = rows[start:stop].data.cast("B")
                if os.preadv(self.descriptor, [run], self._offset(int(numbers[start]))) < len(run):
                    raise _damaged(self.path, "it is cut short")
        except OSError as error:
            raise _damaged(self.path, str(error.strerror)) from None
        if not np.array_equal(_checksums(rows, numbers, self._salt), rows[:, -1]):
            raise _damaged(self.path, "a slot's checksum is wrong")
        return np.ascontiguousarray(rows[:, :-1]).view(self.shape.layout.stored)[:, 0]

    def check(self) -> None:
        """Read every slot."""
        step = _CHUNK_BYTES // (8 * self._words)
        for first in range(0, self.shape.total, step):
            self.read(np.arange(first, min(first + step, self.shape.total), dtype=np.uint64))

    def chunks(self) -> Iterator[bytes]:
        """The file as it lies on the disk."""
        for offset in range(0, size_on_disk(self.shape), _CHUNK_BYTES):
            yield os.pread(self.descriptor, _CHUNK_BYTES, offset)

    def _offset(self, slot: int) -> int:
        return HEADER_BYTES + 8 * (self._words + 1) * slot

    def _write(self, data: memoryview, offset: int) -> None:
        while len(data):
            written = os.pwrite(self.descriptor, data, offset)
            data, offset = data[written:], offset + written


def _damaged(path: Path, cause: str) -> ClusterError:
    return ClusterError(
        f"the helper cannot read {path} ({cause}); bring back a backup with `slsi cluster "
        "restore`, or have the file's owner enrol it again"
    )


@kernel
def _checksums(rows: Longs, numbers: Longs, salt: np.uint64) -> Longs:
    """Of all but the last word of each row. Each step is a bijection, so one bad word shows."""
    sums = np.empty(len(rows), np.uint64)
    for n in range(len(rows)):
        total = salt ^ mix(numbers[n])
        for word in rows[n, :-1]:
            total = (total ^ word) * GOLDEN
            total ^= total >> np.uint64(32)
        sums[n] = total
    return sums
