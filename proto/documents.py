"""Small stored files: versioned JSON, written whole or not at all."""

import errno
import json
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, ClassVar, Self

from slsi.protocol.errors import ClusterError, InputError, SlsiError
from slsi.protocol.model import Model


class NewerFormatError(InputError):
    """A later version of slsi wrote the file."""


def write_failure(path: Path, error: OSError) -> SlsiError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return ClusterError(f"cannot write {path}: the disk is full; free some space")
    return InputError(f"cannot write {path}: {error.strerror}")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path`, durably, if the block ends well. It is private."""
    try:
        handle, scratch = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
        try:
            with os.fdopen(handle, "wb") as file:
                yield file
                file.flush()
                sync(file.fileno())
            Path(scratch).replace(path)
        finally:
            Path(scratch).unlink(missing_ok=True)
        sync_folder(path.parent)
    except OSError as error:
        raise write_failure(path, error) from None


def sync(descriptor: int) -> None:
    """Put what was written on the disk. On macOS, `fsync` leaves it in the drive's cache."""
    if sys.platform == "darwin":
        import fcntl

        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:  # some file systems lack it
            if error.errno not in (errno.ENOTSUP, errno.ENOTTY, errno.EINVAL):
                raise
    os.fsync(descriptor)


def sync_folder(path: Path) -> None:
    """Put the folder's new and changed names on the disk."""
    if sys.platform == "win32":  # which cannot open a folder
        return
    folder = os.open(path, os.O_RDONLY)
    try:
        sync(folder)
    finally:
        os.close(folder)


def make_private_folder(path: Path) -> None:
    try:
        new = [folder for folder in (path, *path.parents) if not folder.exists()]
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        for folder in new:  # or a power cut could take the folder, with all that was synced in it
            if os.access(folder.parent, os.R_OK):
                sync_folder(folder.parent)
    except OSError as error:
        raise write_failure(path, error) from None


def is_vacant(path: Path) -> bool:
    """Whether there is nothing at `path`, or an empty folder."""
    return not path.exists() or (path.is_dir() and not any(path.iterdir()))


def write_file(path: Path, data: bytes) -> None:
    with replacing(path) as file:
        file.write(data)


def read_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


class Document(Model):
    """A JSON file that starts with its `format` and `version`."""

    FORMAT: ClassVar[str]
    VERSION: ClassVar[int] = 1

    def to_bytes(self) -> bytes:
        head = {"format": self.FORMAT, "version": self.VERSION}
        text = json.dumps({**head, **self.model_dump(mode="json")}, indent=2)
        return text.encode() + b"\n"

    def write(self, path: Path) -> None:
        write_file(path, self.to_bytes())

    @classmethod
    def read(cls, path: Path) -> Self:
        return cls.from_bytes(read_file(path), path)

    @classmethod
    def from_bytes(cls, raw: bytes, path: Path) -> Self:
        try:
            data = json.loads(raw)
            json.dumps(data, ensure_ascii=False).encode()  # JSON can spell what is not Unicode
        except (ValueError, RecursionError):
            raise InputError(f"{path} is damaged: it is not JSON; restore it from a copy") from None
        if not isinstance(data, dict) or data.pop("format", None) != cls.FORMAT:
            raise InputError(f"{path} is not an {cls.FORMAT} file")
        version = data.pop("version", None)
        if type(version) is not int or version < 1:
            raise InputError(f"{path} is damaged: it has no version; restore it from a copy")
        if version != cls.VERSION:
            raise NewerFormatError(
                f"{path} has format version {version}, and this slsi reads version "
                f"{cls.VERSION}; upgrade slsi"
            )
        try:
            return cls(**data)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except (TypeError, OverflowError):
            raise InputError(f"{path} holds a value of the wrong kind; restore it") from None
