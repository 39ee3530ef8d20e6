"""The index server's durable record of who enrolled which fingerprint under which id.

One SQLite file. Every change is one transaction, and is on the disk before its call returns.
"""

import sqlite3
import threading
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from slsi.proto.documents import write_file
from slsi.protocol.errors import ClusterError, InputError, RefusedError

APPLICATION_ID = int.from_bytes(b"SLSI")
FORMAT_VERSION = 1

_SCHEMA = (
    "CREATE TABLE header (key_id TEXT NOT NULL, code_bytes INTEGER NOT NULL,"
    " records INTEGER NOT NULL)",
    "CREATE TABLE records (id TEXT PRIMARY KEY, owner TEXT NOT NULL, code BLOB NOT NULL,"
    " checksum INTEGER NOT NULL) WITHOUT ROWID",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)


class Store:
    """Fingerprints by id, each with its owner. Safe to share between threads.

    `key_id` names the hash that made the fingerprints. Under another hash they would match
    nothing, silently, so the store refuses to open.
    """

    def __init__(self, path: Path, key_id: str, code_bytes: int) -> None:
        if code_bytes < 1:
            raise InputError(f"a fingerprint needs at least one byte, not {code_bytes}")
        self._path = path
        self._code_bytes = code_bytes
        self._lock = threading.Lock()
        self._closed = False
        if not path.exists():
            _create(path, key_id, code_bytes)
        self._db = _connect(path)
        try:
            self._open(key_id)
        except BaseException:
            self.close()
            raise

    def __len__(self) -> int:
        with self._access():
            return int(self._db.execute("SELECT records FROM header").fetchone()[0])

    def check_owner(self, owner: str, ids: Sequence[str]) -> None:
        """Raise `RefusedError` if any of the ids belongs to someone else."""
        with self._access():
            self._owned(owner, ids)

    def put(self, owner: str, ids: Sequence[str], codes: NDArray[np.uint8]) -> None:
        """Write all the records or none. A later fingerprint for an id replaces an earlier one."""
        shape = (len(ids), self._code_bytes)
        if codes.dtype != np.uint8 or codes.shape != shape:
            raise InputError(
                f"expected uint8 fingerprints of shape {shape}, not {codes.dtype} of {codes.shape}"
            )
        latest = {id_: code.tobytes() for id_, code in zip(ids, codes, strict=True)}
        with self._transaction():
            replaced = self._owned(owner, ids)
            self._db.executemany(
                "INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?)",
                ((id_, owner, code, _checksum(id_, code)) for id_, code in latest.items()),
            )
            self._count(len(latest) - len(replaced))

    def delete(self, owner: str, ids: Sequence[str]) -> list[str]:
        """Delete all the records or none, and return the ids that existed."""
        with self._transaction():
            existing = self._owned(owner, ids)
            self._db.executemany("DELETE FROM records WHERE id = ?", ((id_,) for id_ in existing))
            self._count(-len(existing))
        return existing

    def batches(self, size: int = 65_536) -> Iterator[tuple[list[str], NDArray[np.uint8]]]:
        """Every record in order of id, `size` at a time. Writes may go on between batches."""
        if size < 1:
            raise InputError(f"a batch needs at least one record, not {size}")
        start = ""
        while True:
            with self._access():
                rows = self._db.execute(
                    "SELECT id, code, checksum FROM records WHERE id >= ? ORDER BY id LIMIT ?",
                    (start, size),
                ).fetchall()
            if not rows:
                return
            yield self._decode(rows)
            start = rows[-1][0] + "\0"  # The first text that sorts after the last id.

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._db.close()

    def _open(self, key_id: str) -> None:
        with self._access():
            # Asked before any setting is written, so that a file which is not ours stays as it is.
            self._check_format()
            self._check_header(key_id)
            self._pragma("journal_mode = WAL")
            self._pragma("synchronous = FULL")
            self._pragma("secure_delete = ON")

    def _check_format(self) -> None:
        if self._pragma("application_id") != APPLICATION_ID:
            raise _damaged(self._path, "it is not an slsi store")
        version = self._db.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT_VERSION:
            raise ClusterError(
                f"the store {self._path} has format {version}, newer than the format "
                f"{FORMAT_VERSION} that this slsi reads; upgrade slsi"
            )
        if version != FORMAT_VERSION or self._pragma("quick_check(1)") != "ok":
            raise _damaged(self._path, "its structure is broken")

    def _check_header(self, key_id: str) -> None:
        header = self._db.execute("SELECT key_id, code_bytes FROM header").fetchone()
        if header is None:
            raise _damaged(self._path, "its header is missing")
        whole = "SELECT records = (SELECT count(*) FROM records) FROM header"
        if not self._db.execute(whole).fetchone()[0]:
            raise _damaged(self._path, "records are missing")
        if header != (key_id, self._code_bytes):
            raise ClusterError(
                f"the store {self._path} holds {header[1]}-byte fingerprints made under key "
                f"{header[0]}, but this cluster makes {self._code_bytes}-byte ones under key "
                f"{key_id}; put back the seed shares and parameters that made them, or move the "
                "store away and enrol the records again"
            )

    def _owned(self, owner: str, ids: Sequence[str]) -> list[str]:
        """The distinct ids that exist, provided that all of them are `owner`'s."""
        existing = []
        for id_ in dict.fromkeys(ids):
            row = self._db.execute("SELECT owner FROM records WHERE id = ?", (id_,)).fetchone()
            if row is None:
                continue
            if row[0] != owner:
                raise RefusedError(
                    f"the id {id_!r} belongs to another client; only its owner can replace or "
                    "delete it"
                )
            existing.append(id_)
        return existing

    def _decode(self, rows: list[tuple[str, bytes, int]]) -> tuple[list[str], NDArray[np.uint8]]:
        for id_, code, checksum in rows:
            # SQLite has no fixed column types, so damage can change even the type of a value.
            well_typed = isinstance(id_, str) and isinstance(code, bytes)
            if not well_typed or _checksum(id_, code) != checksum:
                raise _damaged(self._path, "a record fails its checksum")
        codes = np.frombuffer(bytearray().join(row[1] for row in rows), dtype=np.uint8)
        return [row[0] for row in rows], codes.reshape(len(rows), self._code_bytes)

    def _count(self, change: int) -> None:
        self._db.execute("UPDATE header SET records = records + ?", (change,))

    def _pragma(self, text: str) -> object:
        row = self._db.execute(f"PRAGMA {text}").fetchone()
        return row[0] if row else None

    @contextmanager
    def _access(self) -> Iterator[None]:
        """Sole use of the connection, with SQLite's errors turned into ours."""
        with self._lock:
            if self._closed:
                raise ClusterError(f"the store {self._path} is closed")
            try:
                yield
            except sqlite3.Error as error:
                raise _explain(self._path, error) from error
            except UnicodeEncodeError as error:
                raise InputError(f"{error.object!r} is not valid Unicode text") from error
            except UnicodeDecodeError as error:
                raise _damaged(self._path, "it holds text that is not UTF-8") from error

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        # As a context manager, the connection commits on success and rolls back on any error.
        with self._access(), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield


def _create(path: Path, key_id: str, code_bytes: int) -> None:
    """A store appears whole, so a file that is empty has lost its records."""
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as db:
        for statement in _SCHEMA:
            db.execute(statement)
        db.execute("INSERT INTO header VALUES (?, ?, 0)", (key_id, code_bytes))
        Path(f"{path}-wal").unlink(missing_ok=True)  # of a store that was moved away
        try:
            write_file(path, db.serialize())
        except InputError as error:
            raise _unusable(path, str(error).rpartition(": ")[2]) from None


def _connect(path: Path) -> sqlite3.Connection:
    try:
        # SQLite's journal files copy this file's mode.
        path.chmod(0o600)
        return sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    except OSError as error:
        raise _unusable(path, str(error.strerror)) from error
    except sqlite3.Error as error:
        raise _explain(path, error) from error


def _checksum(id_: str, code: bytes) -> int:
    """SQLite checks its own structure but not the values, where a flipped bit would pass."""
    return zlib.crc32(code, zlib.crc32(id_.encode()))


def _explain(path: Path, error: sqlite3.Error) -> ClusterError:
    # The low byte is SQLite's primary result code. Errors raised by Python's wrapper have none.
    match getattr(error, "sqlite_errorcode", 0) & 0xFF:
        case sqlite3.SQLITE_FULL:
            return ClusterError(
                f"the disk that holds the store {path} is full, and nothing was written; "
                "free some space and try again"
            )
        case sqlite3.SQLITE_BUSY | sqlite3.SQLITE_LOCKED:
            return ClusterError(f"another process has locked the store {path}; stop that process")
        case (
            sqlite3.SQLITE_IOERR
            | sqlite3.SQLITE_CANTOPEN
            | sqlite3.SQLITE_READONLY
            | sqlite3.SQLITE_PERM
        ):
            return _unusable(path, str(error))
        case 0:  # the wrapper's text may quote an id, and this message may be logged
            return _damaged(path, "it holds a value that cannot be read")
        case _:
            return _damaged(path, str(error))


def _unusable(path: Path, cause: str) -> ClusterError:
    return ClusterError(
        f"cannot use the store {path} ({cause}); check that its folder exists, that this user "
        "may write there, and that the disk has free space"
    )


def _damaged(path: Path, cause: str) -> ClusterError:
    return ClusterError(
        f"the store {path} is damaged ({cause}); bring back a backup with `slsi cluster restore`"
    )
