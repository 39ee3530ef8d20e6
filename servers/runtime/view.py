"""A server's recorded view: what it received, sent and stored. Off unless its settings ask.

The two servers' views together reveal every record, so they belong in experiments only.
"""

import json
import sqlite3
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from slsi.protocol.errors import ClusterError, InputError
from slsi.protocol.link import SETUP, Channel, Link
from slsi.protocol.primitives.arrays import Bytes

VERSION = 1
TRANSCRIPT_BYTES = 32 << 20
"""Two-party frames come to 100 KB or more a record, so only this much of them is kept."""
PHASE_BYTES = 8 << 20
"""Past that, each phase is kept up to this much, so that enrolments leave room for queries."""


@dataclass(frozen=True)
class Event:
    time: float
    direction: str
    """"received", "sent" or "computed"."""
    peer: str
    kind: str
    """"share", "ids", "fingerprints", "results", "answers", "delete" or "frame"."""
    details: dict[str, Any]
    data: Bytes
    """One row a record; a frame is one row."""
    number: int


class Recorder:
    """Writes events to `path`, or nowhere if that is None."""

    def __init__(self, path: Path | None) -> None:
        self._lock = threading.Lock()
        self._kept: Counter[str] = Counter()
        self._path, self._db = path, None
        if not path:
            return
        with self._writing():
            path.touch(mode=0o600)
            self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
            self._db.executescript(
                f"""PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF;
                PRAGMA user_version = {VERSION};
                CREATE TABLE IF NOT EXISTS events (time REAL, direction TEXT, peer TEXT,
                    kind TEXT, details TEXT, rows INTEGER, data BLOB)"""
            )

    def note(
        self, direction: str, peer: str, kind: str, data: Bytes | None = None, **details: Any
    ) -> None:
        with self._lock:
            if self._db:
                rows, raw = (0, b"") if data is None else (len(data), data.tobytes())
                row = (time.time(), direction, peer, kind, json.dumps(details), rows, raw)
                with self._writing():
                    self._db.execute("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?)", row)

    def note_frame(self, direction: str, peer: str, phase: str, frame: bytes) -> None:
        with self._lock:
            room = self._kept.total() < TRANSCRIPT_BYTES or self._kept[phase] < PHASE_BYTES
            if wanted := room and phase != SETUP:
                self._kept[phase] += len(frame)
        if wanted:
            self.note(direction, peer, "frame", np.frombuffer(frame, np.uint8)[None], phase=phase)

    def link(self, channel: Channel, peer: str) -> Link:
        return _RecordedLink(channel, self, peer) if self._db else Link(channel)

    def close(self) -> None:
        with self._lock:
            if self._db:
                self._db.close()
            self._db = None

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise ClusterError(
                f"cannot record the view in {self._path} ({error}); free some disk space, or stop "
                "the server and remove the file"
            ) from None


class _RecordedLink(Link):
    def __init__(self, channel: Channel, recorder: Recorder, peer: str) -> None:
        super().__init__(channel)
        self._recorder, self._peer = recorder, peer

    def send_frame(self, frame: bytes, phase: str) -> None:
        self._recorder.note_frame("sent", self._peer, phase, frame)
        super().send_frame(frame, phase)

    def receive_frame(self, phase: str) -> bytes:
        frame = super().receive_frame(phase)
        self._recorder.note_frame("received", self._peer, phase, frame)
        return frame


def read_view(path: Path, kind: str | None = None, after: int = 0) -> Iterator[Event]:
    """The events in order, of one kind or all, from the number `after` on. The server may run."""
    if not path.is_file():
        raise InputError(f"there is no recorded view at {path}; the server was not set to record")
    with closing(sqlite3.connect(path)) as db:
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version != VERSION:
            raise InputError(f"{path} has format version {version}, not {VERSION}; upgrade slsi")
        query = "SELECT rowid, * FROM events WHERE rowid > ? AND kind = ifnull(?, kind) ORDER BY 1"
        for number, at, direction, peer, what, details, rows, raw in db.execute(
            query, (after, kind)
        ):
            data = np.frombuffer(raw, np.uint8).reshape(rows, -1 if rows else 0)
            yield Event(at, direction, peer, what, json.loads(details), data, number)
