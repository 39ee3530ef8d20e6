"""Which slots hold records, under which labels, and how many of each block's slots are used.

The index server's ledger also has ids and owners. The helper's has none.
"""

import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from slsi.protocol.errors import ClusterError
from slsi.protocol.sealed.labels import is_label
from slsi.protocol.sealed.products import SLOTS
from slsi.servers.runtime.database import Database, damaged

Slot = tuple[int, int]
"""A block's name, and a place in it."""
_READ_AT_ONCE = 1 << 16


class Entry(NamedTuple):
    block: int
    place: int
    label: bytes
    id: str | None = None
    owner: str | None = None

    @property
    def checksum(self) -> int:
        """SQLite checks its own structure but not the values, where a flipped bit would pass."""
        text = f"{self.block} {self.place} {self.owner or ''}\0{self.id or ''}"
        return zlib.crc32(self.label, zlib.crc32(text.encode()))


class Ledger(Database):
    APPLICATION_ID = int.from_bytes(b"SLSS")
    FORMAT_VERSION = 1
    SCHEMA = (
        "CREATE TABLE header (key_id TEXT NOT NULL, role TEXT NOT NULL, records INTEGER NOT NULL)",
        "CREATE TABLE blocks (name INTEGER PRIMARY KEY, used INTEGER NOT NULL,"
        " destroyed INTEGER NOT NULL)",
        "CREATE TABLE records (block INTEGER NOT NULL, place INTEGER NOT NULL, label BLOB NOT NULL,"
        " id TEXT UNIQUE, owner TEXT, checksum INTEGER NOT NULL, PRIMARY KEY (block, place))"
        " WITHOUT ROWID",
    )

    def __init__(self, path: Path, key_id: str, role: str) -> None:
        super().__init__(path, (key_id, role))

    def blocks(self) -> list[tuple[int, int, bool]]:
        """Each block that there ever was: its name, its used slots, and whether it is destroyed."""
        with self._access():
            rows = self._db.execute("SELECT * FROM blocks").fetchall()
        if not all(type(used) is int and 0 <= used <= SLOTS for _, used, _ in rows):
            raise damaged(self._path, "a block's count of slots is broken")
        return [(name, used, bool(destroyed)) for name, used, destroyed in rows]

    def entries(self, block: int | None = None) -> Iterator[Entry]:
        """Of one block or of all, in order."""
        after, last = (block or 0, -1), (1 << 63) - 1 if block is None else block
        query = "SELECT * FROM records WHERE (block, place) > (?, ?) AND block <= ? ORDER BY 1, 2"
        while True:
            with self._access():
                rows = self._db.execute(query, (*after, last)).fetchmany(_READ_AT_ONCE)
            if not rows:
                return
            yield from map(self._checked, rows)
            after = rows[-1][:2]

    def mark_used(self, block: int, used: int) -> None:
        with self._transaction():
            self._db.execute("INSERT OR REPLACE INTO blocks VALUES (?, ?, 0)", (block, used))

    def mark_destroyed(self, block: int) -> None:
        with self._transaction():
            self._db.execute("UPDATE blocks SET destroyed = 1 WHERE name = ?", (block,))

    def slots(self, owner: str, ids: Sequence[str]) -> dict[str, Slot]:
        """Where those of the ids lie that exist, provided that all of them are `owner`'s."""
        query = "SELECT block, place FROM records WHERE id = ?"
        with self._access():
            return {
                id_: self._db.execute(query, (id_,)).fetchone() for id_ in self._owned(owner, ids)
            }

    def change(self, dropped: Sequence[Slot], added: Sequence[Entry]) -> None:
        """Make both changes or neither."""
        with self._transaction():
            gone = self._db.executemany(
                "DELETE FROM records WHERE block = ? AND place = ?", dropped
            )
            self._count(len(added) - gone.rowcount)
            rows = ((*entry, entry.checksum) for entry in added)
            self._db.executemany("INSERT INTO records VALUES (?, ?, ?, ?, ?, ?)", rows)

    def forget(self, wait: bool = True) -> bool:
        return self._forget(wait)

    def rewrite(self) -> None:
        """Build the file afresh, which takes as long as a copy of it.

        SQLite zeroes a deleted row, but not the odd copy that it left behind in a page's free
        space when it moved the row.
        """
        with self._access():
            self._pragma("temp_store = MEMORY")  # so that no id goes to another folder
            self._db.execute("VACUUM")
        self._forget()

    def _checked(self, row: tuple[object, ...]) -> Entry:
        entry = Entry._make(row[:-1])
        sound = isinstance(entry.label, bytes) and is_label(entry.label)
        if not (sound and entry.checksum == row[-1]):
            raise damaged(self._path, "a record fails its checksum")
        return entry

    def _foreign(self, found: tuple[object, ...], wanted: tuple[object, ...]) -> ClusterError:
        return ClusterError(
            f"the store {self._path} is that of the {found[1]} server under key {found[0]}, and "
            f"this is the {wanted[1]} server under key {wanted[0]}; bring back this server's own "
            "backup with `slsi cluster restore`"
        )
