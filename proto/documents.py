"""Small stored files: versioned JSON, written whole or not at all."""

import errno
import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, ClassVar, Self

from slsi.protocol.errors import ClusterError, InputError
from slsi.protocol.model import Model


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path`, durably, if the block ends well. It is private."""
    try:
        handle, scratch = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
        try:
            with os.fdopen(handle, "wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            Path(scratch).replace(path)
        finally:
            Path(scratch).unlink(missing_ok=True)
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    except OSError as error:
        if error.errno == errno.ENOSPC:
            raise ClusterError(f"cannot write {path}: the disk is full; free some space") from None
        raise InputError(f"cannot write {path}: {error.strerror}") from None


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

    def write(self, path: Path) -> None:
        head = {"format": self.FORMAT, "version": self.VERSION}
        text = json.dumps({**head, **self.model_dump(mode="json")}, indent=2)
        write_file(path, text.encode() + b"\n")

    @classmethod
    def read(cls, path: Path) -> Self:
        raw = read_file(path)
        try:
            data = json.loads(raw)
        except (ValueError, RecursionError):
            raise InputError(f"{path} is damaged: it is not JSON; restore it from a copy") from None
        if not isinstance(data, dict) or data.pop("format", None) != cls.FORMAT:
            raise InputError(f"{path} is not an {cls.FORMAT} file")
        version = data.pop("version", None)
        if version != cls.VERSION:
            raise InputError(
                f"{path} has format version {version}, and this slsi reads version "
                f"{cls.VERSION}; upgrade slsi"
            )
        try:
            return cls(**data)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
