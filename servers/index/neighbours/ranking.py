"""Turn the hits of scans and tables, which come in pieces and in no order, into ranked matches."""

import heapq
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slsi.servers.index.neighbours.rows import Rows

Integers = NDArray[np.int64]


class Match(NamedTuple):
    """A record within the radius, and its Hamming distance from the query."""

    id: str
    distance: int


class Ranking:
    """The best matches so far for each query of a batch.

    `reach[q]` is the largest distance that can still enter the results of query q. It starts at
    the radius, and shrinks once the query has `top` matches.
    """

    def __init__(self, rows: Rows, queries: int, radius: int, top: int | None) -> None:
        self.reach: Integers = np.full(queries, radius, dtype=np.int64)
        self._rows = rows
        self._top = top
        self._found: list[list[tuple[int, str]]] = [[] for _ in range(queries)]

    def offer(self, queries: Integers, rows: Integers, distances: Integers) -> None:
        """Consider hits, given as three parallel arrays. No pair may be offered twice."""
        keep = np.flatnonzero(self._rows.alive[rows] & (distances <= self.reach[queries]))
        if self._top is not None and len(keep) > self._top:
            self._shrink_reach(queries[keep], distances[keep], self._top)
            keep = keep[distances[keep] <= self.reach[queries[keep]]]
        ids = self._rows.ids
        hits = zip(
            queries[keep].tolist(), rows[keep].tolist(), distances[keep].tolist(), strict=True
        )
        for query, row, distance in hits:
            self._found[query].append((distance, ids[row]))
        if self._top is not None:
            self._trim(set(queries[keep].tolist()), self._top)

    def matches(self) -> list[list[Match]]:
        """For each query, its matches in order of distance and then of id."""
        return [[Match(id_, distance) for distance, id_ in sorted(found)] for found in self._found]

    def _shrink_reach(self, queries: Integers, distances: Integers, top: int) -> None:
        """Cut at each query's `top`-th distance, so that few hits become Python objects.

        Hits at exactly that distance stay within reach, because their ids decide between them.
        """
        span = int(distances.max()) + 1
        counts = np.bincount(queries * span + distances, minlength=len(self.reach) * span)
        enough = counts.reshape(-1, span).cumsum(axis=1) >= top
        full = enough[:, -1]
        self.reach[full] = enough[full].argmax(axis=1)

    def _trim(self, queries: set[int], top: int) -> None:
        for query in queries:
            if len(self._found[query]) >= top:
                self._found[query] = heapq.nsmallest(top, self._found[query])
                self.reach[query] = self._found[query][-1][0]
