"""The exact search: faiss compares the queries with every row of a range."""

from collections.abc import Iterator
from contextlib import contextmanager

import faiss
import numpy as np

from slsi.servers.index.neighbours.ranking import Integers, Ranking
from slsi.servers.index.neighbours.rows import Words

# Rows go to faiss in blocks. The first are small, so that a query with very many neighbours has
# narrowed its reach before it meets most rows. The largest still fits the processor's cache, and
# bounds the hits that are held at once.
_FIRST_BLOCK = 1 << 11
_LARGEST_BLOCK = 1 << 15


def scan(words: Words, span: range, queries: Words, chosen: Integers, ranking: Ranking) -> None:
    """Offer the ranking every row of `span` within reach of the queries numbered `chosen`."""
    if len(chosen) == 0:
        return
    queries = queries[chosen]
    with _one_thread():
        for start, stop in _blocks(span):
            reach = int(ranking.reach[chosen].max())
            hits = _range_search(words[start:stop], queries, reach)
            if hits is not None:
                query, row, distance = hits
                ranking.offer(chosen[query], start + row, distance)


def _blocks(span: range) -> Iterator[tuple[int, int]]:
    start, size = span.start, _FIRST_BLOCK
    while start < span.stop:
        yield start, min(start + size, span.stop)
        start += size
        size = min(4 * size, _LARGEST_BLOCK)


def _range_search(
    words: Words, queries: Words, radius: int
) -> tuple[Integers, Integers, Integers] | None:
    """The query, row and distance of each pair within the radius, or None if there is none.

    This is the routine behind `IndexBinaryFlat.range_search`, which would copy the codes.
    """
    result = faiss.RangeSearchResult(len(queries))
    faiss.hamming_range_search(  # type: ignore[attr-defined]  # Missing from faiss's stubs.
        faiss.swig_ptr(queries.view(np.uint8)),
        faiss.swig_ptr(words.view(np.uint8)),
        len(queries),
        len(words),
        radius + 1,  # faiss excludes the radius itself.
        words.shape[1] * words.itemsize,
        result,
    )
    # These arrays point into `result` and die with it; `astype` copies them out.
    limits = faiss.rev_swig_ptr(result.lims, len(queries) + 1).astype(np.int64)
    total = int(limits[-1])
    if total == 0:
        return None
    return (
        np.repeat(np.arange(len(queries)), np.diff(limits)),
        faiss.rev_swig_ptr(result.labels, total).astype(np.int64),
        faiss.rev_swig_ptr(result.distances, total).astype(np.int64),
    )


@contextmanager
def _one_thread() -> Iterator[None]:
    """Keep faiss on the calling thread, whose own setting this is.

    Otherwise each of the server's threads starts a team of OpenMP workers, which spin between
    calls on the cores that the two-party hash needs.
    """
    before = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(1)
    try:
        yield
    finally:
        faiss.omp_set_num_threads(before)
