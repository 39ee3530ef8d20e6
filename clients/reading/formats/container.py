"""A file's bytes, out of any compression or archive around them."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

from slsi.clients.reading.formats.piping import standard_input
from slsi.clients.reading.names import key, listing
from slsi.protocol.errors import InputError

EXPANSION = 200
FREE_BYTES = 256 << 20
"""A file may expand to `EXPANSION` times its size, or to this, whichever is more."""
HELD_SHARE = 16
"""Parsed text takes many times its length, so this part of that bound may be held at once."""

_DEPTH = 3
_DATA = {".csv", ".tsv", ".xlsx", ".parquet", ".jsonl", ".ndjson", ".npy", ".npz", ".gz"}
_DATA |= {".fvecs", ".bvecs", ".ivecs", ".libsvm", ".svm"}
_RARER_DATA = {".arff", ".vec", ".hdf5", ".h5", ".safetensors", ".feather", ".arrow", ".bz2"}
_RARER_DATA |= {".xz", ".zst", ".fbin", ".f16bin", ".ibin", ".u8bin", ".i8bin"}
_HOLDERS = (".hdf5", ".h5", ".safetensors", ".npz")
_MOST_MEMBERS = 20_000


def _zstd(raw: IO[bytes]) -> Any:
    import pyarrow

    return pyarrow.CompressedInputStream(raw, "zstd")


_CODECS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18": _zstd,
}


@dataclass(frozen=True)
class Blob:
    name: str
    suffix: str
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    limit: int
    packed: bool = False
    ids: "Blob | None" = None
    """The array beside it in an npz that was named as the id column."""

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def size(self) -> int:
        with self.open() as stream:
            if not self.packed:
                return stream.seek(0, io.SEEK_END)
            return sum(map(len, iter(lambda: stream.read(1 << 20), b"")))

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
        return list(filter(_is_shown, names))

    def member(self, name: str) -> "Blob":
        @contextmanager
        def opened() -> Iterator[IO[bytes]]:
            with self.seekable() as raw, zipfile.ZipFile(raw) as zipped, zipped.open(name) as file:
                yield file

        return self._inner(name, opened)

    def tar_members(self) -> list[str]:
        """The plain files of a tar. Links are not followed, and nothing is written to disk."""
        names = []
        with self.open() as raw, tarfile.open(fileobj=raw, mode="r|") as archive:
            for count, entry in enumerate(archive):
                if count == _MOST_MEMBERS:
                    raise InputError(f"{self.name} has over {count:,} files; unpack it first")
                self.bound(entry.size)
                names += [entry.name] * entry.isfile()
            while raw.read(1 << 20):  # reading to the end verifies the checksum around it
                pass
        return list(filter(_is_shown, names))

    def tar_member(self, name: str) -> "Blob":
        @contextmanager
        def opened() -> Iterator[IO[bytes]]:
            with self.open() as raw, tarfile.open(fileobj=raw, mode="r|") as archive:
                entry = next(entry for entry in archive if entry.name == name and entry.isfile())
                yield io.BufferedReader(_Bounded(archive.extractfile(entry), self.bound), 1 << 16)

        return self._inner(name, opened)

    def _inner(self, name: str, opened: Callable[[], AbstractContextManager[IO[bytes]]]) -> "Blob":
        shown = " ".join(name.split())
        return Blob(f"{self.name} ({shown})", _suffix(name), opened, self.limit, packed=True)

    def decompressed(self, codec: Callable[[IO[bytes]], Any]) -> "Blob":
        @contextmanager
        def opened() -> Iterator[IO[bytes]]:
            with self.open() as raw, codec(raw) as stream:
                yield io.BufferedReader(_Bounded(stream, self.bound), 1 << 16)

        return Blob(self.name, self.suffix, opened, self.limit, packed=True)


class _Bounded(io.RawIOBase):
    def __init__(self, stream: Any, bound: Callable[[int], None]) -> None:
        self._stream, self._bound, self._done = stream, bound, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(min(len(buffer), 1 << 20))
        buffer[: len(data)] = data
        self._done += len(data)
        self._bound(self._done)
        return len(data)


def plain_file(path: Path) -> Blob:
    if str(path) == "-":
        spool = standard_input()
        return Blob("standard input", "", spool.open, max(FREE_BYTES, EXPANSION * spool.size))
    if not path.is_file():
        cause = "is a folder or a pipe; name a file, or - for standard input"
        raise InputError(f"{path} {cause if path.exists() else 'does not exist'}")
    limit = max(FREE_BYTES, EXPANSION * path.stat().st_size)
    return Blob(str(path), _suffix(path.name), lambda: path.open("rb"), limit)


def unpack(
    path: Path,
    member: str | None,
    id_column: str | None,
    is_bare: Callable[[Blob], bool],
    notes: list[str],
) -> tuple[Blob, bool, str | None]:
    """The innermost file, whether it is a workbook, and `member` if no archive has taken it.

    `is_bare` knows the files that only start like an archive.
    """
    blob = plain_file(path)
    for _ in range(_DEPTH + 1):
        head = blob.head(265)
        codec = next((c for magic, c in _CODECS.items() if re.match(magic, head)), None)
        is_tar = head[257:] in (b"ustar\x0000", b"ustar  \x00")
        if not (codec or is_tar or head[:4] in (b"PK\x03\x04", b"PK\x05\x06")) or is_bare(blob):
            return blob, False, member
        if codec:
            blob = blob.decompressed(codec)
        elif is_tar:
            name, member = _choose(blob, blob.tar_members(), member, notes)
            blob = blob.tar_member(name)
        else:
            names = blob.members()
            if "xl/workbook.xml" in names:
                return blob, True, member
            if "[Content_Types].xml" in names or "mimetype" in names:
                raise InputError(f"{blob.name} is an office document but not xlsx; save it as CSV")
            wanted = key(f"{id_column}.npy") if id_column and len(names) > 1 else None
            ids = next((name for name in names if key(name) == wanted), None)
            name, member = _choose(blob, [n for n in names if n != ids], member, notes)
            blob = replace(blob.member(name), ids=blob.member(ids) if ids else None)
    raise InputError(f"{path} has archives nested more than {_DEPTH} deep; unpack it first")


def _choose(
    blob: Blob, names: list[str], member: str | None, notes: list[str]
) -> tuple[str, str | None]:
    """A file of the archive, and `member` again if it may name a part of that file."""
    if not names:
        raise InputError(f"{blob.name} is an empty archive")
    left = None
    if member is not None:
        paths = [PurePosixPath(name) for name in names]
        found = [n for n, p in zip(names, paths, strict=True) if member in (p.name, p.stem)]
        found = [member] if member in names else found
        if not found and len(names) == 1 and _suffix(names[0]) in _HOLDERS:
            found, left = names, member
    elif {"indptr.npy", "indices.npy"} <= set(names):
        raise InputError(f"{blob.name} is a SciPy sparse matrix; save it in LIBSVM format")
    else:
        found = _ending(names, _DATA) or _ending(names, _RARER_DATA) or names
    if len(found) != 1 or names.count(found[0]) > 1:
        raise InputError(f"{blob.name} holds {listing(names)}; choose one of them with --member")
    notes.append(f"read {found[0]!r} from the archive")
    return found[0], left


def _ending(names: list[str], suffixes: set[str]) -> list[str]:
    return [name for name in names if PurePosixPath(name).suffix.lower() in suffixes]


def _is_shown(name: str) -> bool:
    return "__MACOSX" not in name and PurePosixPath(name).name[:1] != "."


def _suffix(name: str) -> str:
    return PurePosixPath(re.sub(r"\.(gz|bz2|xz|zstd?)$", "", name.lower())).suffix
