"""From a client's padded records to additive shares, with a check of each record's length.

A long record would win every query, and a long query would defeat the threshold. The width of a
coordinate bounds it, and the servers learn one bit of each record: whether its length is in range.
"""

import numpy as np

from slsi.protocol.families.sealed import SealedFamily, SealedL2
from slsi.protocol.primitives.arrays import Bits, Bytes, Words, unpack
from slsi.protocol.primitives.mixing import Longs
from slsi.protocol.sealed.gates import AT_ONCE, SQUARE_BITS, SealedEngine


def admit(
    engine: SealedEngine, family: SealedFamily, share: Bytes, as_queries: bool
) -> tuple[Words, Bits]:
    """Shares modulo 2**24 of each record's columns, and at both servers whether it is fit."""
    if family.lengths is None:
        return _signs(engine, unpack(share, family.coordinates)), np.ones(len(share), np.uint8)
    numbers, step = share.view("<u2").reshape(-1).astype(np.uint32), AT_ONCE // 4
    parts = [
        engine.with_squares(numbers[start : start + step], family.width)
        for start in range(0, len(numbers), step)
    ]
    x, squares = (np.concatenate(p).reshape(len(share), -1) for p in zip(*parts, strict=True))
    length = squares.sum(axis=1, dtype=np.uint64)
    fit = _in_range(engine, length, *family.lengths)
    if isinstance(family, SealedL2):
        one = np.full_like(length, engine.leads)
        x = np.column_stack((2 * x, -one, -length) if as_queries else (x, length, one))
    return x.astype(np.uint32), fit


def _signs(engine: SealedEngine, bits: Bits) -> Words:
    """1 - 2 * (a ^ b) = 1 - 2a - 2b + 4ab."""
    both = engine.bit_products(bits.reshape(-1), "input").astype(np.uint32).reshape(bits.shape)
    return np.asarray(4 * both - 2 * bits.astype(np.uint32) + np.uint32(engine.leads))


def _in_range(engine: SealedEngine, length: Longs, least: int, most: int) -> Bits:
    """A length is under both `least` and `most + 1`, or under neither, unless it lies between."""
    bounds = np.array([[least], [most + 1]], np.uint64) * np.uint64(engine.leads)
    under = engine.take_bit(length - bounds, SQUARE_BITS - 1)
    return engine.open(under[0] ^ under[1], "length")
