"""A block's file: this server's secret, the peer's b_0, and a row for each slot filled so far.

A row ends in a check word, since a damaged row would give random scores, which can win. An erased
row is all zeros.
"""

import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from slsi.proto.documents import sync, sync_folder, write_failure, write_file
from slsi.protocol.errors import ClusterError
from slsi.protocol.primitives.jit import kernel
from slsi.protocol.primitives.mixing import Longs
from slsi.protocol.sealed.products import SLOTS, Block, Places
from slsi.protocol.sealed.ring import DEGREE, Ternary
from slsi.servers.runtime.database import damaged, unusable
from slsi.servers.sealed.steps import Step

MAGIC = b"SLSIBLK\0"
FORMAT_VERSION = 1
_TITLE = struct.Struct("<8sIIQ")
HEADER_BYTES = _TITLE.size + 9 * DEGREE + 8


class BlockFile:
    def __init__(self, folder: Path, name: int, columns: int) -> None:
        self.path = folder / f"{name:016x}.block"
        self._name, self._columns = name, columns
        self._row_bytes = 8 * (columns + 1)
        self._title = _TITLE.pack(MAGIC, FORMAT_VERSION, columns, name)

    def create(self, secret: Ternary, anchor: Longs) -> None:
        head = self._title + secret.tobytes() + anchor.astype("<u8").tobytes()
        write_file(self.path, head + zlib.crc32(head).to_bytes(8, "little"))

    def write(self, first: int, rows: Longs) -> None:
        stored = np.empty((len(rows), self._columns + 1), "<u8")
        stored[:, :-1] = rows
        stored[:, -1] = _checks(stored, np.arange(len(rows)), np.uint64(self._name + first))
        self._overwrite([(HEADER_BYTES + first * self._row_bytes, stored.tobytes())])

    def read(self, live: Places) -> Block:
        """The block, once each of its `live` rows has passed its check."""
        try:
            raw = np.fromfile(self.path, np.uint8, HEADER_BYTES + SLOTS * self._row_bytes)
        except FileNotFoundError:
            raise damaged(self.path, "the file is missing") from None
        except OSError as error:
            raise unusable(self.path, str(error.strerror)) from None
        head = raw[:HEADER_BYTES].tobytes()
        self._check(head)
        count = (len(raw) - HEADER_BYTES) // self._row_bytes
        rows = raw[HEADER_BYTES:][: count * self._row_bytes].view("<u8")
        rows = rows.reshape(count, self._columns + 1)
        if len(live) and live.max() >= count:
            raise damaged(self.path, "it is cut short")
        if (_checks(rows, live, np.uint64(self._name)) != rows[live, -1]).any():
            raise damaged(self.path, "a record fails its checksum")
        secret = np.frombuffer(head, np.int8, DEGREE, _TITLE.size)
        return Block(secret, np.frombuffer(head, "<u8", DEGREE, _TITLE.size + DEGREE), rows, live)

    def erase(self, places: Places) -> None:
        """It never lengthens the file, so it needs no free space."""
        with self._writing():
            size, zeros = self.path.stat().st_size, bytes(self._row_bytes)
        starts = (HEADER_BYTES + int(place) * len(zeros) for place in places)
        self._overwrite([(start, zeros[: size - start]) for start in starts if start < size])

    def sweep(self, live: Places) -> None:
        """Check the live rows, and erase whatever a crash left in the others."""
        rows = self.read(live).rows
        if len(leftovers := np.setdiff1d(np.flatnonzero(rows.any(axis=1)), live)):
            self.erase(leftovers)
        whole = HEADER_BYTES + rows.nbytes
        if torn := self.path.stat().st_size - whole:
            self._overwrite([(whole, bytes(torn))])

    def destroy(self) -> None:
        """Overwrite the secret, and remove the file."""
        if self.path.exists():
            self._overwrite([(0, bytes(HEADER_BYTES))])
            Step.OVERWRITTEN.done()
            with self._writing():
                self.path.unlink()
                sync_folder(self.path.parent)

    def _check(self, head: bytes) -> None:
        if len(head) == HEADER_BYTES:
            magic, version, _, _ = _TITLE.unpack_from(head)
            if magic == MAGIC and version > FORMAT_VERSION:
                raise ClusterError(
                    f"the block {self.path} has format {version}, newer than the format "
                    f"{FORMAT_VERSION} that this slsi reads; upgrade slsi"
                )
        sound = zlib.crc32(head[:-8]) == int.from_bytes(head[-8:], "little")
        if not (sound and len(head) == HEADER_BYTES and head.startswith(self._title)):
            raise damaged(self.path, "its header is broken")

    def _overwrite(self, pieces: list[tuple[int, bytes]]) -> None:
        with self._writing(), self.path.open("r+b") as file:
            for offset, data in pieces:
                file.seek(offset)
                file.write(data)
            file.flush()
            sync(file.fileno())

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:  # the operator's to mend, whatever it is
            raise ClusterError(str(write_failure(self.path, error))) from None


@kernel
def _checks(rows: Longs, places: Places, start: np.uint64) -> Longs:
    """Every weight is odd, so any change to one word shows. So does a row in another's slot."""
    checks = np.empty(len(places), np.uint64)
    for i in range(len(places)):
        row, total = rows[places[i]], np.uint64(0)
        for j in range(len(row) - 1):
            total += (row[j] ^ row[j] >> np.uint64(32)) * np.uint64(2 * j + 1)
        checks[i] = total + (start + np.uint64(places[i])) * np.uint64(2) + np.uint64(1)
    return checks
