"""The index server's pairs of Dask workers, and the queue of requests that they serve."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import grpc

from slsi.proto import limits
from slsi.proto.identity.certificates import Credentials
from slsi.proto.v1.workers_pb2_grpc import WorkersStub
from slsi.proto.wire.stream import StreamChannel
from slsi.protocol.errors import SlsiError, UnavailableError
from slsi.servers.index.pairing import Pairing, Q, R, W
from slsi.servers.runtime.session import Placed
from slsi.servers.workers.ends import Start
from slsi.servers.workers.lanes import invite
from slsi.servers.workers.pool import Pool, Seat

_START_SECONDS = 60.0
_REST_SECONDS = 2.0

log = logging.getLogger(__name__)


class Crew(Pairing[W, Q, R]):
    """Each connection waits for a free worker, and lasts while that and its peer do.

    A request that a pair drops fails as unavailable, so its client sends it again with new pads.
    """

    def __init__(
        self,
        scheduler: str,
        address: str,
        credentials: Callable[[], Credentials],
        start_worker: Start,
        lead: Callable[[Placed], W],
        run: Callable[[W, list[Q]], Sequence[R | SlsiError]],
        batch_rows: int,
    ) -> None:
        self._pool, self._own = Pool(scheduler), threading.local()
        self._began, self._tried = time.monotonic(), set[str]()
        self._served, self._alone, self._failure = 0, False, ""

        def start(channel: StreamChannel) -> W:
            return lead(invite(channel, self._own.seat, start_worker))

        def work(session: W, requests: list[Q]) -> Sequence[R | SlsiError]:
            try:
                return run(session, requests)
            except UnavailableError as error:  # a client tries once more for each new failure
                name = self._own.seat.name[:8]
                log.warning("work dropped", extra={"fields": {"pair": name, "reason": str(error)}})
                raise UnavailableError(f"the pair of workers {name} dropped a request") from None

        most = limits.CONNECTIONS
        super().__init__(address, credentials, start, work, batch_rows, lambda _: None, most)

    @property
    def pairs(self) -> int:
        return self._connected

    def describe(self) -> dict[str, Any]:
        pool, pairs = self._pool, self.pairs
        untried = len(set(pool.live()) - self._tried) and pairs < self.connections
        young = time.monotonic() - self._began < _START_SECONDS
        reason = pool.problem or self._failure or "no worker has paired yet"
        return {
            "pairs": pairs,
            "requests": self._served,
            "starting": young and bool(untried or not pool.surveyed),
            "problem": pool.problem if pairs else f"the servers do the work themselves: {reason}",
        }

    def tidy(self) -> None:
        """Say in the log when the servers begin to do the work themselves."""
        state = self.describe()
        alone = not (state["pairs"] or state["starting"])
        if alone and not self._alone:
            log.warning("no pair of workers", extra={"fields": {"reason": state["problem"]}})
        self._alone = alone

    def submit(
        self,
        request: Q,
        timeout: float = math.inf,
        rows: int | None = None,
        wanted: Callable[[], bool] = lambda: True,
    ) -> R:
        result = super().submit(request, timeout, rows, lambda: self.pairs > 0 and wanted())
        with self._changed:
            self._served += 1
        return result

    def close(self) -> None:
        self._stopped = True
        self._pool.close()
        self._threads.clear()  # they hold no store, and most only wait for a worker
        super().close()

    def _method(self, connection: grpc.Channel) -> Any:
        return WorkersStub(connection).Direct

    @contextmanager
    def _stream(self) -> Iterator[StreamChannel]:
        with self._pool.reserved() as seat, super()._stream() as channel:
            self._own.seat, seat.on_lost = seat, channel.close
            try:
                yield channel
            except SlsiError as error:
                if channel.heard or not isinstance(error, UnavailableError):  # the helper is up
                    self._tried.add(seat.worker)
                    seat.rest_seconds = _REST_SECONDS
                raise

    @contextmanager
    def _counted(self) -> Iterator[None]:
        seat: Seat = self._own.seat
        with super()._counted():
            self._tried.add(seat.worker)
            self._failure = ""
            yield

    def _note_failure(self, error: SlsiError) -> None:
        reason = str(error)
        if reason != self._failure and not self._stopped:
            log.warning("workers not paired", extra={"fields": {"reason": reason}})
        self._failure = reason
