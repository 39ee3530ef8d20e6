"""The index server's connections to the helper, and the queue of requests that they serve.

Several run side by side, so that each server computes on one while it waits on another.
Requests that are waiting when a connection comes free are merged into one batch.
"""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

import grpc

from slsi.proto.identity.certificates import Credentials
from slsi.proto.v1.search_pb2_grpc import HelperStub
from slsi.proto.wire.pulse import Pulse
from slsi.proto.wire.stream import PAIR_SECONDS, StreamChannel
from slsi.proto.wire.transport import open_channel
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import SlsiError, UnavailableError
from slsi.protocol.link import FRAME_BYTES

_STREAM_SECONDS = 1800.0  # then it is replaced, between two batches
_POLL_SECONDS = 0.25

log = logging.getLogger(__name__)


class Worker(Protocol):
    """The index server's end of one connection."""

    @property
    def has_chore(self) -> bool: ...

    def do_chore(self) -> None:
        """Use a moment in which no request waits."""

    def close(self) -> None: ...


W = TypeVar("W", bound=Worker)
Q = TypeVar("Q")
R = TypeVar("R")


@dataclass(eq=False)
class _Job(Generic[Q, R]):
    request: Q
    rows: int
    result: Future[R] = field(default_factory=Future)


class Pairing(Generic[W, Q, R]):
    """`run` gives each request of a batch its result or error. If it raises, the stream ends."""

    def __init__(
        self,
        address: str,
        credentials: Callable[[], Credentials],
        start_session: Callable[[StreamChannel], W],
        run: Callable[[W, list[Q]], Sequence[R | SlsiError]],
        batch_rows: int,
        on_change: Callable[[bool], None],
        connections: int,
    ) -> None:
        self.connections = connections
        self._problem: SlsiError | None = None
        self._channels: set[StreamChannel] = set()
        self._address, self._credentials = address, credentials
        self._start_session, self._run, self._batch_rows = start_session, run, batch_rows
        self._on_change = on_change
        self._jobs: deque[_Job[Q, R]] = deque()
        self._changed = threading.Condition()
        self._connected = 0
        self._stopped = False
        self._threads = [
            threading.Thread(target=self._keep_connected, daemon=True) for _ in range(connections)
        ]
        for thread in self._threads:
            thread.start()

    @property
    def problem(self) -> SlsiError | None:
        """Why the last connection failed, until one succeeds.

        An outage is over once the helper speaks, though on a slow link pairing then takes long.
        """
        with self._changed:
            back = any(channel.heard and not channel.closed for channel in self._channels)
            pairing = back and not self._connected and isinstance(self._problem, UnavailableError)
            return None if pairing else self._problem

    def submit(
        self,
        request: Q,
        timeout: float = math.inf,
        rows: int | None = None,
        wanted: Callable[[], bool] = lambda: True,
    ) -> R:
        """Wait for the result, while it is `wanted`. Without `rows`, it has a batch to itself."""
        job = _Job[Q, R](request, rows or self._batch_rows)
        with self._changed:
            if self._stopped:
                raise UnavailableError("the index server is stopping")
            self._jobs.append(job)
            self._changed.notify_all()  # one that waits may be a connection that is down
        give_up = time.monotonic() + timeout
        while not wait([job.result], min(_POLL_SECONDS, give_up - time.monotonic())).done:
            if time.monotonic() >= give_up or not wanted():
                with self._changed:  # or abandoned requests would pile up behind a long one
                    if job.result.cancel():
                        self._jobs.remove(job)
                raise UnavailableError("the two servers did not finish the work in time")
        return job.result.result()

    def close(self) -> None:
        with self._changed:
            self._stopped = True
            self._changed.notify_all()
        self._fail_waiting(UnavailableError("the index server is stopping"))
        for thread in self._threads:  # so that a step under way ends before the store closes
            thread.join(_POLL_SECONDS)

    def _keep_connected(self) -> None:
        while not self._stopped:
            try:
                with (
                    self._stream() as channel,
                    closing(self._start_session(channel)) as session,
                    self._counted(),
                ):
                    self._serve(session, channel)
            except Exception as error:
                self._note_failure(_presentable(error))

    def _method(self, connection: grpc.Channel) -> Any:
        return HelperStub(connection).Pair

    @contextmanager
    def _stream(self) -> Iterator[StreamChannel]:
        peer = f"the helper server at {self._address}"
        with (
            open_channel(self._address, Role.HELPER, self._credentials()) as connection,
            closing(StreamChannel(peer, FRAME_BYTES, bundle=True)) as channel,
            Pulse(connection).felt(),
        ):
            channel.timeout = PAIR_SECONDS
            channel.listen(self._method(connection)(channel.outgoing()))
            with self._changed:
                self._channels = {channel, *(other for other in self._channels if not other.closed)}
            yield channel

    @contextmanager
    def _counted(self) -> Iterator[None]:
        with self._changed:
            self._connected += 1
            self._problem = None
            self._on_change(self._connected == self.connections)
        log.info("paired with the helper")
        try:
            yield
        finally:
            with self._changed:
                self._connected -= 1
                self._on_change(False)

    def _note_failure(self, error: SlsiError) -> None:
        with self._changed:
            if str(error) != str(self._problem):
                log.warning("not paired", extra={"fields": {"reason": str(error)}})
            self._problem = error
            if not self._connected:
                self._fail_waiting(error)
            self._changed.wait(_POLL_SECONDS)

    def _fail_waiting(self, error: SlsiError) -> None:
        while jobs := self._next_batch(0):
            for job in jobs:
                job.result.set_exception(error)

    def _serve(self, session: W, channel: StreamChannel) -> None:
        retire = time.monotonic() + _STREAM_SECONDS
        while not (self._stopped or channel.closed) and time.monotonic() < retire:
            if jobs := self._next_batch(0 if session.has_chore else _POLL_SECONDS):
                self._finish(session, jobs)
            elif session.has_chore:
                session.do_chore()
            channel.flush()

    def _next_batch(self, seconds: float) -> list[_Job[Q, R]]:
        batch: list[_Job[Q, R]] = []
        room = self._batch_rows
        with self._changed:
            if seconds and not self._jobs:
                self._changed.wait(seconds)
            while self._jobs and self._jobs[0].rows <= room:
                job = self._jobs.popleft()
                if job.result.set_running_or_notify_cancel():
                    batch.append(job)
                    room -= job.rows
        return batch

    def _finish(self, session: W, jobs: list[_Job[Q, R]]) -> None:
        try:
            results = self._run(session, [job.request for job in jobs])
        except Exception as error:
            failure = _presentable(error)
            for job in jobs:
                job.result.set_exception(failure)
            raise failure from None
        for job, result in zip(jobs, results, strict=True):
            if isinstance(result, SlsiError):
                job.result.set_exception(result)
            else:
                job.result.set_result(result)


def _presentable(error: Exception) -> SlsiError:
    if isinstance(error, SlsiError):
        return error
    log.error("internal error", exc_info=error)
    return SlsiError("the index server failed with an internal error; its log says where")
