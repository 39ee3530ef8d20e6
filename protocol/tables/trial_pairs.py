"""The chance that a query meets a stored row in one table, for the forecast of recall.

A trial pair is a query's probes and a stored row. The query is an altered copy of that row, or
another row of the file, which then counts as absent from it.
"""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.primitives.arrays import Bytes, Floats, Words
from slsi.protocol.primitives.jit import kernel
from slsi.protocol.primitives.mixing import GOLDEN, Longs, mix
from slsi.protocol.tables.placement import SlotHash, TableKeys
from slsi.protocol.tables.probes import LOT_BITS

Rows: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Search: TypeAlias = Literal["look-ups", "batch", "within"]

NO_ROW = -1
_MOST_RIVALS = 256


class TrialPairs(NamedTuple):
    probes: Bytes
    """(POOL, pairs): the queries'."""
    sources: Rows
    """The row of the file that each query is, or `NO_ROW`."""
    rows: Rows


def meeting_chances(
    pairs: TrialPairs,
    asked: TableKeys,
    stored: TableKeys,
    hashed: SlotHash,
    table: int,
    search: Search,
) -> Floats:
    """For each pair. A batch is taken to be as large as the file, and to crowd as it does."""
    chances = np.zeros(len(pairs.rows))
    agree = np.flatnonzero(asked.keys == stored.keys[pairs.rows])
    rows, sources, ties = pairs.rows[agree], pairs.sources[agree], asked.ties[agree]
    slots, ranks = hashed(stored.keys, table)
    chances[agree] = ~_lost(slots, ranks, stored.ties, hashed.slots, rows, sources, ties, search)
    if search == "batch":
        taken = np.zeros(hashed.slots, np.bool_)
        taken[slots] = True
        # Other keys fall in the query's slot as a Poisson process, and those of a higher rank win.
        free = max(1 - taken.mean(), np.exp(-len(slots) / hashed.slots))
        chances[agree] *= free ** (1 - ranks[rows] / 2.0**64)
    return chances


@kernel
def _lost(
    slots: Longs,
    ranks: Longs,
    ties: Longs,
    size: int,
    rows: Rows,
    sources: Rows,
    asked: Longs,
    search: Search,
) -> Flags:
    """Whether a third row takes the slot of either; or within a file, is sorted between them."""
    within, batch, lot = search == "within", search == "batch", np.uint64(LOT_BITS)
    first, following = np.full(size, NO_ROW, np.int32), np.empty(len(rows), np.int32)
    for pair in range(len(rows)):
        following[pair], first[slots[rows[pair]]] = first[slots[rows[pair]]], pair
    lost, rivals = np.zeros(len(rows), np.bool_), np.zeros(len(rows), np.int32)
    for rival in range(len(slots)):
        pair, first[slots[rival]] = first[slots[rival]], NO_ROW
        while pair != NO_ROW:
            row, tie, after = rows[pair], ties[rival], following[pair]
            third, same_key = rival not in (row, sources[pair]), ranks[rival] == ranks[row]
            if third and within:
                between = (tie > asked[pair]) != (tie > ties[row])
                lost[pair] = same_key and between and tie >> lot != ties[row] >> lot
                rivals[pair] += 1
            elif third:
                ousted = (ranks[rival], tie) > (ranks[row], ties[row])
                lost[pair] = ousted or (batch and same_key and _outbids(tie, asked[pair]))
            # A settled pair leaves its slot's list, or duplicates would take quadratic time.
            if not lost[pair] and rivals[pair] < _MOST_RIVALS:
                following[pair], first[slots[rival]] = first[slots[rival]], pair
            pair = after
    return lost


@kernel
def _outbids(rival: np.uint64, query: np.uint64) -> bool:
    """A stored rival stands for one in the batch, so its tie is drawn anew where the two part."""
    same = 0
    while same < 64 - LOT_BITS and not (rival ^ query) >> np.uint64(56 - same):
        same += 8
    parting = rival >> np.uint64(56 - same if same < 64 - LOT_BITS else 0)
    return bool(mix(parting + GOLDEN) > query << np.uint64(same))


@kernel
def close_codes(codes: Words, radius: int, most: int) -> tuple[Rows, int]:
    """A reservoir sample of the pairs of rows within a Hamming radius, and their whole count."""
    pairs, count, words = np.empty((most, 2), np.int64), 0, np.ascontiguousarray(codes.T)
    distances = np.empty(len(codes), np.uint32)
    for row in range(len(codes)):
        distances[:row] = 0
        for word in words:
            own = word[row]
            for other in range(row):
                distances[other] += _ones(word[other] ^ own)
        for other in range(row):
            if distances[other] <= radius:
                count += 1
                draw = np.int64(mix(np.uint64(count) * GOLDEN) % np.uint64(count))
                if (at := count - 1 if count <= most else draw) < most:
                    pairs[at, 0], pairs[at, 1] = row, other
    return pairs[: min(count, most)], count


@kernel
def _ones(word: np.uint32) -> np.uint32:
    """In the form that the compiler knows as a population count."""
    bits = np.uint64(word)
    bits -= bits >> np.uint64(1) & np.uint64(0x5555555555555555)
    twos = np.uint64(0x3333333333333333)
    bits = (bits & twos) + (bits >> np.uint64(2) & twos)
    bits = bits + (bits >> np.uint64(4)) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.uint32(bits * np.uint64(0x0101010101010101) >> np.uint64(56))
