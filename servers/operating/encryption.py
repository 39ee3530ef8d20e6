"""A backup under a passphrase: scrypt for the key, and C2SP's Cobblestone-256 for the stream."""

import importlib
import io
import os
import struct
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import IO, Any

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.kdf.scrypt import Scrypt

from slsi.proto.documents import NewerFormatError
from slsi.protocol.errors import InputError

ENDING = ".enc"
VERSION = 1
_MAGIC = b"slsi encrypted backup\n"
_SALT_BYTES = 16
_HEADER = struct.Struct(f"{len(_MAGIC)}sB{_SALT_BYTES}s")
_COST = 1 << 17  # 128 MiB. The version fixes it, so no file can ask for more
_PIECE_BYTES = 1 << 20


class _Encrypting(io.RawIOBase):
    def __init__(self, file: IO[bytes], encryptor: Any) -> None:
        self._file, self._encryptor = file, encryptor

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._file.write(self._encryptor.update(data))
        return len(data)


def check_passphrase(passphrase: str) -> None:
    if not passphrase.strip():
        raise InputError("the passphrase is empty; give several random words")
    _recipe()


def is_encrypted(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(len(_MAGIC)) == _MAGIC
    except OSError:  # which is reported when the file is opened as a zip
        return False


@contextmanager
def encrypting(file: IO[bytes], passphrase: str) -> Iterator[IO[bytes]]:
    """A stream whose bytes reach `file` encrypted. It cannot seek."""
    header = _HEADER.pack(_MAGIC, VERSION, os.urandom(_SALT_BYTES))
    encryptor = _recipe().Cobblestone256Encryptor(_key(passphrase, header), header)
    file.write(header)
    with io.BufferedWriter(_Encrypting(file, encryptor)) as stream:
        yield stream
    file.write(encryptor.finalize())


def decrypted(path: Path, passphrase: str) -> Iterator[bytes]:
    """The file's content in pieces. Only their end shows that it is whole."""
    doubted = False
    try:
        with path.open("rb") as file:
            header = file.read(_HEADER.size)
            _check_header(path, header)
            decryptor = _recipe().Cobblestone256Decryptor(_key(passphrase, header), header)
            # A short first piece, to tell a wrong passphrase from damage further on.
            doubted = True
            first, doubted = decryptor.update(file.read(1 << 10)), False
            yield first
            while piece := file.read(_PIECE_BYTES):
                yield decryptor.update(piece)
            yield decryptor.finalize()
    except InvalidTag:
        if not doubted:
            raise InputError(f"{path} is damaged or cut short; use another copy") from None
        raise InputError(
            f"the passphrase does not open {path}; give the one that it was made with, or, if "
            "that is it, use another copy"
        ) from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; use another copy") from None


def _check_header(path: Path, header: bytes) -> None:
    if len(header) < _HEADER.size:
        raise InputError(f"{path} is damaged or cut short; use another copy")
    if (version := _HEADER.unpack(header)[1]) != VERSION:
        raise NewerFormatError(
            f"{path} has format version {version}, and this slsi reads version {VERSION}; "
            "upgrade slsi"
        )


def _recipe() -> ModuleType:
    """Found on use, since Intel Macs have no wheel of a cryptography that has it."""
    try:
        return importlib.import_module("cryptography.cobblestone")
    except ImportError:
        raise InputError(
            "an encrypted backup needs cryptography 50 or later; run `pip install -U cryptography`"
        ) from None


def _key(passphrase: str, header: bytes) -> bytes:
    """Normalised, since keyboards spell an accented letter in more than one way."""
    text = unicodedata.normalize("NFC", passphrase).encode(errors="surrogateescape")
    return Scrypt(header[-_SALT_BYTES:], length=32, n=_COST, r=8, p=1).derive(text)
