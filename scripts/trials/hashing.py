"""The clear engine's fingerprints, made quickly for the many probes of an attack.

Under one key, SimHash's projections are a matrix of small integers. One product with it gives the
same bits as the three transforms, several times as fast.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.engines.clear import ClearEngine
from slsi.protocol.families.base import Family, counted_from
from slsi.protocol.families.projection import project
from slsi.protocol.families.simhash import WIDTH, SimHash
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Codes, Entropy, pack
from slsi.protocol.records.measures import Records

_MOST_DIM, _MOST_ENTRIES = 512, 1 << 22
_EXACT = 1 << 24
"""Single precision holds every integer up to here."""
_PROJECTIONS_AT_ONCE = 1 << 18


def fingerprints(family: Family, records: Records, key: Key, entropy: Entropy) -> Codes:
    """Equal to `family.hash`."""
    if not isinstance(family, SimHash) or (matrix := _matrix(family, key)) is None:
        return family.hash(records, key, entropy)
    codes = np.empty((len(records), family.code_bytes), np.uint8)
    step = max(32, _PROJECTIONS_AT_ONCE // matrix.shape[1])
    for start in range(0, len(records), step):
        with counted_from(start):
            fixed = family.encode(records[start : start + step]).view("<i2").astype(np.float32)
        signs = (fixed @ matrix < 0).view(np.uint8).reshape(len(fixed), family.k, family.bits)
        if family.combiner == "table":
            bits = ClearEngine(key).look_up(signs.transpose(1, 2, 0), "table").T
        else:
            bits = np.bitwise_xor.reduce(signs, axis=1)
        codes[start : start + step] = pack(bits)
    return codes


@lru_cache(maxsize=2)
def _matrix(family: SimHash, key: Key) -> NDArray[np.float32] | None:
    """A column for each projection. None where a product would be slower, or not exact."""
    count, engine = family.k * family.bits, ClearEngine(key)
    if family.dim > _MOST_DIM or family.dim * count > _MOST_ENTRIES:
        return None
    axes = np.eye(family.dim, dtype=np.uint32)
    if family.projection == "dense":
        words = engine.signed_sums(axes, count, "signs/dense")
    else:
        words = project(engine, axes, count)
    matrix = np.ascontiguousarray(words.view(np.int32).T, np.float32)
    # No partial sum exceeds the product of the two lengths.
    return matrix if np.linalg.norm(matrix, axis=0).max() * 2 ** (WIDTH - 1) < _EXACT else None
