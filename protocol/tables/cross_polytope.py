"""Cross-polytope LSH (Andoni, Indyk, Laarhoven, Razenshteyn and Schmidt 2015), and SimHash.

A unit vector is turned twice by random signs and a Hadamard transform. Each hash then folds it to
`WIDTH` coordinates under signs of its own, transforms those, and names the largest with its sign.
The signs of the first few transforms are the SimHash code. There are only additions, in a fixed
order, so every machine gets the same bits. Stored files depend on this, and golden vectors pin it.
"""

from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Bytes, Words
from slsi.protocol.primitives.jit import inlined, kernel
from slsi.protocol.tables.probes import POOL

Singles: TypeAlias = NDArray[np.float32]

WIDTH = 64
_LANES = 64
"""Hashes that are computed side by side. The first so many also give the code."""
_TURNS = 2


def hash_vectors(units: Singles, secret: Key, bits: int) -> tuple[Words, Bytes]:
    """Each unit vector's code of `bits`, and its `POOL` probes."""
    size = max(2 * WIDTH, 1 << (units.shape[1] - 1).bit_length())
    codes = np.zeros((len(units), bits // 32), np.uint32)
    probes = np.empty((len(units), POOL), np.uint8)
    _hash(np.ascontiguousarray(units), *_signs(secret, size), codes, probes)
    return codes, probes


@lru_cache(maxsize=16)
def _signs(secret: Key, size: int) -> tuple[Singles, Singles]:
    turns = secret.bits("tables/vectors/turns", _TURNS, size)
    folds = secret.bits("tables/vectors/folds", POOL // _LANES, size, _LANES)
    return 1 - 2 * turns.astype(np.float32), 1 - 2 * folds.astype(np.float32)


@kernel
def _hash(units: Singles, turns: Singles, folds: Singles, codes: Words, probes: Bytes) -> None:
    turned, lanes = np.empty(turns.shape[1], np.float32), np.empty((WIDTH, _LANES), np.float32)
    largest, names = np.empty(_LANES, np.float32), np.empty(_LANES, np.int32)
    for row in range(len(units)):
        turned[:] = 0
        turned[: units.shape[1]] = units[row]
        for turn in range(_TURNS):
            _turn(turned, turns[turn])
        for group in range(len(folds)):
            _fold(turned, folds[group], lanes)
            _transform(lanes)
            _name_largest(lanes, largest, names)
            for lane in range(_LANES):
                probes[row, group * _LANES + lane] = names[lane] * (128 // WIDTH)  # fills a byte
            if group == 0:
                for bit in range(32 * codes.shape[1]):
                    codes[row, bit // 32] |= (lanes[bit % WIDTH, bit // WIDTH] < 0) << bit % 32


@inlined
def _turn(vector: Singles, signs: Singles) -> None:
    for i in range(len(vector)):
        vector[i] *= signs[i]
    step = 1
    while step < len(vector):
        for start in range(0, len(vector), 2 * step):
            for i in range(start, start + step):
                low, high = vector[i], vector[i + step]
                vector[i], vector[i + step] = low + high, low - high
        step *= 2


@inlined
def _fold(vector: Singles, signs: Singles, lanes: Singles) -> None:
    lanes[:] = 0
    for i in range(len(vector)):
        value, into, own = vector[i], lanes[i % WIDTH], signs[i]
        for lane in range(len(into)):
            into[lane] += value * own[lane]


@inlined
def _transform(lanes: Singles) -> None:
    step = 1
    while step < WIDTH:
        for start in range(0, WIDTH, 2 * step):
            for i in range(start, start + step):
                lows, highs = lanes[i], lanes[i + step]
                for lane in range(len(lows)):
                    low, high = lows[lane], highs[lane]
                    lows[lane], highs[lane] = low + high, low - high
        step *= 2


@inlined
def _name_largest(lanes: Singles, largest: Singles, names: NDArray[np.int32]) -> None:
    largest[:] = -1
    for i in range(WIDTH):
        for lane in range(len(names)):
            value, held, name = lanes[i, lane], largest[lane], names[lane]
            names[lane] = 2 * i + (value < 0) if abs(value) > held else name
            largest[lane] = max(abs(value), held)
