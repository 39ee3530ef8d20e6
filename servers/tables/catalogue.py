"""The index server's store in sealed tables: each owner's file, with the seed of its pad.

A file exists from the moment that its row is committed here. Without the seed, the helper's half
is noise. An owner is `unsettled` while the helper may hold a half of theirs that no row names.
"""

import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from slsi.proto.identity.terms import Terms
from slsi.proto.v1 import tables_pb2
from slsi.proto.wire.codec import parse
from slsi.proto.wire.files import Shape
from slsi.protocol.errors import ClusterError, SlsiError
from slsi.protocol.families.tables import TablesFamily
from slsi.servers.runtime.database import Database, damaged


@dataclass(frozen=True)
class ListedFile:
    owner: str
    shape: Shape
    seed: bytes = field(repr=False)
    plan: bytes = field(repr=False)
    """Encrypted under the clients' key."""


class Catalogue(Database):
    APPLICATION_ID = int.from_bytes(b"SLST")
    FORMAT_VERSION = 1
    SCHEMA = (
        "CREATE TABLE header (key_id TEXT NOT NULL, role TEXT NOT NULL, records INTEGER NOT NULL)",
        "CREATE TABLE records (owner TEXT PRIMARY KEY, shape BLOB NOT NULL, seed BLOB NOT NULL,"
        " plan BLOB NOT NULL, checksum INTEGER NOT NULL)",
        "CREATE TABLE unsettled (owner TEXT PRIMARY KEY)",
    )

    def __init__(self, path: Path, terms: Terms, family: TablesFamily) -> None:
        super().__init__(path, (terms.key_id, "index"))
        try:
            with self._access():
                rows = self._db.execute("SELECT * FROM records").fetchall()
                entries = {row[0]: _checked(row, family) for row in rows}
                self.files = {owner: file for owner, file in entries.items() if file}
                """By owner. It is replaced and never changed, so readers need no lock."""
                self.broken = frozenset(entries.keys() - self.files.keys())
                """The owners whose entry is damaged. The others' files are still good."""
                if self.broken and self._pragma("integrity_check(1)") != "ok":
                    raise damaged(path, "the name of a file's owner is broken")
        except BaseException:
            self.close()
            raise
        self.forgotten = False
        """Whether the seeds of replaced and removed files are known to be gone from the disk."""

    def __len__(self) -> int:
        """The rows of all the files."""
        return sum(file.shape.rows for file in self.files.values())

    def named(self, name: bytes) -> ListedFile | None:
        return next((file for file in self.files.values() if file.shape.name == name), None)

    def unsettled(self) -> set[str]:
        with self._access():
            return {owner for (owner,) in self._db.execute("SELECT owner FROM unsettled")}

    def unsettle(self, owner: str) -> None:
        with self._transaction():
            self._db.execute("INSERT OR IGNORE INTO unsettled VALUES (?)", (owner,))

    def settle(self, owner: str) -> None:
        with self._transaction():
            self._db.execute("DELETE FROM unsettled WHERE owner = ?", (owner,))

    def replace(self, owner: str, file: ListedFile | None) -> None:
        """Give the owner this file, or none. Callers take turns."""
        with self._transaction():
            self._db.execute("INSERT OR IGNORE INTO unsettled VALUES (?)", (owner,))
            removed = self._db.execute("DELETE FROM records WHERE owner = ?", (owner,)).rowcount
            if file:
                row = owner, file.shape.message.SerializeToString(), file.seed, file.plan
                self._db.execute("INSERT INTO records VALUES (?, ?, ?, ?, ?)", (*row, _sum(*row)))
            self._count(bool(file) - removed)
        others = {name: kept for name, kept in self.files.items() if name != owner}
        self.files = others | ({owner: file} if file else {})
        self.broken -= {owner}
        self.forgotten &= not removed

    def forget(self) -> None:
        """Erase dead seeds from the log and the file, unless another process is reading them."""
        self.forgotten = self.forgotten or self._forget(wait=False)

    def _foreign(self, found: tuple[object, ...], wanted: tuple[object, ...]) -> ClusterError:
        return ClusterError(
            f"the store {self._path} belongs to another cluster; bring back this server's own "
            "backup with `slsi cluster restore`"
        )


def _checked(row: tuple[str, bytes, bytes, bytes, int], family: TablesFamily) -> ListedFile | None:
    owner, shape, seed, plan, checksum = row
    with suppress(SlsiError, TypeError, AttributeError):
        if _sum(owner, shape, seed, plan) == checksum:
            found = Shape.checked(parse(tables_pb2.FileShape, shape), family)
            return ListedFile(owner, found, seed, plan)
    return None


def _sum(owner: str, *parts: bytes) -> int:
    """SQLite checks its own structure but not the values, where a flipped bit would pass."""
    return zlib.crc32(b"\0".join([owner.encode(), *parts]))
