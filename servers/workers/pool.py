"""One operator's Dask workers: which of them live, and which are free."""

import logging
import math
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from slsi.protocol.errors import SlsiError, UnavailableError
from slsi.servers.workers import ends
from slsi.servers.workers.schedulers import connect, is_private

SILENT_SECONDS = 15.0
"""A worker with no heartbeat for this long is taken for frozen. Dask's come within 5 s."""
_POLL_SECONDS = 0.25
_SURVEY_SECONDS = 0.5

log = logging.getLogger(__name__)


@dataclass(eq=False)
class Seat:
    """A worker, while it is reserved for one pair."""

    client: Any
    scheduler_id: str
    worker: str
    name: str
    """Of this pair's end, at the worker."""
    on_lost: Callable[[], object] = lambda: None
    lost: bool = False
    rest_seconds: float = 0.5
    """Before the worker is reserved again."""

    def run(self, task: Callable[[], Any], wanted: Callable[[], bool]) -> Any:
        """On this worker or not at all: no other has the pair's OTs."""
        key = f"slsi-{secrets.token_hex(16)}"
        try:
            future = self.client.submit(ends.Task(task), key=key, workers=[self.worker], pure=False)
            done = threading.Event()
            future.add_done_callback(lambda _: done.set())
            while not done.wait(_POLL_SECONDS):
                if self.lost or not wanted():
                    future.release()
                    raise UnavailableError("a pair of Dask workers broke up during its work")
            failure, result = future.result(SILENT_SECONDS)
        except SlsiError:
            raise
        except Exception as error:  # whose text might quote a share
            raise UnavailableError(f"Dask lost the work ({type(error).__name__})") from None
        if failure:
            raise UnavailableError(f"a Dask worker failed: {failure}")
        return result

    def clear(self) -> None:
        """Have the worker hang up and forget. `run` reaches it even while its thread is busy."""
        with suppress(Exception):
            self.client.run(ends.drop, self.name, workers=[self.worker], on_error="ignore")


class Pool:
    """One thread asks the scheduler, and may hang there. Another judges by what it last heard."""

    def __init__(self, scheduler: str) -> None:
        self._scheduler = scheduler
        self.problem: str | None = None
        """Why there is no worker, or why one is left out."""
        self.surveyed = False
        self._source: tuple[Any, str] = None, ""
        self._beats: dict[str, tuple[float, float]] = {}
        """By worker: its last heartbeat by the scheduler's clock, and when this host saw it."""
        self._seats: dict[str, Seat] = {}
        self._resting: dict[str, float] = {}
        self._changed, self._closed = threading.Condition(), threading.Event()
        self._surveyor = _started(self._keep_surveying)
        _started(self._keep_judging)

    def live(self) -> list[str]:
        since = time.monotonic() - SILENT_SECONDS
        return [worker for worker, (_, seen) in self._beats.items() if seen > since]

    @contextmanager
    def reserved(self, seconds: float = math.inf) -> Iterator[Seat]:
        give_up = time.monotonic() + seconds
        with self._changed:
            while (worker := self._free()) is None:
                if self._closed.is_set() or time.monotonic() > give_up:
                    raise UnavailableError("no Dask worker is free")
                self._changed.wait(_SURVEY_SECONDS)
            seat = self._seats[worker] = Seat(*self._source, worker, secrets.token_hex(16))
        try:
            yield seat
        finally:
            with self._changed:
                del self._seats[worker]
                self._resting[worker] = time.monotonic() + seat.rest_seconds
            if worker in self._beats:
                _started(seat.clear)

    def close(self) -> None:
        self._closed.set()
        self._surveyor.join(2)

    def _free(self) -> str | None:
        now = time.monotonic()
        self._resting = {worker: end for worker, end in self._resting.items() if end > now}
        taken = self._seats.keys() | self._resting.keys()
        free = (worker for worker in self.live() if worker not in taken)
        return None if self._closed.is_set() else next(free, None)

    def _keep_surveying(self) -> None:
        while not self._closed.is_set():
            try:
                with closing(connect(self._scheduler)) as client:
                    while not self._closed.is_set():
                        self._survey(client)
                        self._closed.wait(_SURVEY_SECONDS)
                    for seat in list(self._seats.values()):
                        seat.clear()
            except Exception as error:
                self._beats = {}
                gone = f"the Dask scheduler at {self._scheduler} is gone"
                self._note(str(error) if isinstance(error, SlsiError) else gone)
                self._closed.wait(_SURVEY_SECONDS)

    def _survey(self, client: Any) -> None:
        if client.status != "running":
            raise ConnectionError
        identity = client.sync(client.scheduler.identity)
        beats, problem = {}, None
        for worker, details in identity["workers"].items():
            if not is_private(worker):
                problem = f"the Dask worker {worker} is left out: it has neither TLS nor loopback"
                continue
            beat, last = details["last_seen"], self._beats.get(worker)
            beats[worker] = last if last and last[0] == beat else (beat, time.monotonic())
        with self._changed:
            self._source, self._beats = (client, identity["id"]), beats
        none = f"the Dask scheduler at {self._scheduler} has no worker that answers"
        self._note(problem or (None if self.live() else none))

    def _note(self, problem: str | None) -> None:
        if problem and problem != self.problem:
            log.warning("workers unavailable", extra={"fields": {"reason": problem}})
        self.problem, self.surveyed = problem, True

    def _keep_judging(self) -> None:
        while not self._closed.wait(_POLL_SECONDS):
            with self._changed:
                live, client = self.live(), self._source[0]
                seats = list(self._seats.values())
            for seat in seats:
                if seat.worker not in live or seat.client is not client:
                    seat.lost = True
                    seat.on_lost()


def _started(work: Callable[[], None]) -> threading.Thread:
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    return thread
