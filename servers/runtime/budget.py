"""How many records each client may enrol and query. Each server counts for itself.

Chosen-input attacks need many fingerprints. An index server that runs them through a client of its
own ignores its own count, so the helper's count is the one that stops it.
"""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from slsi.protocol.errors import ClusterError, RefusedError
from slsi.servers.runtime.database import disk_fault

VERSION = 1
ENROLL, QUERY = "enroll", "query"
_SCHEMA = """CREATE TABLE IF NOT EXISTS spent (client TEXT, purpose TEXT, records INTEGER NOT NULL,
    PRIMARY KEY (client, purpose)) WITHOUT ROWID"""


class Budgets:
    """None is no limit, and is not counted. A charge is on the disk before it returns."""

    def __init__(
        self, path: Path, server: str, limits: dict[str, int | None], unit: str = "records"
    ) -> None:
        self._path, self._server, self.limits, self.unit = path, server, limits, unit
        self._lock = threading.Lock()
        self._db: sqlite3.Connection | None = None

    def left(self, client: str, purpose: str) -> int | None:
        if (limit := self.limits[purpose]) is None:
            return None
        with self._open() as db:
            return max(0, limit - _spent(db, client, purpose))

    def check(self, client: str, purpose: str, records: int) -> None:
        if (left := self.left(client, purpose)) is not None and records > left:
            raise self._refusal(client, purpose, records, left)

    def charge(self, client: str, purpose: str, records: int) -> None:
        """Count the records, or raise `RefusedError` and count none."""
        if (limit := self.limits[purpose]) is None:
            return
        with self._open() as db:
            db.execute("BEGIN IMMEDIATE")
            spent = _spent(db, client, purpose)
            if spent + records > limit:
                raise self._refusal(client, purpose, records, max(0, limit - spent))
            db.execute("REPLACE INTO spent VALUES (?, ?, ?)", (client, purpose, spent + records))

    def refund(self, client: str, purpose: str, records: int) -> None:
        if self.limits[purpose] is not None:
            with self._open() as db:
                db.execute(
                    "UPDATE spent SET records = max(0, records - ?)"
                    " WHERE client = ? AND purpose = ?",
                    (records, client, purpose),
                )

    def spending(self) -> dict[str, dict[str, int]]:
        """By client, then by purpose."""
        totals: dict[str, dict[str, int]] = {}
        with self._open() as db:
            for client, purpose, records in db.execute("SELECT * FROM spent"):
                totals.setdefault(client, {ENROLL: 0, QUERY: 0})[purpose] = records
        return totals

    def reset(self, client: str) -> None:
        with self._open() as db:
            db.execute("DELETE FROM spent WHERE client = ?", (client,))

    def close(self) -> None:
        with self._lock:
            if self._db:
                self._db.close()
            self._db = None

    def _refusal(self, client: str, purpose: str, records: int, left: int) -> RefusedError:
        return RefusedError(
            f"the {self._server} server's {purpose} budget for {client!r} has {left:,} of "
            f"{self.limits[purpose]:,} {self.unit} left, and this asks for {records:,}; its "
            "operator can raise or reset it with `slsi cluster budget`"
        )

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        """One transaction. A count that cannot be read or written lets nothing through."""
        with self._lock:
            try:
                self._db = self._db or self._connect()
                with self._db:
                    yield self._db
            except (sqlite3.Error, OSError) as error:
                cause = disk_fault(self._path.parent) or error
                raise ClusterError(
                    f"cannot use the budget counts in {self._path} ({cause}); free some disk "
                    "space, restore the file, or remove it to count afresh"
                ) from None

    def _connect(self) -> sqlite3.Connection:
        if not self._path.exists():
            self._path.touch(mode=0o600)
        db = sqlite3.connect(self._path, isolation_level=None, check_same_thread=False)
        if (version := db.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
            db.close()
            raise ClusterError(f"{self._path} has the newer format {version}; upgrade slsi")
        db.executescript(
            f"""PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
            PRAGMA user_version = {VERSION}; {_SCHEMA}"""
        )
        return db


def _spent(db: sqlite3.Connection, client: str, purpose: str) -> int:
    query = "SELECT records FROM spent WHERE client = ? AND purpose = ?"
    return int((db.execute(query, (client, purpose)).fetchone() or [0])[0])
