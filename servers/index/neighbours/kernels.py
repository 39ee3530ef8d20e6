"""The compiled loops that fill and probe the tables.

Table t keeps its row numbers in `members[t]`, sorted by key. The bucket of key k is
`members[t, bounds[t, k] : bounds[t, k + 1]]`.

Nearly every read of a probe misses the cache. So a query goes in stages (bucket bounds, members,
codes), and each stage prefetches a fixed distance ahead, which lets the misses overlap.
"""

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.primitives.jit import kernel
from slsi.servers.index.neighbours.intrinsics import popcount, prefetch
from slsi.servers.index.neighbours.ranking import Integers
from slsi.servers.index.neighbours.rows import Words

Entries = NDArray[np.uint32]

_AHEAD = 32
_KEY_BLOCK = 1024


@kernel
def fill_table(columns: Entries, positions: Integers, bounds: Entries, members: Entries) -> None:
    """Counting-sort the rows into one table, whose `bounds` start as zeros.

    `columns[c]` holds bits 32c to 32c + 31 of every code.
    """
    keys = _keys_of_columns(columns, positions)
    last = len(keys) - 1
    for row in range(len(keys)):
        prefetch(bounds, keys[min(row + _AHEAD, last)])
        bounds[keys[row]] += 1
    for key in range(1, len(bounds)):
        bounds[key] += bounds[key - 1]
    # Each bound is now its bucket's end. Filling the bucket backwards leaves it at the start.
    for row in range(last, -1, -1):
        prefetch(bounds, keys[max(row - 2 * _AHEAD, 0)])
        prefetch(members, bounds[keys[max(row - _AHEAD, 0)]])
        bounds[keys[row]] -= 1
        members[bounds[keys[row]]] = row


@kernel
def _keys_of_columns(columns: Entries, positions: Integers) -> Entries:
    """Every row's key. One bit of many rows at a time compiles to vector instructions."""
    keys = np.zeros(columns.shape[1], dtype=np.uint32)
    for start in range(0, len(keys), _KEY_BLOCK):
        block = keys[start : start + _KEY_BLOCK]
        for place, position in enumerate(positions):
            column = columns[position >> 5, start : start + _KEY_BLOCK]
            source, target = np.uint32(1 << (position & 31)), np.uint32(1 << place)
            for row in range(len(block)):
                block[row] |= target if column[row] & source else np.uint32(0)
    return keys


@kernel
def _find_buckets(
    query: Words, positions: Integers, masks: Integers, bounds: Entries, buckets: Integers
) -> tuple[int, int]:
    """Write the (table, start, stop) of each probed bucket that is not empty into `buckets`.

    Returns the number of those buckets, and of the candidates in them.
    """
    keys = np.zeros(len(positions), dtype=np.int64)
    for table in range(len(positions)):
        key = 0
        for place in range(positions.shape[1]):
            position = positions[table, place]
            key |= ((np.int64(query[position >> 6]) >> (position & 63)) & 1) << place
        keys[table] = key
    count = candidates = 0
    for table in range(len(keys)):
        ahead = min(table + 1 + _AHEAD // len(masks), len(keys) - 1)
        for mask in masks:
            prefetch(bounds, ahead * bounds.shape[1] + (keys[ahead] ^ mask))
            key = keys[table] ^ mask
            start, stop = np.int64(bounds[table, key]), np.int64(bounds[table, key + 1])
            buckets[count, 0], buckets[count, 1], buckets[count, 2] = table, start, stop
            # An empty bucket is written and then overwritten: a branch would be mispredicted.
            count += int(stop > start)
            candidates += int(stop - start)
    return count, candidates


@kernel
def _list_candidates(buckets: Integers, members: Entries, candidates: Entries) -> None:
    """Copy the members of the buckets into `candidates`, one bucket after another."""
    count = 0
    for bucket in range(len(buckets)):
        ahead = min(bucket + _AHEAD, len(buckets) - 1)
        prefetch(members, buckets[ahead, 0] * members.shape[1] + buckets[ahead, 1])
        table = np.uint64(buckets[bucket, 0])  # unsigned indices need no test for negative ones
        for entry in range(buckets[bucket, 1], buckets[bucket, 2]):
            candidates[np.uint64(count)] = members[table, np.uint64(entry)]
            count += 1


@kernel
def _keep_near(
    query: Words, reach: int, words: Words, candidates: Entries, seen: NDArray[np.bool_]
) -> int:
    """Move the distinct candidates within reach to the front, and return their number.

    `seen` is all false before and after.
    """
    count = 0
    for index in range(len(candidates)):
        prefetch(words, candidates[min(index + _AHEAD, len(candidates) - 1)] * words.shape[1])
        row = candidates[index]
        if _distance(query, words, row) <= reach and not seen[row]:
            seen[row] = True
            candidates[count] = row
            count += 1
    for row in candidates[:count]:
        seen[row] = False
    return count


@kernel
def _distance(query: Words, words: Words, row: int) -> int:
    distance = 0
    for word in range(len(query)):
        distance += popcount(query[word] ^ words[row, word])
    return distance


@kernel
def probe_tables(
    queries: Words,
    reach: Integers,
    words: Words,
    positions: Integers,
    masks: Integers,
    bounds: Entries,
    members: Entries,
    seen: NDArray[np.bool_],
    candidate_limit: int,
) -> tuple[Integers, Integers]:
    """The (query, row, distance) of each hit, and each query's number of candidates.

    A query with more candidates than the limit gets no hits.
    """
    buckets = np.empty((len(positions) * len(masks), 3), dtype=np.int64)
    sizes = np.empty(len(queries), dtype=np.int64)
    hits = []
    for number, query in enumerate(queries):
        count, size = _find_buckets(query, positions, masks, bounds, buckets)
        sizes[number] = size
        if size > candidate_limit:
            continue
        candidates = np.empty(size, dtype=np.uint32)
        _list_candidates(buckets[:count], members, candidates)
        near = _keep_near(query, reach[number], words, candidates, seen)
        for row in candidates[:near]:
            hits.append((number, np.int64(row), _distance(query, words, row)))
    # numba's `np.array` fails on an empty list of tuples.
    as_array = np.empty((len(hits), 3), dtype=np.int64)
    for index, hit in enumerate(hits):
        as_array[index] = hit
    return as_array, sizes
