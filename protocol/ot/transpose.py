"""Turns the 128 rows of an OT extension into one block an OT."""

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.arrays import Blocks
from slsi.protocol.jit import kernel

TILE_WORDS = 32
"""Rows are a multiple of this many 64-bit words long."""


@kernel
def transpose(rows: NDArray[np.uint64], words: int, out: Blocks) -> None:
    """Bit r of `out[i]` becomes bit i of `rows[r, :words]`.

    Each 64 by 64 square is transposed by swapping its off-diagonal halves, then quarters, and so
    on. A tile of squares lies side by side, so that the swaps run on vector registers.
    """
    tile = np.empty(128 * TILE_WORDS, np.uint64)
    target = out.reshape(-1)
    for start in range(0, words, TILE_WORDS):
        for r in range(128):
            source, row = rows[r, start:], tile[r * TILE_WORDS :]
            for w in range(TILE_WORDS):
                row[w] = source[w]
        shift, mask = 32, np.uint64(0xFFFFFFFF)
        while shift:
            span, by = shift * TILE_WORDS, np.uint64(shift)
            for first in range(0, len(tile), 2 * span):
                upper, lower = tile[first : first + span], tile[first + span : first + 2 * span]
                for w in range(span):
                    swapped = ((upper[w] >> by) ^ lower[w]) & mask
                    upper[w] ^= swapped << by
                    lower[w] ^= swapped
            shift //= 2
            mask ^= mask << np.uint64(shift)
        for w in range(TILE_WORDS):
            square, column = target[128 * (start + w) :], tile[w:]
            for i in range(64):
                square[2 * i] = column[i * TILE_WORDS]
                square[2 * i + 1] = column[(64 + i) * TILE_WORDS]
