"""Tables kept on Dask workers, each of which has a range of the rows.

Every shard samples the same bits, so together they find exactly what one set of tables would.
Workers get fingerprints, without ids, and nothing else.
"""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from slsi.protocol.errors import InputError, SlsiError, UnavailableError
from slsi.protocol.planning.tables import Plan
from slsi.servers.index.neighbours.ranking import Integers
from slsi.servers.index.neighbours.rows import Words
from slsi.servers.index.neighbours.tables import Found, Tables
from slsi.servers.index.scheduler import connect, wait_for, workers_of

DEADLINE_SECONDS = 10.0
"""How long a request waits for Dask. The work goes on, and queries are scanned until it ends."""
_TASK_SECONDS = 600.0  # after which the work itself is given up

T = TypeVar("T")
_log = logging.getLogger(__name__)


class Workers:
    """The workers of one scheduler, as a place for `NeighbourIndex` to build its tables."""

    def __init__(self, scheduler: str) -> None:
        self._scheduler, self._closed = scheduler, False
        self._lock = threading.Lock()
        self._reason: str | None = None
        self._connecting = _started(partial(connect, scheduler))
        wait([self._connecting], DEADLINE_SECONDS)
        if self._connecting.done() and isinstance(e := self._connecting.exception(), InputError):
            raise e  # a wrong address or a missing extra, which waiting does not cure

    def build(self, words: Words, bits: int, plan: Plan) -> "ShardedTables":
        return ShardedTables(self, words, bits, plan)

    def client(self) -> Any:
        """Never waits: a lost connection is made again in the background."""
        with self._lock:
            last = self._connecting
            if last.done() and not self._closed:
                if not last.exception() and last.result().status == "running":
                    return last.result()
                self._connecting = _started(partial(self._connect_again, last))
        raise UnavailableError(f"no Dask scheduler with a worker answers at {self._scheduler}")

    def note(self, reason: str | None) -> None:
        """Why the shards cannot be had, or None. Each reason is logged as it begins."""
        if reason and reason != self._reason:
            _log.warning("shards unavailable", extra={"fields": {"reason": reason}})
        self._reason = reason

    def close(self) -> None:
        with self._lock:
            self._closed = True
        wait([_started(partial(_disconnect, self._connecting))], 1)

    def _connect_again(self, last: Future[Any]) -> Any:
        _disconnect(last)
        return connect(self._scheduler)


class ShardedTables:
    """Dask frees the shards when this object, and so their futures, is dropped."""

    def __init__(self, workers: Workers, words: Words, bits: int, plan: Plan) -> None:
        self.plan = plan
        self._workers, self._bits = workers, bits
        self._client: Any = None
        self._spans: list[slice] = []
        self._shards: dict[int, Any] = {}
        self._places: dict[int, list[str]] = {}
        self._late: Future[Found] | None = None
        self.probe(words, words[:0], np.empty(0, np.int64), 0)  # builds them

    def probe(self, words: Words, queries: Words, reach: Integers, limit: int) -> Found:
        """If the shards cannot be had, every query is reported as crowded, and so is scanned."""
        if self._late is None or self._late.done():
            work = _started(partial(self._ask, words, queries, reach.copy(), limit))
            self._late = None
            if not wait([work], DEADLINE_SECONDS).done:
                self._late = work
                self._workers.note(f"Dask did not answer in {DEADLINE_SECONDS:g} s")
            elif error := work.exception():  # the text of a library's error might quote a query
                ours = isinstance(error, SlsiError)
                self._workers.note(str(error) if ours else f"Dask raised {type(error).__name__}")
            else:
                self._workers.note(None)
                return work.result()
        return np.empty((0, 3), np.int64), np.full(len(queries), limit + 1)

    def _ask(self, words: Words, queries: Words, reach: Integers, limit: int) -> Found:
        if (client := self._workers.client()) is not self._client:
            self._client, self._shards = client, {}
        with suppress(UnavailableError, OSError):  # a worker may die between check and probe
            self._rebuild_lost(words)
            return self._probe_shards(queries, reach, limit)
        self._rebuild_lost(words)
        return self._probe_shards(queries, reach, limit)

    def _rebuild_lost(self, words: Words) -> None:
        kept = {number for number, shard in self._shards.items() if shard.status == "finished"}
        if kept and len(kept) == len(self._spans):
            return
        workers = workers_of(self._client)
        if not workers:
            raise UnavailableError("no Dask worker is left")
        if not self._shards:
            cuts = np.linspace(0, len(words), len(workers) + 1).astype(int).tolist()
            self._spans = [slice(start, stop) for start, stop in pairwise(cuts) if stop > start]
        lost = sorted(set(range(len(self._spans))) - kept)
        for number in lost:
            # Scattered rows pass the scheduler by, so it cannot rebuild a shard: we do.
            place = self._places[number] = [workers[number % len(workers)]]
            rows = self._client.scatter(words[self._spans[number]], workers=place, hash=False)
            self._shards[number] = self._submit(number, _Shard, rows, self._bits, self.plan)
        for number in lost:  # waits for the build, without fetching the shard
            self._result(self._submit(number, bool, self._shards[number]))

    def _result(self, future: Any) -> Any:
        return wait_for(self._client, future, patience=0, seconds=_TASK_SECONDS)

    def _probe_shards(self, queries: Words, reach: Integers, limit: int) -> Found:
        futures = [
            self._submit(number, _Shard.probe, shard, queries, reach, limit)
            for number, shard in self._shards.items()
        ]
        found = [self._result(future) for future in futures]
        hits = [
            hit + np.array([0, s.start, 0]) for (hit, _), s in zip(found, self._spans, strict=True)
        ]
        return np.concatenate(hits), np.sum([candidates for _, candidates in found], axis=0)

    def _submit(self, number: int, function: Any, *arguments: Any) -> Any:
        """On the shard's own worker, or Dask would copy shards to whichever is idle."""
        return self._client.submit(function, *arguments, workers=self._places[number], pure=False)


class _Shard:
    """Lives on a worker."""

    def __init__(self, words: Words, bits: int, plan: Plan) -> None:
        self._words = np.array(words)  # what arrives is read-only, and would need its own kernel
        self._tables = Tables(self._words, bits, plan)

    def __sizeof__(self) -> int:
        """For Dask's account of each worker's memory."""
        return self._words.nbytes + self._tables.plan.layout.memory(len(self._words))

    def probe(self, queries: Words, reach: Integers, limit: int) -> Found:
        return self._tables.probe(self._words, np.array(queries), np.array(reach), limit)


def _started(work: Callable[[], T]) -> Future[T]:
    """On a thread that holds up nothing, not even the process's exit, if Dask never answers."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def _disconnect(connecting: Future[Any]) -> None:
    if not connecting.exception():
        with suppress(OSError):
            connecting.result().close()
