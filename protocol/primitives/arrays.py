"""Names for the array types that pass between modules, and the packing of bits."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Bits: TypeAlias = NDArray[np.uint8]
"""One bit an element."""

Bytes: TypeAlias = NDArray[np.uint8]

Codes: TypeAlias = NDArray[np.uint8]
"""Fingerprints, one a row, least significant bit first, spare bits zero."""

Words: TypeAlias = NDArray[np.uint32]
"""Integers modulo 2**32."""

Blocks: TypeAlias = NDArray[np.uint64]
"""128-bit strings: the last axis holds the low half, then the high half."""

Floats: TypeAlias = NDArray[np.float64]

Entropy: TypeAlias = Callable[[int], bytes]
"""A source of secret random bytes: `os.urandom`, except in test vectors."""


def pack(bits: Bits) -> Bytes:
    """Pack the last axis, eight bits to a byte."""
    return np.packbits(bits, axis=-1, bitorder="little")


def unpack(packed: Bytes, count: int) -> Bits:
    """The first `count` bits along the last axis."""
    return np.unpackbits(packed, axis=-1, count=count, bitorder="little")


def byte_length(bits: int) -> int:
    return -(-bits // 8)


def random_bits(entropy: Entropy, count: int) -> Bits:
    return unpack(np.frombuffer(entropy(byte_length(count)), np.uint8), count)


def hamming(a: Codes, b: Codes) -> NDArray[np.int64]:
    """The number of bits in which two fingerprints differ; leading axes broadcast."""
    distances: NDArray[np.int64] = np.bitwise_count(a ^ b).sum(axis=-1, dtype=np.int64)
    return distances
