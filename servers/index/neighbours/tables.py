"""Multi-probe LSH tables over sampled bits, for a fixed range of rows."""

from itertools import combinations
from typing import Protocol

import numpy as np

from slsi.protocol.planning.tables import Law, Layout, Plan
from slsi.servers.index.neighbours import kernels
from slsi.servers.index.neighbours.ranking import Integers
from slsi.servers.index.neighbours.rows import Words

# The sampled bits are no secret: the index server sees whole fingerprints. A fixed seed makes
# the same records, loaded in the same way, give the same answers.
_SEED = 0
_SAMPLED_PAIRS = 1 << 17

Found = tuple[Integers, Integers]
"""The (query, row, distance) of each hit, and each query's number of candidates."""


def sample_background(words: Words, bits: int) -> Law | None:
    """The law of the distance between two different rows, from a sample of pairs."""
    if len(words) < 2:
        return None
    random = np.random.default_rng(_SEED)
    first = random.integers(len(words), size=min(_SAMPLED_PAIRS, len(words) ** 2))
    second = (first + random.integers(1, len(words), size=len(first))) % len(words)
    distances = np.bitwise_count(words[first] ^ words[second]).sum(axis=1, dtype=np.int64)
    return np.bincount(distances, minlength=bits + 1) / len(distances)


class Probeable(Protocol):
    """The tables of one plan over some rows, wherever they are kept."""

    plan: Plan

    def probe(self, words: Words, queries: Words, reach: Integers, limit: int) -> Found:
        """`words` are the rows that it was built on. Past `limit`, a query's hits may be missing.

        Only one thread may probe at a time.
        """


class Tables:
    """Tables in this process."""

    def __init__(self, words: Words, bits: int, plan: Plan) -> None:
        self.plan = plan
        layout = plan.layout
        random = np.random.default_rng(_SEED)
        self._positions = np.array(
            [random.choice(bits, layout.key_bits, replace=False) for _ in range(layout.tables)]
        )
        self._masks = _flip_masks(layout)
        self._bounds = np.zeros((layout.tables, (1 << layout.key_bits) + 1), dtype=np.uint32)
        self._members = np.empty((layout.tables, len(words)), dtype=np.uint32)
        self._seen = np.zeros(len(words), dtype=np.bool_)
        columns = np.ascontiguousarray(words.view(np.uint32).T)
        for table in zip(self._positions, self._bounds, self._members, strict=True):
            kernels.fill_table(columns, *table)

    def probe(self, words: Words, queries: Words, reach: Integers, limit: int) -> Found:
        return kernels.probe_tables(
            queries,
            reach,
            words,
            self._positions,
            self._masks,
            self._bounds,
            self._members,
            self._seen,
            limit,
        )


def _flip_masks(layout: Layout) -> Integers:
    """Every key with at most `flips` ones. XOR with a query's key gives the keys to probe."""
    return np.array(
        [
            sum(1 << place for place in places)
            for flips in range(layout.flips + 1)
            for places in combinations(range(layout.key_bits), flips)
        ],
        dtype=np.int64,
    )
