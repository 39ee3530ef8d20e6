"""The index server's durable record of who enrolled which fingerprint under which id."""

import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.errors import ClusterError, InputError
from slsi.servers.runtime.database import Database, damaged

APPLICATION_ID = int.from_bytes(b"SLSI")
FORMAT_VERSION = 2
_HELD_UP = (
    "no query finds the old records now, but they stay on the index server's disk while another "
    "process reads its store; the server tries again by itself, and `slsi cluster status` shows "
    "it until it succeeds"
)


class Store(Database):
    """Fingerprints by id, each with its owner. Safe to share between threads.

    `key_id` names the hash that made the fingerprints. Under another hash they would match
    nothing, silently, so the store refuses to open.
    """

    APPLICATION_ID = APPLICATION_ID
    FORMAT_VERSION = FORMAT_VERSION
    SCHEMA = (
        "CREATE TABLE header (key_id TEXT NOT NULL, code_bytes INTEGER NOT NULL,"
        " records INTEGER NOT NULL)",
        "CREATE TABLE records (id TEXT PRIMARY KEY, owner TEXT NOT NULL, code BLOB NOT NULL,"
        " checksum INTEGER NOT NULL) WITHOUT ROWID",
    )

    def __init__(self, path: Path, key_id: str, code_bytes: int) -> None:
        if code_bytes < 1:
            raise InputError(f"a fingerprint needs at least one byte, not {code_bytes}")
        self._code_bytes = code_bytes
        self._unerased = True  # a crash may have cut an erasure short
        self._fault: ClusterError | None = None
        self.is_behind = False
        """Whether the last erasure failed, so that a file may still hold deleted records."""
        super().__init__(path, (key_id, code_bytes))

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
                ((id_, owner, code, _checksum(owner, id_, code)) for id_, code in latest.items()),
            )
            self._count(len(latest) - len(replaced))
        if replaced:
            self._erase()

    def delete(self, owner: str, ids: Sequence[str]) -> list[str]:
        """Delete all the records or none, and return the ids that existed."""
        with self._transaction():
            existing = self._owned(owner, ids)
            self._db.executemany("DELETE FROM records WHERE id = ?", ((id_,) for id_ in existing))
            self._count(-len(existing))
        if existing or self._unerased:
            self._erase()
        return existing

    def check_erased(self) -> str:
        """Raise if the disk kept the last delete or replacement from erasing the old records.

        If a reader did, which passes by itself, return a caution.
        """
        if self._fault:
            raise ClusterError(
                f"the change is made, but the old records are not yet erased: {self._fault}"
            )
        return _HELD_UP if self.is_behind else ""

    def tidy(self) -> None:
        """Finish an erasure that a crash, a reader or the disk prevented."""
        if self._unerased:
            self._erase(wait=False)

    def batches(self, size: int = 65_536) -> Iterator[tuple[list[str], NDArray[np.uint8]]]:
        """Every record in order of id, `size` at a time. Writes may go on between batches."""
        if size < 1:
            raise InputError(f"a batch needs at least one record, not {size}")
        start = ""
        while True:
            with self._access():
                rows = self._db.execute(
                    "SELECT * FROM records WHERE id >= ? ORDER BY id LIMIT ?",
                    (start, size),
                ).fetchall()
            if not rows:
                return
            yield self._decode(rows)
            start = rows[-1][0] + "\0"  # The first text that sorts after the last id.

    def _erase(self, wait: bool = True) -> None:
        self._unerased = True
        try:
            self._unerased, self._fault = not self._forget(wait), None
        except ClusterError as error:
            self._fault = error
        self.is_behind = self._unerased

    def _open(self, header: tuple[object, ...]) -> None:
        super()._open(header)
        with self._access():
            outdated = self._pragma("user_version") == 1
        if outdated:
            self._cover_owners()

    def _cover_owners(self) -> None:
        """From format 1, whose checksums leave out the owner. It is one transaction."""
        with self._transaction():
            if self._pragma("user_version") != 1:  # another process was first
                return
            for id_, owner, code, checksum in self._db.execute("SELECT * FROM records"):
                typed = _well_typed(owner, id_, code)
                if not typed or zlib.crc32(id_.encode() + code) != checksum:
                    raise damaged(self._path, "a record fails its checksum")
            self._db.create_function("covered", 3, _checksum)
            self._db.execute("UPDATE records SET checksum = covered(owner, id, code)")
            self._pragma("user_version = 2")

    def _foreign(self, found: tuple[object, ...], wanted: tuple[object, ...]) -> ClusterError:
        return ClusterError(
            f"the store {self._path} holds {found[1]}-byte fingerprints made under key "
            f"{found[0]}, but this cluster makes {wanted[1]}-byte ones under key "
            f"{wanted[0]}; put back the seed shares and parameters that made them, or move the "
            "store away and enrol the records again"
        )

    def _decode(
        self, rows: list[tuple[str, str, bytes, int]]
    ) -> tuple[list[str], NDArray[np.uint8]]:
        for id_, owner, code, checksum in rows:
            if not _well_typed(owner, id_, code) or _checksum(owner, id_, code) != checksum:
                raise damaged(self._path, "a record fails its checksum")
        codes = np.frombuffer(bytearray().join(row[2] for row in rows), dtype=np.uint8)
        return [row[0] for row in rows], codes.reshape(len(rows), self._code_bytes)


def _well_typed(owner: object, id_: object, code: object) -> bool:
    """SQLite has no fixed column types, so damage can change even the type of a value."""
    return isinstance(owner, str) and isinstance(id_, str) and isinstance(code, bytes)


def _checksum(owner: str, id_: str, code: bytes) -> int:
    """SQLite checks its own structure but not the values, where a flipped bit would pass."""
    return zlib.crc32(code, zlib.crc32(f"{owner}\0{id_}".encode()))
