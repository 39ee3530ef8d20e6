"""Turns the 128 rows of an OT extension into one block an OT."""

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.primitives.arrays import Blocks
from slsi.protocol.primitives.jit import inlined, kernel

TILE_WORDS = 32
"""Rows are used up to a multiple of this many 64-bit words."""
ROW_WORDS = (1 << 11) + 8
"""Fixed, so that the compiler sees every stride. A power of two would crowd the cache lines."""

Row = NDArray[np.uint64]


@kernel
def transpose(rows: NDArray[np.uint64], words: int, out: Blocks) -> None:
    """Bit r of `out[i]` becomes bit i of `rows[r, :words]`. Rows are `ROW_WORDS` long.

    Each 64 by 64 square is transposed by swapping its off-diagonal halves, quarters, and so on.
    A tile of squares lies side by side, so that the swaps run on vector registers.
    """
    tile = np.empty(128 * TILE_WORDS, np.uint64)
    flat, target = rows.reshape(-1), out.reshape(-1)
    for start in range(0, words, TILE_WORDS):
        for r in range(0, 128, 8):
            source, group = flat[r * ROW_WORDS + start :], tile[r * TILE_WORDS :]
            for w in range(TILE_WORDS):
                _three_swaps(source, ROW_WORDS, group, TILE_WORDS, w, 1)
        for r in range(0, 128, 64):
            group = tile[r * TILE_WORDS :]
            for w in range(8 * TILE_WORDS):
                _three_swaps(group, 8 * TILE_WORDS, group, 8 * TILE_WORDS, w, 8)
        for w in range(TILE_WORDS):
            square, column = target[128 * (start + w) :], tile[w:]
            for i in range(64):
                square[2 * i] = column[i * TILE_WORDS]
                square[2 * i + 1] = column[(64 + i) * TILE_WORDS]


@inlined
def _three_swaps(source: Row, step: int, target: Row, stride: int, w: int, size: int) -> None:
    """Transpose eight words as an 8 by 8 matrix of runs of `size` bits, all in registers."""
    a, e = _swap(source[w], source[w + 4 * step], 4 * size)
    b, f = _swap(source[w + step], source[w + 5 * step], 4 * size)
    c, g = _swap(source[w + 2 * step], source[w + 6 * step], 4 * size)
    d, h = _swap(source[w + 3 * step], source[w + 7 * step], 4 * size)
    a, c = _swap(a, c, 2 * size)
    b, d = _swap(b, d, 2 * size)
    e, g = _swap(e, g, 2 * size)
    f, h = _swap(f, h, 2 * size)
    target[w], target[w + stride] = _swap(a, b, size)
    target[w + 2 * stride], target[w + 3 * stride] = _swap(c, d, size)
    target[w + 4 * stride], target[w + 5 * stride] = _swap(e, f, size)
    target[w + 6 * stride], target[w + 7 * stride] = _swap(g, h, size)


@inlined
def _swap(upper: np.uint64, lower: np.uint64, size: int) -> tuple[np.uint64, np.uint64]:
    """Exchange the odd runs of `size` bits in one word with the even runs in the other."""
    by, one = np.uint64(size), np.uint64(1)
    swapped = ((upper >> by) ^ lower) & (~np.uint64(0) // ((one << by) + one))
    return upper ^ (swapped << by), lower ^ swapped
