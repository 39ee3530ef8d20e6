"""A client's calls to the two servers: retried, counted, and a few at a time."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

from slsi.clients.connection import Connection
from slsi.clients.lifetime import Lifetime
from slsi.clients.taking import Warn
from slsi.proto import limits
from slsi.proto.identity.profile import Profile
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.wire.cost import TO_HELPER, TO_INDEX, Cost
from slsi.protocol.errors import ProtocolError, UnavailableError
from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.families.sealed import SealedFamily
from slsi.protocol.families.tables import TablesFamily
from slsi.protocol.keys import SHARE_BYTES, Key

T = TypeVar("T")
J = TypeVar("J")
_IN_FLIGHT = 4
_SPARE_IN_FLIGHT = 2
_LATE_RETRIES = 4  # a stale connection on each of the three links, and an expired share


class Calls:
    """Thread-safe."""

    def __init__(
        self, folder: Path, profile: Profile, timeout: float, retry_seconds: float, warn: Warn
    ) -> None:
        self.terms, self.retry_seconds, self.warn = profile.terms, retry_seconds, warn
        self._timeout = timeout
        family = self.terms.parameters.family
        self.shared = isinstance(family, TwoPartyFamily | SealedFamily | TablesFamily)
        """Whether the helper gets a half of each request."""
        self.cost, self.lifetime = Cost(), Lifetime()
        self.index = Connection(folder, profile, "index", timeout, self.lifetime)
        self.helper = Connection(folder, profile, "helper", timeout, self.lifetime)
        self.name = self.index.client_name
        self._senders = ThreadPoolExecutor(limits.CONNECTIONS + _SPARE_IN_FLIGHT)

    def close(self) -> None:
        self.lifetime.close()
        if not self.lifetime.inherited:
            self._senders.shutdown(cancel_futures=True)

    @cached_property
    def clients_key(self) -> Key:
        """A hash of one part from each server. Every client can have it, and no server can."""
        ask = "ClientsKey", pb.Empty(), self.cost, "control"
        parts = [self.retried(partial(one.call, *ask)).part for one in (self.index, self.helper)]
        if any(len(part) != SHARE_BYTES for part in parts):
            raise ProtocolError("a server sent a malformed part of the clients' key")
        return Key.of_parts(parts)

    def control(self, method: str, request: Any) -> Any:
        return self.retried(partial(self.index.call, method, request, self.cost, "control"))

    def check_budget(self, *, enroll: int = 0, query: int = 0) -> None:
        for server in (self.index, self.helper)[: 1 + self.shared]:
            for purpose, records in ((pb.PURPOSE_ENROLL, enroll), (pb.PURPOSE_QUERY, query)):
                if records:
                    request = pb.Spending(purpose=purpose, records=records)
                    self.retried(partial(server.call, "CheckBudget", request, self.cost, "control"))

    def pipeline(self, work: Callable[[J], T], jobs: Iterable[J], count: int) -> Iterator[T]:
        """The results of about `count` jobs, in order. A few at a time keep the servers busy."""
        if count == 1:
            yield from map(work, jobs)
            return
        waiting: deque[Future[T]] = deque()
        in_flight = _IN_FLIGHT
        if self.shared and count > in_flight:
            connections = self.control("Status", pb.Empty()).connections
            in_flight = max(in_flight, connections + _SPARE_IN_FLIGHT)
        try:
            for job in jobs:
                waiting.append(self._senders.submit(work, job))
                if len(waiting) >= in_flight:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        except Exception:
            for future in waiting:  # so that nothing lands after the caller has seen the error
                if not future.cancel():
                    future.exception()
            raise

    def book(self, pair: pb.PairCost, records: int) -> None:
        self.cost.add_work(records, pair.rounds)
        for ends, phases in ((TO_HELPER, pair.to_helper), (TO_INDEX, pair.to_index)):
            for phase, count in phases.items():
                self.cost.add_bytes(*ends, phase, count)

    def retried(
        self, attempt: Callable[[], T], is_final: Callable[[UnavailableError], bool] | None = None
    ) -> T:
        """For `retry_seconds` from the first failure, and once more for each new kind of failure.

        Finding a connection stale takes longer than those seconds, and a new one may well work.
        An attempt that used up its deadline earns no such time.
        """
        start, pause, failures = time.monotonic(), 0.05, set[str]()
        while True:
            began = time.monotonic()
            try:
                return attempt()
            except UnavailableError as error:
                now = time.monotonic()
                in_time = now - began < self._timeout and self.retry_seconds > 0
                if in_time and not failures:
                    start = now
                new = in_time and str(error) not in failures and len(failures) < _LATE_RETRIES
                failures.add(str(error))
                late = now + pause - start > self.retry_seconds
                if (late and not new) or (is_final and is_final(error)):
                    raise
            time.sleep(pause)
            pause = min(2 * pause, 0.5)
