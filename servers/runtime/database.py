"""One SQLite file that holds a server's records, with its errors turned into ours.

Every change is one transaction, and is on the disk before its call returns.
"""

import os
import sqlite3
import tempfile
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import ClassVar

from slsi.proto.documents import sync, write_file
from slsi.protocol.errors import ClusterError, InputError, RefusedError, SlsiError
from slsi.servers.runtime.pages import MOST_PAGES, logged_pages, zero_gaps

_SCANNED_AT_ONCE = 1 << 13
_LOG_BYTES = 4 << 20
_WAIT_MS = 5000


class Database(ABC):
    """It has a `header` of one row, and `records` with an id and an owner. Thread-safe."""

    APPLICATION_ID: ClassVar[int]
    FORMAT_VERSION: ClassVar[int]
    SCHEMA: ClassVar[tuple[str, ...]]

    def __init__(self, path: Path, header: tuple[object, ...]) -> None:
        """`header` is that of a new file, less its count of records."""
        self._path = path
        self._lock = threading.Lock()
        self._closed = False
        self._log = Path(f"{path.resolve()}-wal")
        self._file: int | None = None
        self._written: set[int] | None = None
        """The pages that may hold stray copies of rows, besides the log's. None is all of them."""
        if not path.exists():
            self._create(header)
        self._db = _connect(path)
        try:
            self._open(header)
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

    def ids_of(self, owner: str, after: str, most: int) -> list[str]:
        """The first of `owner`'s ids that sort after `after`. Other calls go on meanwhile."""
        query = "SELECT id, owner FROM records WHERE id > ? ORDER BY id LIMIT ?"
        found: list[str] = []
        while len(found) < most:
            with self._access():
                rows = self._db.execute(query, (after, _SCANNED_AT_ONCE)).fetchall()
            if not rows:
                break
            found += [id_ for id_, whose in rows if whose == owner]
            after = rows[-1][0]
        return found[:most]

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._db.close()
            if self._file is not None:  # no sooner: closing it drops SQLite's locks on the file
                os.close(self._file)
                self._file = None

    @abstractmethod
    def _foreign(self, found: tuple[object, ...], wanted: tuple[object, ...]) -> ClusterError:
        """The error for a file with another header."""

    def _create(self, header: tuple[object, ...]) -> None:
        """A store appears whole, so a file that is empty has lost its records."""
        with closing(sqlite3.connect(":memory:", isolation_level=None)) as db:
            for statement in self.SCHEMA:
                db.execute(statement)
            db.execute(f"PRAGMA application_id = {self.APPLICATION_ID}")
            db.execute(f"PRAGMA user_version = {self.FORMAT_VERSION}")
            db.execute("INSERT INTO header VALUES (?, ?, 0)", header)
            self._log.unlink(missing_ok=True)  # of a store that was moved away
            try:
                write_file(self._path, _image(db))
            except InputError as error:
                raise unusable(self._path, str(error).rpartition(": ")[2]) from None
            except (OSError, sqlite3.Error) as error:
                raise unusable(self._path, f"no temporary copy can be made: {error}") from None

    def _open(self, header: tuple[object, ...]) -> None:
        with self._access():
            # Asked before any setting is written, so that a file which is not ours stays as it is.
            self._check_format()
            self._check_header(header)
            self._pragma("journal_mode = WAL")
            self._pragma("synchronous = FULL")
            self._pragma("fullfsync = ON")  # on macOS, a plain sync stops at the drive's cache
            self._pragma("secure_delete = ON")
            self._pragma(f"max_page_count = {MOST_PAGES}")
            self._pragma("wal_autocheckpoint = 0")  # `_checkpoint` must see each page go by
            self._pragma(f"journal_size_limit = {_LOG_BYTES}")
            self._page_bytes: int = self._db.execute("PRAGMA page_size").fetchone()[0]

    def _check_format(self) -> None:
        if self._pragma("application_id") != self.APPLICATION_ID:
            raise damaged(self._path, "it is not an slsi store")
        version = self._db.execute("PRAGMA user_version").fetchone()[0]
        if version > self.FORMAT_VERSION:
            raise ClusterError(
                f"the store {self._path} has format {version}, newer than the format "
                f"{self.FORMAT_VERSION} that this slsi reads; upgrade slsi"
            )
        if version < 1 or self._pragma("quick_check(1)") != "ok":
            raise damaged(self._path, "its structure is broken")

    def _check_header(self, wanted: tuple[object, ...]) -> None:
        header = self._db.execute("SELECT * FROM header").fetchone()
        if header is None:
            raise damaged(self._path, "its header is missing")
        whole = "SELECT records = (SELECT count(*) FROM records) FROM header"
        if not self._db.execute(whole).fetchone()[0]:
            raise damaged(self._path, "records are missing")
        if header[:-1] != wanted:
            raise self._foreign(header[:-1], wanted)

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

    def _count(self, change: int) -> None:
        self._db.execute("UPDATE header SET records = records + ?", (change,))

    def _forget(self, wait: bool = True) -> bool:
        """Erase what was deleted from the log and the file. False if a reader prevents it."""
        with self._access():
            self._pragma(f"busy_timeout = {_WAIT_MS * wait}")
            try:
                emptied = self._checkpoint("TRUNCATE")
            finally:
                self._pragma(f"busy_timeout = {_WAIT_MS}")
            return emptied and self._erase_strays()

    def _checkpoint(self, mode: str) -> bool:
        if self._written is not None:
            self._written |= logged_pages(self._log, self._page_bytes)
        return not self._pragma(f"wal_checkpoint({mode})")

    def _erase_strays(self) -> bool:
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")  # with an empty log, no one can write the file
            if self._log.stat().st_size:
                return False
            if self._file is None:
                self._file = os.open(self._path, os.O_RDWR)
            every = range(1, os.fstat(self._file).st_size // self._page_bytes + 1)
            pages = every if self._written is None else sorted(self._written)
            if zero_gaps(self._file, pages, self._page_bytes):
                sync(self._file)
        self._pragma("shrink_memory")  # or the cached pages would bring the copies back
        self._written = set()
        return True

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
            except SlsiError:
                raise
            except OSError as error:
                raise unusable(self._path, str(error.strerror)) from error
            except UnicodeEncodeError as error:
                raise InputError(f"{error.object!r} is not valid Unicode text") from error
            except UnicodeDecodeError as error:
                raise damaged(self._path, "it holds text that is not UTF-8") from error

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        # As a context manager, the connection commits on success and rolls back on any error.
        with self._access():
            with self._db:
                self._db.execute("BEGIN IMMEDIATE")
                yield
            with suppress(sqlite3.Error, OSError):  # the change is safe in the log
                if self._log.stat().st_size > _LOG_BYTES:
                    self._checkpoint("PASSIVE")


def _image(db: sqlite3.Connection) -> bytes:
    if hasattr(db, "serialize"):  # not before SQLite 3.36, and not in every build
        return db.serialize()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "empty.sqlite")
        with closing(sqlite3.connect(path)) as copy:
            db.backup(copy)
        return path.read_bytes()


def _connect(path: Path) -> sqlite3.Connection:
    try:
        # SQLite's journal files copy this file's mode.
        path.chmod(0o600)
        return sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    except OSError as error:
        raise unusable(path, str(error.strerror)) from error
    except sqlite3.Error as error:
        raise _explain(path, error) from error


def _explain(path: Path, error: sqlite3.Error) -> ClusterError:
    # The low byte is SQLite's primary result code. Errors raised by Python's wrapper have none.
    match getattr(error, "sqlite_errorcode", 0) & 0xFF:
        case sqlite3.SQLITE_FULL:
            return ClusterError(
                f"the disk that holds the store {path} is full; free some space and try again"
            )
        case sqlite3.SQLITE_BUSY | sqlite3.SQLITE_LOCKED:
            return ClusterError(f"another process has locked the store {path}; stop that process")
        case (
            sqlite3.SQLITE_IOERR
            | sqlite3.SQLITE_CANTOPEN
            | sqlite3.SQLITE_READONLY
            | sqlite3.SQLITE_PERM
        ):
            return unusable(path, disk_fault(path.parent) or str(error))
        case 0:  # the wrapper's text may quote an id, and this message may be logged
            return damaged(path, "it holds a value that cannot be read")
        case _:
            return damaged(path, str(error))


def disk_fault(folder: Path) -> str | None:
    """SQLite calls most faults an I/O error, so the disk itself is asked."""
    with suppress(OSError):
        disk = os.statvfs(folder)
        if disk.f_flag & os.ST_RDONLY:
            return "the disk is read-only"
        if disk.f_blocks and not disk.f_bavail:
            return "the disk is full"
    return None


def unusable(path: Path, cause: str) -> ClusterError:
    return ClusterError(
        f"cannot use the store {path} ({cause}); check that its folder exists, that this user "
        "may write there, and that the disk has free space"
    )


def damaged(path: Path, cause: str) -> ClusterError:
    return ClusterError(
        f"the store {path} is damaged ({cause}); bring back a backup with `slsi cluster restore`"
    )
