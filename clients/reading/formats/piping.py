"""Standard input, copied to a nameless temporary file so that it can be read several times."""

import functools
import io
import shutil
import sys
import tempfile
import threading
import weakref
from typing import IO, Any

from slsi.protocol.errors import InputError


class Spool:
    def __init__(self, stream: IO[bytes]) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        shutil.copyfileobj(stream, self._file)
        self.size = self._file.tell()
        self._lock = threading.Lock()

    def open(self) -> IO[bytes]:
        return io.BufferedReader(_Cursor(self), 1 << 16)

    def read_at(self, place: int, size: int) -> bytes:
        with self._lock:
            self._file.seek(place)
            return self._file.read(size)


class _Cursor(io.RawIOBase):
    """A place of its own in the copy, since passes over it may overlap."""

    def __init__(self, spool: Spool) -> None:
        self._spool, self._place = spool, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._place = offset + (0, self._place, self._spool.size)[whence]
        return self._place

    def readinto(self, buffer: Any) -> int:
        data = self._spool.read_at(self._place, len(buffer))
        buffer[: len(data)] = data
        self._place += len(data)
        return len(data)


def standard_input() -> Spool:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("- is standard input, but nothing is piped in; pipe data, or name a file")
    return _spooled(sys.stdin.buffer)


@functools.lru_cache(1)
def _spooled(stream: IO[bytes]) -> Spool:
    return Spool(stream)
