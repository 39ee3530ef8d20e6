"""The helper's shares, while they wait for the index server to claim them."""

import math
import threading
import time
from collections import Counter, OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from slsi.proto.v1 import search_pb2 as pb
from slsi.protocol.errors import InputError, UnavailableError
from slsi.protocol.primitives.arrays import Bytes

TOTAL_BYTES = 256 << 20
CLIENT_BYTES = 32 << 20
_OVERHEAD_BYTES = 1024  # of an entry, so that tiny shares are bounded too
_IDLE_PART = 0.25  # of a share's time: a shorter wait for an order is a gap within the work


@dataclass(frozen=True)
class _Waiting:
    claim: pb.Claim
    share: Bytes
    came: float

    @property
    def size(self) -> int:
        return self.share.nbytes + self.claim.where.ByteSize() + _OVERHEAD_BYTES


class PendingShares:
    """A share is handed out once, to a claim equal to its own, before it expires.

    The index server takes requests in order. While it keeps every connection busy, a share may be
    waiting in its queue, and so ages only as later shares are claimed, or if its room is needed.
    """

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._waiting: OrderedDict[bytes, _Waiting] = OrderedDict()
        self._held: Counter[str] = Counter()
        self._lock = threading.RLock()
        self._idle_since: dict[object, float] = {}
        self._served_to = time.monotonic()

    @property
    def backlog(self) -> float:
        """For how many seconds a request may have been in the index server's queue."""
        with self._lock:
            now = time.monotonic()
            if now - min(self._idle_since.values(), default=-math.inf) > _IDLE_PART * self._seconds:
                self._served_to = now
            return now - self._served_to

    @contextmanager
    def connected(self, connection: object) -> Iterator[None]:
        self.note(connection, busy=True)
        try:
            yield
        finally:
            with self._lock:
                del self._idle_since[connection]

    def note(self, connection: object, busy: bool) -> None:
        with self._lock:
            self.expire()
            self._idle_since[connection] = math.inf if busy else time.monotonic()

    def note_sending(self, connection: object) -> None:
        """No order can come before the last one's frames have crossed the link."""
        with self._lock:
            if since := self._idle_since.get(connection):
                self._idle_since[connection] = max(since, time.monotonic())

    def put(self, claim: pb.Claim, share: Bytes) -> None:
        with self._lock:
            self.expire()
            entry = _Waiting(claim, share, time.monotonic())
            if claim.ticket in self._waiting:
                raise InputError("this ticket is in use; draw a new one for every request")
            if not self._fits(entry):
                self._drop_older(self._seconds)
            if not self._fits(entry):
                raise UnavailableError(
                    "the helper holds too many shares that wait for their other half (the limits "
                    f"are {CLIENT_BYTES >> 20} MiB a client and {TOTAL_BYTES >> 20} MiB in all); "
                    f"try again when they expire, within {self._seconds:g} s"
                )
            self._waiting[claim.ticket] = entry
            self._held[claim.client] += entry.size

    def take(self, claim: pb.Claim) -> Bytes | None:
        with self._lock:
            self.expire()
            entry = self._waiting.get(claim.ticket)
            if entry is None or entry.claim != claim:
                return None
            self._drop(entry)
            self._served_to = max(self._served_to, entry.came)
            return entry.share

    def withdraw(self, ticket: bytes, client: str) -> None:
        """Or a client's retries, while the index server is down, would use up all its room."""
        with self._lock:
            if (entry := self._waiting.get(ticket)) and entry.claim.client == client:
                self._drop(entry)

    def expire(self) -> None:
        with self._lock:
            self._drop_older(self._seconds + self.backlog)

    def _fits(self, entry: _Waiting) -> bool:
        own, total = self._held[entry.claim.client], self._held.total()
        return own + entry.size <= CLIENT_BYTES and total + entry.size <= TOTAL_BYTES

    def _drop_older(self, seconds: float) -> None:
        before = time.monotonic() - seconds
        while self._waiting and (oldest := next(iter(self._waiting.values()))).came <= before:
            self._drop(oldest)

    def _drop(self, entry: _Waiting) -> None:
        del self._waiting[entry.claim.ticket]
        self._held[entry.claim.client] -= entry.size
