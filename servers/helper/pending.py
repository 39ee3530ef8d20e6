"""The helper's shares, while they wait for the index server to claim them."""

import threading
import time
from collections import Counter, OrderedDict
from dataclasses import dataclass

from slsi.proto.v1 import search_pb2 as pb
from slsi.protocol.errors import InputError, UnavailableError
from slsi.protocol.primitives.arrays import Bytes

TOTAL_BYTES = 256 << 20
CLIENT_BYTES = 32 << 20
_OVERHEAD_BYTES = 1024  # of an entry, so that tiny shares are bounded too


@dataclass(frozen=True)
class _Waiting:
    claim: pb.Claim
    share: Bytes
    expires: float

    @property
    def size(self) -> int:
        return self.share.nbytes + self.claim.where.ByteSize() + _OVERHEAD_BYTES


class PendingShares:
    """A share is handed out once, to a claim equal to its own, before it expires."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._waiting: OrderedDict[bytes, _Waiting] = OrderedDict()
        self._held: Counter[str] = Counter()
        self._lock = threading.RLock()

    def put(self, claim: pb.Claim, share: Bytes) -> None:
        with self._lock:
            self.expire()
            entry = _Waiting(claim, share, time.monotonic() + self._seconds)
            if claim.ticket in self._waiting:
                raise InputError("this ticket is in use; draw a new one for every request")
            if (
                self._held[claim.client] + entry.size > CLIENT_BYTES
                or self._held.total() + entry.size > TOTAL_BYTES
            ):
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
            return entry.share

    def withdraw(self, ticket: bytes, client: str) -> None:
        """Or a client's retries, while the index server is down, would use up all its room."""
        with self._lock:
            if (entry := self._waiting.get(ticket)) and entry.claim.client == client:
                self._drop(entry)

    def expire(self) -> None:
        with self._lock:
            now = time.monotonic()
            while self._waiting and (oldest := next(iter(self._waiting.values()))).expires <= now:
                self._drop(oldest)

    def _drop(self, entry: _Waiting) -> None:
        del self._waiting[entry.claim.ticket]
        self._held[entry.claim.client] -= entry.size
