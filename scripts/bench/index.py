"""The neighbour index beside faiss's binary indexes, all on one thread.

A query is a stored code with each bit flipped by chance. Recall is the share of queries for which
a method returns a code as near as the nearest that the flat scan finds.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import faiss
import numpy as np
from scipy.stats import binom
from threadpoolctl import threadpool_limits

from slsi.protocol.primitives.arrays import Codes, pack
from slsi.scripts.bench import machine
from slsi.scripts.common.watching import stage
from slsi.servers.index.neighbours import NeighbourIndex
from slsi.servers.index.neighbours.index import Method
from slsi.servers.index.neighbours.ranking import Integers

_LOAD_ROWS = 1 << 16
_PASSES = 3
_TIMED_PAIRS = 1 << 30
"""A scan is timed on as many queries as make this many comparisons."""
_PLANNED_MISSES = 0.7
"""A plan meets its goal on average. Planning for fewer misses keeps one run above the goal."""
_MULTIHASH_TRIES = 3


@dataclass(frozen=True)
class Case:
    codes: Codes
    queries: Codes
    agreement: float
    recall: float
    memory_cap: int

    @property
    def bits(self) -> int:
        return 8 * int(self.codes.shape[1])

    @property
    def radius(self) -> int:
        return int(binom.ppf(0.999, self.bits, 1 - self.agreement))

    @property
    def few(self) -> Codes:
        return self.queries[: max(32, _TIMED_PAIRS // len(self.codes))]


def random_codes(sizes: Sequence[int], bits: int, seed: int) -> Iterator[Codes]:
    for size in sorted(set(sizes)):
        yield np.random.default_rng([seed, size]).integers(256, size=(size, bits // 8), dtype="B")


def run(
    databases: Iterator[Codes],
    queries: int,
    agreement: float,
    recall: float,
    memory_cap: int,
    seed: int,
    with_multihash: bool = True,
) -> dict[str, Any]:
    """The top-level figures are those of the last database."""
    rng, runs, described = np.random.default_rng(seed), [], machine.describe()
    with threadpool_limits(1):
        faiss.omp_set_num_threads(1)
        for codes in databases:
            flips = rng.random((queries, 8 * codes.shape[1])) >= agreement
            planted = codes[rng.integers(len(codes), size=queries)] ^ pack(flips.astype(np.uint8))
            with stage(f"{len(codes):,} records", None):
                case = Case(codes, planted, agreement, recall, memory_cap)
                runs.append(_compare(case, with_multihash))
    result = {"machine": described, "agreement": agreement, "threads": 1, **runs[-1], "runs": runs}
    if len(runs) > 1:
        sizes, times = np.log([[run["records"], run["seconds"]] for run in runs]).T
        result["growth_exponent"] = float(np.polyfit(sizes, times, 1)[0])
    return {**result, "versus": "faiss IndexBinaryFlat", "peak_bytes": machine.peak_bytes()}


def _compare(case: Case, with_multihash: bool) -> dict[str, Any]:
    """Each index is dropped before the next is built."""
    flat, nearest = _flat(case)
    ours, scan = _ours(case, "auto", case.queries, nearest), _ours(case, "scan", case.few, nearest)
    multihash = _multihash(case, nearest) if with_multihash else None
    return {
        "records": len(case.codes),
        "bits": case.bits,
        **ours,
        "flat_seconds": flat,
        "speedup": flat / ours["seconds"],
        "scan_speedup": scan["seconds"] / ours["seconds"],
        "multihash": multihash,
        "multihash_speedup": multihash["seconds"] / ours["seconds"] if multihash else None,
    }


def _seconds_a_query(search: Callable[[Codes], object], queries: Codes) -> float:
    times = []
    for _ in range(_PASSES):
        start = time.perf_counter()
        search(queries)
        times.append(time.perf_counter() - start)
    return min(times) / len(queries)


def _flat(case: Case) -> tuple[float, Integers]:
    """The faster of its two ways to search, and each query's least distance."""
    index = faiss.IndexBinaryFlat(case.bits)
    index.add(case.codes)
    ways = [lambda q: index.search(q, 1), lambda q: index.range_search(q, case.radius + 1)]
    nearest = index.search(case.queries, 1)[0][:, 0]
    return min(_seconds_a_query(way, case.few) for way in ways), nearest


def _ours(case: Case, method: Method, queries: Codes, nearest: Integers) -> dict[str, Any]:
    goal = 1 - _PLANNED_MISSES * (1 - case.recall)
    index = NeighbourIndex(case.bits, case.radius, case.agreement, goal, case.memory_cap, method)
    spans = (
        range(len(case.codes))[n : n + _LOAD_ROWS] for n in range(0, len(case.codes), _LOAD_ROWS)
    )
    start = time.perf_counter()
    index.load((list(map(str, span)), case.codes[span.start : span.stop]) for span in spans)
    loaded = time.perf_counter() - start
    found = [matches[0].distance if matches else -1 for matches in index.search(queries, 1)]
    return {
        "recall": float(np.mean(found == nearest[: len(queries)])),
        "seconds": _seconds_a_query(lambda q: index.search(q, 1), queries),
        "single_seconds": _seconds_a_query(
            lambda q: [index.search(code[None], 1) for code in q], case.few[:100]
        ),
        "load_seconds": loaded,
        "plan": index.describe(),
    }


def _multihash(case: Case, nearest: Integers) -> dict[str, Any] | None:
    """The fastest of its most promising layouts that reach the recall in theory."""
    tried = []
    for tables, width, flips in _multihash_layouts(case)[:_MULTIHASH_TRIES]:
        index = faiss.IndexBinaryMultiHash(case.bits, tables, width)
        index.nflip = flips
        index.add(case.codes)
        found = index.search(case.few, 1)[0][:, 0]
        tried.append(
            {
                "tables": tables,
                "bits_per_table": width,
                "flips": flips,
                "recall": float(np.mean(found == nearest[: len(found)])),
                "seconds": _seconds_a_query(lambda q, i=index: i.search(q, 1), case.few[:200]),  # type: ignore[misc]
            }
        )
        del index
    return min(tried, key=lambda layout: layout["seconds"], default=None)


def _multihash_layouts(case: Case) -> list[tuple[int, int, int]]:
    """Its tables take disjoint bits, so they miss independently. Fewest memory reads first."""
    records, layouts = len(case.codes), {}
    for width in range(4, min(case.bits, records.bit_length() - 1) + 1):
        for flips in range(min(width, 6)):
            tables = np.arange(1, case.bits // width + 1)
            enough = tables[binom.sf(flips, width, 1 - case.agreement) ** tables <= 1 - case.recall]
            if len(enough):
                probes = int(enough[0]) * sum(math.comb(width, n) for n in range(flips + 1))
                layouts[int(enough[0]), width, flips] = probes * (1 + records / 2**width)
    return sorted(layouts, key=layouts.__getitem__)
