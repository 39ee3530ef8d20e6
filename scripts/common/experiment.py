"""What only someone who owns both servers' folders can do: check and score a cluster.

No server and no adversary may call this.
"""

from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.engines.party import Role
from slsi.protocol.errors import InputError
from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.keys import Key
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Codes
from slsi.protocol.primitives.jit import inlined, kernel
from slsi.protocol.records.measures import Records
from slsi.protocol.records.measures import take as take
from slsi.servers.index.store import Store
from slsi.servers.operating.cluster import Cluster


def joined_key(cluster: Cluster) -> Key:
    """The key under which the clear engine gives this cluster's fingerprints."""
    index, helper = cluster.folders[Role.INDEX], cluster.folders[Role.HELPER]
    terms = index.settings().terms
    if isinstance(terms.parameters.family, TwoPartyFamily):
        return index.seed_share().join(helper.seed_share())
    return terms.public_key


def stored_fingerprints(cluster: Cluster) -> dict[str, Codes]:
    folder = cluster.folders[Role.INDEX]
    terms = folder.settings().terms
    with closing(
        Store(folder.store_file, terms.key_id, terms.parameters.family.code_bytes)
    ) as store:
        return {
            name: code
            for ids, codes in store.batches()
            for name, code in zip(ids, codes, strict=True)
        }


def search_quality(
    parameters: Parameters, records: Records, queries: Records, found: Sequence[Any]
) -> dict[str, float | None]:
    """Results, as row numbers of `records` and best first, against exact search.

    recall: the share of the pairs that reach the threshold which were returned.
    precision: the share of the returned pairs which reach the threshold.
    top_recall: the share of each query's ten nearest neighbours that are in its first ten results.
    recall_at_10: the neighbours among the first ten results, over as many as there could be.
        Unlike `recall`, returning everything does not raise it.
    A share of nothing is None.
    """
    measure = parameters.family.measure
    neighbours = hits = nearest = top_hits = early_hits = 0
    for start in range(0, len(queries), 256):
        exact = measure.between(queries[start : start + 256], records)
        for values, rows in zip(exact, found[start : start + 256], strict=True):
            near = np.flatnonzero(measure.reaches(values, parameters.threshold))
            best = near[np.argsort(np.abs(values[near] - measure.same), kind="stable")[:10]]
            neighbours += len(near)
            hits += int(np.isin(near, rows).sum())
            nearest += len(best)
            top_hits += int(np.isin(best, rows[:10]).sum())
            early_hits += int(np.isin(near, rows[:10]).sum())
    returned = sum(map(len, found))
    return {
        "recall": hits / neighbours if neighbours else None,
        "precision": hits / returned if returned else None,
        "top_recall": top_hits / nearest if nearest else None,
        "recall_at_10": early_hits / nearest if nearest else None,
    }


def nearest_codes(stored: Codes, queries: Codes, top: int, radius: int) -> list[NDArray[np.int64]]:
    """What the index server's exact scan returns: rows within the radius, nearest first."""
    return [
        rows[np.argsort(distances, kind="stable")[:top]]
        for rows, distances in codes_within(stored, queries, radius)
    ]


def codes_within(
    stored: Codes, queries: Codes, radius: int
) -> Iterator[tuple[NDArray[np.int64], NDArray[np.int64]]]:
    """For each query, the rows within the radius and their distances.

    Not by faiss: it and scikit-learn each bring an OpenMP runtime, and two can crash a process on
    macOS.
    """
    if stored.shape[1] != queries.shape[1]:
        raise InputError("the queries' fingerprints are not as long as the stored ones")
    columns = np.ascontiguousarray(_words(stored).T)
    for query in _words(queries):
        yield _within(columns, query, radius)


@kernel
def _within(
    columns: NDArray[np.uint64], query: NDArray[np.uint64], radius: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    distances = np.zeros(columns.shape[1], np.int64)
    for place in range(len(columns)):
        column, word = columns[place], query[place]
        for row in range(len(column)):
            distances[row] += _ones(column[row] ^ word)
    rows = np.flatnonzero(distances <= radius)
    return rows, distances[rows]


@inlined
def _ones(word: np.uint64) -> np.int64:
    """The compiler knows this for a count of bits, and gives it one instruction."""
    word -= (word >> np.uint64(1)) & np.uint64(0x5555555555555555)
    pairs = np.uint64(0x3333333333333333)
    word = (word & pairs) + ((word >> np.uint64(2)) & pairs)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((word * np.uint64(0x0101010101010101)) >> np.uint64(56))


def _words(codes: Codes) -> NDArray[np.uint64]:
    return np.ascontiguousarray(np.pad(codes, ((0, 0), (0, -codes.shape[1] % 8)))).view(np.uint64)
