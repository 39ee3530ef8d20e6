"""The neighbour index: which rows are under which tables, and when tables are rebuilt.

The rows are cut into segments, oldest and largest first, and a tail of the newest. The tail is
scanned. When it has grown enough it becomes a segment, and swallows those before it that are not
much larger. Each segment has its own plan, so the goal holds for a record wherever it lies.
"""

import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.errors import InputError
from slsi.protocol.planning.tables import MEMORY_CAP, Goal, Plan, candidate_limit, plan_search
from slsi.servers.index.neighbours.ranking import Integers, Match, Ranking
from slsi.servers.index.neighbours.rows import Rows, Words, to_words
from slsi.servers.index.neighbours.scan import scan
from slsi.servers.index.neighbours.tables import Probeable, Tables, sample_background

Method = Literal["auto", "scan", "tables"]

# An index with fewer rows than this never builds a table, and so never compiles a kernel.
_SMALLEST_INDEXED = 1 << 15
_LONGEST_TAIL = 1 << 13
# Each segment is more than this many times the next, and leaves the later ones this fraction
# (one in so many) of the memory that was still free.
_SEGMENT_RATIO = 8
# Compact when more than one row in so many is dead.
_DEAD_RATIO = 8
# Queries are ranked this many at a time, which bounds the hits held at once.
_QUERY_BLOCK = 128


class _Segment(NamedTuple):
    span: range
    tables: Probeable | None  # None where the planner chose the scan.


class NeighbourIndex:
    """Codes by id, searched within a Hamming radius. Safe to share between threads.

    Codes are `(n, ceil(bits / 8))` bytes, least significant bit first, with spare bits zero.
    `lsh_plan.Goal` explains the first four parameters. `memory_cap` bounds the bytes in tables.
    `method="tables"` uses tables wherever some layout meets the goal, even if a scan is faster.
    `build` makes a segment's tables: in this process, or through `shards.Workers.build`.
    """

    def __init__(
        self,
        bits: int,
        radius: int,
        agreement: float,
        recall: float,
        memory_cap: int = MEMORY_CAP,
        method: Method = "auto",
        build: Callable[[Words, int, Plan], Probeable] = Tables,
    ) -> None:
        if method not in get_args(Method):
            raise InputError(f"the method must be auto, scan or tables, not {method!r}")
        if memory_cap < 0:
            raise InputError(f"the memory cap must be 0 or more bytes, not {memory_cap}")
        self._goal = Goal(bits, radius, agreement, recall)
        self._memory_cap = memory_cap
        self._method = method
        self._build = build
        self._rows = Rows(bits)
        self._segments: list[_Segment] = []
        # A writer holds `_writing` throughout, and `_state` only while it changes the rows or the
        # segments. So searches go on while it builds tables.
        self._writing = threading.Lock()
        self._state = threading.Lock()

    def __len__(self) -> int:
        with self._state:
            return self._rows.living

    def add(self, ids: Sequence[str], codes: NDArray[np.uint8]) -> None:
        """Add records. A later code for an id replaces an earlier one."""
        self.load([(ids, codes)])

    def load(self, batches: Iterable[tuple[Sequence[str], NDArray[np.uint8]]]) -> None:
        """Add many batches, and build tables only once, after the last."""
        with self._writing:
            for ids, codes in batches:
                words = to_words(codes, self._goal.bits)
                if len(ids) != len(words):
                    raise InputError(f"there are {len(ids)} ids for {len(words)} codes")
                with self._state:
                    self._rows.append(ids, words)
            self._maintain()

    def remove(self, ids: Sequence[str]) -> None:
        """Remove records. Unknown ids are ignored."""
        with self._writing:
            with self._state:
                self._rows.remove(ids)
            self._maintain()

    def search(self, codes: NDArray[np.uint8], top: int | None = None) -> list[list[Match]]:
        """For each code, the first `top` matches (None: all) in order of distance, then of id."""
        if top is not None and top < 1:
            raise InputError(f"top must be at least 1, not {top}")
        queries = to_words(codes, self._goal.bits)
        matches = []
        for start in range(0, len(queries), _QUERY_BLOCK):
            with self._state:
                matches += self._search_block(queries[start : start + _QUERY_BLOCK], top)
        return matches

    def describe(self) -> dict[str, Any]:
        """How a query is answered now. The layout is that of the largest segment with tables."""
        with self._state:
            indexed = [(span, tables) for span, tables in self._segments if tables]
            layout = indexed[0][1].plan.layout if indexed else None
            return {
                "method": "tables" if indexed else "scan",
                "records": self._rows.living,
                "segments": len(indexed),
                "scanned_rows": len(self._rows) - sum(len(span) for span, _ in indexed),
                "tables": layout.tables if layout else 0,
                "bits_per_table": layout.key_bits if layout else 0,
                "flips": layout.flips if layout else 0,
                "probes": sum(tables.plan.layout.probes for _, tables in indexed),
                "memory": self._table_memory(),
                "predicted_recall": min((tables.plan.recall for _, tables in indexed), default=1.0),
            }

    def _search_block(self, queries: Words, top: int | None) -> list[list[Match]]:
        words = self._rows.words
        ranking = Ranking(self._rows, len(queries), self._goal.radius, top)
        every = np.arange(len(queries))
        for span, tables in [*self._segments, _Segment(self._tail(), None)]:
            to_scan = self._probe(span, tables, queries, ranking) if tables else every
            scan(words, span, queries, to_scan, ranking)
        return ranking.matches()

    def _probe(self, span: range, tables: Probeable, queries: Words, ranking: Ranking) -> Integers:
        """Offer the ranking what the tables find. Returns the queries too crowded for them."""
        words, limit = self._rows.words[span.start : span.stop], self._candidate_limit(span, tables)
        hits, candidates = tables.probe(words, queries, ranking.reach, limit)
        hits = hits[candidates[hits[:, 0]] <= limit]
        ranking.offer(hits[:, 0], span.start + hits[:, 1], hits[:, 2])
        return np.flatnonzero(candidates > limit)

    def _candidate_limit(self, span: range, tables: Probeable) -> int:
        if self._method == "tables":
            return len(span) * tables.plan.layout.tables  # No query can have more.
        return candidate_limit(self._goal.bits, len(span))

    def _tail(self) -> range:
        return range(self._segments[-1].span.stop if self._segments else 0, len(self._rows))

    def _table_memory(self) -> int:
        return sum(t.plan.layout.memory(len(span)) for span, t in self._segments if t)

    def _maintain(self) -> None:
        if (len(self._rows) - self._rows.living) * _DEAD_RATIO > len(self._rows):
            compacted = self._rows.compacted()
            with self._state:
                self._rows, self._segments = compacted, []
        if self._tail_is_due():
            self._index_tail()

    def _tail_is_due(self) -> bool:
        if self._method == "auto":
            return len(self._rows) >= _SMALLEST_INDEXED and len(self._tail()) >= _LONGEST_TAIL
        return self._method == "tables" and len(self._tail()) > 0

    def _index_tail(self) -> None:
        # Swallowed segments join the tail, and are scanned until the new tables are ready. Their
        # old tables go first, so the cap holds during the build too.
        with self._state:
            while self._segments and (
                len(self._segments[-1].span) <= _SEGMENT_RATIO * len(self._tail())
            ):
                self._segments.pop()
        span, bits = self._tail(), self._goal.bits
        words = self._rows.words[span.start : span.stop]
        free = self._memory_cap - self._table_memory()
        plan = plan_search(
            self._goal,
            len(span),
            free - free // _SEGMENT_RATIO,
            sample_background(words, bits),
            must_beat_scan=self._method == "auto",
        )
        segment = _Segment(span, self._build(words, bits, plan) if plan else None)
        with self._state:
            self._segments.append(segment)
