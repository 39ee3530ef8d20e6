"""LSH keys from a shared pool of hashes, the probes (after Andoni and Indyk 2006).

Each row is hashed `POOL` times, to a byte each. A table takes the pool in an order of its own. Its
key is the first few probes, as many as its depth, and the next ones break ties. Stored files depend
on this, and golden vectors pin it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.errors import ProtocolError
from slsi.protocol.families.tables import MOST_TABLES
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Bytes
from slsi.protocol.primitives.jit import kernel
from slsi.protocol.primitives.mixing import GOLDEN, Longs, mix
from slsi.protocol.tables.placement import TableKeys

POOL = 256
MOST_DEPTH = 24
LOT_BITS = 32
"""The low bits of a tie-breaker are drawn by lot, so that equal rows take turns in a slot."""
_TIE_PROBES = (64 - LOT_BITS) // 8
_SLIGHT_GAIN = 1.01
_BOTH_SIDES = 1.5
"""A row needs its slot, and in a batch so does its query. The two often stay or go together."""


@dataclass(frozen=True)
class ProbeKeys:
    """The `Keys` of some rows."""

    probes: Bytes
    """(POOL, rows)"""
    secret: Key
    depths: Sequence[int]
    asking: bool = False
    """Queries draw other lots than stored rows, or two equal files would only meet row by row."""

    def __call__(self, table: int) -> TableKeys:
        if table >= len(self.depths):
            raise ProtocolError("a stored file has more tables than its plan; enrol it again")
        orders, salts = _draws(self.secret)
        keys, ties = np.empty((2, self.probes.shape[1]), np.uint64)
        _keys(self.probes, orders[table], self.depths[table], salts[table], self.asking, keys, ties)
        return TableKeys(keys, ties)


def best_depth(probes: Bytes, secret: Key, table: int, slots: int, agreement: float) -> int:
    """The depth at which a pair most often meets, if each of its probes agrees with this chance.

    A deeper key parts more pairs, but leaves fewer rows without a slot.
    """
    order, rows = _draws(secret)[0][table], probes.shape[1]
    keys, best, most = np.zeros(rows, np.uint64), 1, 0.0
    fullest = max(1, slots * -np.expm1(-rows / slots))
    for depth in range(1, MOST_DEPTH + 1):
        if agreement**depth * fullest**_BOTH_SIDES < most * _SLIGHT_GAIN:
            break
        _deepen(keys, probes[order[depth - 1]])
        if (met := agreement**depth * _filled(keys, slots) ** _BOTH_SIDES) > most:
            best, most = depth, met
    return best


@lru_cache(maxsize=16)
def _draws(secret: Key) -> tuple[NDArray[np.int64], Longs]:
    """Each table's order of the pool, and its salt."""
    orders = secret.orders("tables/probes", MOST_TABLES, POOL)[:, : MOST_DEPTH + _TIE_PROBES]
    return orders.copy(), secret.stream("tables/ties", 8 * MOST_TABLES).view("<u8")


@kernel
def _deepen(keys: Longs, probe: Bytes) -> None:
    for row in range(len(keys)):
        keys[row] = mix(keys[row] + GOLDEN + np.uint64(probe[row]))


@kernel
def _filled(keys: Longs, slots: int) -> int:
    taken = np.zeros(slots, np.bool_)
    for key in keys:
        taken[(key >> np.uint64(32)) * np.uint64(slots) >> np.uint64(32)] = True
    return int(np.count_nonzero(taken))


@kernel
def _keys(
    probes: Bytes,
    order: NDArray[np.int64],
    depth: int,
    salt: np.uint64,
    asking: bool,
    keys: Longs,
    ties: Longs,
) -> None:
    keys[:], ties[:] = 0, 0
    for at in range(depth):
        _deepen(keys, probes[order[at]])
    for at in range(depth, depth + _TIE_PROBES):
        probe = probes[order[at]]
        for row in range(len(ties)):
            ties[row] = ties[row] << np.uint64(8) | np.uint64(probe[row])
    for row in range(len(ties)):
        lot = mix(np.uint64(2 * row + asking) * GOLDEN + np.uint64(salt))
        ties[row] = (ties[row] << np.uint64(LOT_BITS) ^ np.uint64(salt)) ^ lot >> np.uint64(
            LOT_BITS
        )
