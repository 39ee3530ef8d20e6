"""Tables kept on Dask workers, each of which has a range of the rows.

Every shard samples the same bits, so together they find exactly what one set of tables would.
Workers get fingerprints, without ids, and nothing else.
"""

import logging
from itertools import pairwise
from typing import Any

import numpy as np

from slsi.protocol.errors import UnavailableError
from slsi.protocol.planning.tables import Plan
from slsi.servers.index.neighbours.ranking import Integers
from slsi.servers.index.neighbours.rows import Words
from slsi.servers.index.neighbours.tables import Found, Tables
from slsi.servers.index.scheduler import connect, wait_for, workers_of

_log = logging.getLogger(__name__)


class Workers:
    """The workers of one scheduler, as a place for `NeighbourIndex` to build its tables."""

    def __init__(self, scheduler: str) -> None:
        self._client = connect(scheduler)

    def build(self, words: Words, bits: int, plan: Plan) -> "ShardedTables":
        return ShardedTables(self._client, words, bits, plan)

    def close(self) -> None:
        self._client.close()


class ShardedTables:
    """Dask frees the shards when this object, and so their futures, is dropped."""

    def __init__(self, client: Any, words: Words, bits: int, plan: Plan) -> None:
        self.plan = plan
        self._client, self._bits = client, bits
        cuts = np.linspace(0, len(words), max(1, len(workers_of(client))) + 1).astype(int)
        self._spans = [
            slice(start, stop) for start, stop in pairwise(cuts.tolist()) if stop > start
        ]
        self._shards: dict[int, Any] = {}
        self._places: dict[int, list[str]] = {}
        self.probe(words, words[:0], np.empty(0, np.int64), 0)  # builds them

    def probe(self, words: Words, queries: Words, reach: Integers, limit: int) -> Found:
        """If the shards cannot be had, every query is reported as crowded, and so is scanned."""
        for _ in range(2):  # a worker may die between the check and the probe
            try:
                self._rebuild_lost(words)
                return self._probe_shards(queries, reach, limit)
            except (UnavailableError, OSError) as error:
                _log.warning("shards unavailable", extra={"fields": {"reason": str(error)}})
        return np.empty((0, 3), np.int64), np.full(len(queries), limit + 1)

    def _rebuild_lost(self, words: Words) -> None:
        kept = {number for number, shard in self._shards.items() if shard.status == "finished"}
        lost = sorted(set(range(len(self._spans))) - kept)
        if not lost:
            return
        workers = workers_of(self._client)
        if not workers:
            raise UnavailableError("no Dask worker is left")
        for number in lost:
            # Scattered rows pass the scheduler by, so it cannot rebuild a shard: we do.
            place = self._places[number] = [workers[number % len(workers)]]
            rows = self._client.scatter(words[self._spans[number]], workers=place, hash=False)
            self._shards[number] = self._submit(number, _Shard, rows, self._bits, self.plan)
        for number in lost:  # waits for the build, without fetching the shard
            wait_for(self._client, self._submit(number, bool, self._shards[number]), patience=0)

    def _probe_shards(self, queries: Words, reach: Integers, limit: int) -> Found:
        futures = [
            self._submit(number, _Shard.probe, shard, queries, reach, limit)
            for number, shard in self._shards.items()
        ]
        found = [wait_for(self._client, future, patience=0) for future in futures]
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
