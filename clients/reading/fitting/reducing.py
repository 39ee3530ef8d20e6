"""Vectors that are too long for a family, shortened by a fixed and public random projection.

The result is cut into eight equal parts, and each coordinate is added to one place of each part,
with a random sign. Inner products are unbiased, and vary no more than under a Gaussian matrix,
while the matrix has only eight entries for a coordinate. docs/formats.md fixes it bit for bit.
"""

import functools
import hashlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from slsi.clients.reading.dataset import Chunk
from slsi.clients.reading.notes import Caution
from slsi.clients.reading.schema import PROJECTION_PARTS


@functools.lru_cache(2)
def projection(before: int, after: int) -> Any:
    from scipy import sparse

    count, part = before * PROJECTION_PARTS, after // PROJECTION_PARTS
    stream = hashlib.shake_256(b"slsi/v2/projection/%d/%d" % (before, after)).digest(4 * count)
    words = np.frombuffer(stream, "<u4").astype(np.int64)
    rows, parts = np.divmod(np.arange(count), PROJECTION_PARTS)
    values = (1 - 2 * (words & 1)) / math.sqrt(PROJECTION_PARTS)
    return sparse.csr_array((values, (rows, parts * part + (words >> 1) % part)), (before, after))


def reduced_chunks(
    chunks: Callable[[int], Iterator[Chunk]], before: int, after: int, size: int
) -> Iterator[Chunk]:
    for chunk in chunks(size):
        chunk.records = np.ascontiguousarray(chunk.records @ projection(before, after))
        yield chunk


def reduction_caution(before: int, after: int) -> Caution:
    return Caution(
        f"its {before:,} dimensions are reduced to {after:,} by a public random projection, which "
        f"moves a cosine by up to {1 / math.sqrt(after):.3f} and a distance by "
        f"{1 / math.sqrt(2 * after):.1%} (standard deviations); --columns keeps fewer instead"
    )
