"""Clusters from neighbour sets, as DBSCAN makes them, a block of records at a time.

A record with enough neighbours is a core. Neighbouring cores share a cluster, and any other record
joins its lowest-numbered core neighbour or stays alone. The pairs are never all held at once.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.int64]
NeighbourSets = Callable[[range], Sequence[Numbers]]
"""For each of these records, the other records that are its neighbours."""

_BLOCK = 128


def blocks(count: int) -> Iterator[range]:
    return (range(start, min(start + _BLOCK, count)) for start in range(0, count, _BLOCK))


def cluster(count: int, neighbours: NeighbourSets, min_neighbours: int = 1) -> Numbers:
    """Each record's cluster, named by its lowest-numbered core. A lone record names its own."""
    core = np.ones(count, np.bool_)
    if min_neighbours > 1:
        for block in blocks(count):
            core[block] = [len(found) >= min_neighbours for found in neighbours(block)]
    labels, attached = np.arange(count), np.arange(count)
    edges: list[Numbers] = []
    waiting = 0
    for block in blocks(count):
        for row, found in zip(block, neighbours(block), strict=True):
            cores = found[core[found]]
            if core[row]:
                edges.append(np.stack([np.full(len(cores), row), cores]))
                waiting += len(cores)
            elif len(cores):
                attached[row] = cores.min()
        if waiting > count:  # a merge takes time in proportion to the records
            labels, edges, waiting = _merged(labels, edges), [], 0
    return _merged(labels, edges)[attached]


def _merged(labels: Numbers, edges: list[Numbers]) -> Numbers:
    # Here, so that an index server starts without them.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends = np.hstack([np.stack([np.arange(len(labels)), labels]), *edges])
    graph = coo_array((np.ones(ends.shape[1], np.bool_), tuple(ends)), (len(labels),) * 2)
    parts = connected_components(graph, directed=False)[1]
    return np.asarray(np.unique(parts, return_index=True)[1][parts])
