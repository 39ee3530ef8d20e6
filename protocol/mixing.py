"""Fast, fixed mixing of 64-bit words and of strings. Stored fingerprints depend on both.

Neither is cryptographic: they spread ordinary data, not data chosen to collide.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.arrays import Bytes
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


def hash_strings(strings: Sequence[str]) -> Longs:
    """A word with the top bit set for the UTF-8 of each string. Anything else is a TypeError."""
    text, separator = "\0".join(strings).encode(errors="surrogatepass"), 0
    if np.count_nonzero(np.frombuffer(text, np.uint8)) != len(text) - len(strings) + 1:
        # Some string holds a NUL. The byte 255 is slower to join with, but is never in UTF-8.
        text, separator = b"\xff".join(s.encode(errors="surrogatepass") for s in strings), 255
    padded = np.frombuffer(text + bytes([separator]) * 8, np.uint8)
    words = np.ndarray((len(text) + 1,), "<u8", padded, strides=(1,))
    return _hash_pieces(words, _ends(padded, separator, len(strings)))


@kernel
def _ends(text: Bytes, separator: int, count: int) -> Offsets:
    ends = np.empty(count, np.int64)
    found = at = 0
    while found < count:  # no branch on the text, which would be mispredicted once a string
        ends[found] = at
        found += text[at] == separator
        at += 1
    return ends


@kernel
def _hash_pieces(words: Longs, ends: Offsets) -> Longs:
    """`words[i]` is the eight bytes from place i on."""
    out = np.empty(len(ends), np.uint64)
    at = 0
    for i, end in enumerate(ends):
        state = np.uint64(end - at + 1) * GOLDEN
        while end - at >= 8:
            state = mix(state ^ words[at])
            at += 8
        tail = words[at] & ((np.uint64(1) << np.uint64(8 * (end - at))) - np.uint64(1))
        out[i] = mix(mix(state) ^ tail) | STRING_BIT
        at = end + 1
    return out
