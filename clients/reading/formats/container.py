"""A file's bytes, out of any gzip or zip around them."""

import gzip
import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from slsi.clients.reading.names import listing
from slsi.protocol.errors import InputError

EXPANSION = 200
FREE_BYTES = 256 << 20
"""A file may expand to `EXPANSION` times its size, or to this, whichever is more."""
HELD_SHARE = 16
"""Parsed text takes many times its length, so this part of that bound may be held at once."""

_DEPTH = 3
_DATA = {".csv", ".tsv", ".xlsx", ".parquet", ".jsonl", ".ndjson", ".npy", ".npz", ".gz"}
_DATA |= {".fvecs", ".bvecs", ".ivecs", ".libsvm", ".svm"}


@dataclass(frozen=True)
class Blob:
    name: str
    suffix: str
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    limit: int
    packed: bool = False

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        with self.open() as stream:
            yield io.BytesIO(stream.read()) if self.packed else stream

    def bound(self, size: int) -> None:
        if size > self.limit:
            raise InputError(
                f"{self.name} expands to more than {self.limit >> 20:,} MiB, the bound for an "
                "archive of its size; if you trust it, unpack it or save it uncompressed"
            )

    @property
    def most_held(self) -> int:
        return self.limit // HELD_SHARE

    def hold(self, size: int, what: str) -> None:
        if size > self.most_held:
            raise InputError(
                f"{self.name} expands to more than {self.most_held >> 20:,} MiB in {what}, the "
                "bound for a file of its size; if you trust it, unpack it or save it as plain text"
            )

    def members(self) -> list[str]:
        """The files of a zip, without what archivers add of their own."""
        with self.seekable() as stream, zipfile.ZipFile(stream) as archive:
            entries = archive.infolist()
        self.bound(sum(entry.file_size for entry in entries))  # zipfile stops at these sizes
        for entry in entries:
            if entry.flag_bits & 1 or entry.compress_type not in (0, zipfile.ZIP_DEFLATED):
                raise InputError(f"{self.name} is encrypted or not deflated; unpack it first")
        names = [entry.filename for entry in entries if not entry.is_dir()]
        return [n for n in names if "__MACOSX" not in n and PurePosixPath(n).name[:1] != "."]

    def member(self, name: str) -> "Blob":
        @contextmanager
        def opened() -> Iterator[IO[bytes]]:
            with self.seekable() as raw, zipfile.ZipFile(raw) as zipped, zipped.open(name) as file:
                yield file

        shown = " ".join(name.split())
        return Blob(f"{self.name} ({shown})", _suffix(name), opened, self.limit, packed=True)

    def gunzipped(self) -> "Blob":
        @contextmanager
        def opened() -> Iterator[IO[bytes]]:
            with self.open() as raw, gzip.GzipFile(fileobj=raw) as stream:
                yield io.BufferedReader(_Bounded(stream, self.bound), 1 << 16)

        return Blob(self.name, self.suffix, opened, self.limit, packed=True)


class _Bounded(io.RawIOBase):
    def __init__(self, stream: gzip.GzipFile, bound: Callable[[int], None]) -> None:
        self._stream, self._bound = stream, bound

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._stream.readinto(buffer)
        self._bound(self._stream.tell())
        return count


def unpack(path: Path, member: str | None, notes: list[str]) -> tuple[Blob, bool]:
    """The innermost file, and whether it is a workbook."""
    if not path.is_file():
        cause = "is a folder or a pipe; name a file" if path.exists() else "does not exist"
        raise InputError(f"{path} {cause}")
    limit = max(FREE_BYTES, EXPANSION * path.stat().st_size)
    blob = Blob(str(path), _suffix(path.name), lambda: path.open("rb"), limit)
    for _ in range(_DEPTH + 1):
        magic = blob.head(4)
        if magic.startswith(b"\x1f\x8b\x08"):
            blob = blob.gunzipped()
        elif magic in (b"PK\x03\x04", b"PK\x05\x06"):
            names = blob.members()
            if "xl/workbook.xml" in names:
                return blob, True
            if "[Content_Types].xml" in names or "mimetype" in names:
                raise InputError(f"{blob.name} is an office document but not xlsx; save it as CSV")
            name = _choose(blob, names, member)
            notes.append(f"read {name!r} from the archive")
            blob, member = blob.member(name), None
        else:
            return blob, False
    raise InputError(f"{path} has archives nested more than {_DEPTH} deep; unpack it first")


def _choose(blob: Blob, names: list[str], member: str | None) -> str:
    if not names:
        raise InputError(f"{blob.name} is an empty archive")
    if member is not None:
        paths = [PurePosixPath(name) for name in names]
        found = [n for n, p in zip(names, paths, strict=True) if member in (p.name, p.stem)]
        found = [member] if member in names else found
    elif {"indptr.npy", "indices.npy"} <= set(names):
        raise InputError(f"{blob.name} is a SciPy sparse matrix; save it in LIBSVM format")
    else:
        found = [name for name in names if PurePosixPath(name).suffix.lower() in _DATA] or names
    if len(found) != 1:
        raise InputError(f"{blob.name} holds {listing(names)}; choose one of them with --member")
    return found[0]


def _suffix(name: str) -> str:
    return PurePosixPath(name.lower().removesuffix(".gz")).suffix
