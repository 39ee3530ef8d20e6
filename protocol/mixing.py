"""Fast, fixed mixing of 64-bit words and of strings. Stored fingerprints depend on both.

Neither is cryptographic: they spread ordinary data, not data chosen to collide.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from slsi.protocol.jit import kernel

Longs: TypeAlias = NDArray[np.uint64]
Offsets: TypeAlias = NDArray[np.int64]

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
STRING_BIT = np.uint64(1 << 63)


@kernel
def mix(word: Any) -> Any:
    """SplitMix64's finaliser, a bijection, on one uint64 or an array of them."""
    word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return word ^ word >> np.uint64(31)


def hash_strings(*groups: Sequence[str]) -> Longs:
    """A word with the top bit set for the UTF-8 of each string. Anything else is a TypeError."""
    out = np.empty(sum(map(len, groups)), np.uint64)
    text = "\0".join([*map("\0".join, filter(None, groups)), "\0" * 7])
    if not _hash_pieces(_windows(text.encode(errors="surrogatepass")), np.uint64(0), out):
        # Some string holds a NUL. The byte 255 is slower to join with, but is never in UTF-8.
        pieces = [s.encode(errors="surrogatepass") for group in groups for s in group]
        _hash_pieces(_windows(b"\xff".join([*pieces, bytes(7)])), np.uint64(255), out)
    return out


def _windows(text: bytes) -> Longs:
    """The eight bytes from each place on, without a copy."""
    return np.ndarray((len(text) - 7,), "<u8", text, strides=(1,))


@kernel
def _hash_pieces(windows: Longs, separator: np.uint64, out: Longs) -> bool:
    """Hash up to each separator. False if text is left over when `out` is full."""
    ones, one = np.uint64(0x0101010101010101), np.uint64(1)
    at = np.uint64(0)
    for i in range(len(out)):
        state = GOLDEN
        while True:
            word = windows[at]
            marked = word ^ separator * ones
            zeros = (marked - ones) & ~marked & ones << np.uint64(7)
            if zeros:
                break
            state = mix(state ^ word)
            at += np.uint64(8)
        length = np.uint64(trailing_zeros(zeros)) >> np.uint64(3)
        tail = word & ((one << (length << np.uint64(3))) - one)
        out[i] = mix(state ^ tail ^ length << np.uint64(56)) | STRING_BIT
        at += length + one
    return bool(at == len(windows))
