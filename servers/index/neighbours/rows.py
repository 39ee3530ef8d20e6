"""The records in memory, as numbered rows.

Rows are only ever appended. Removing or replacing a record marks its row dead, so the row numbers
that tables hold stay valid until the rows are compacted.
"""

from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.errors import InputError

Words = NDArray[np.uint64]
"""Codes, one to a row, padded with zeros to whole 64-bit words."""

_CACHE_LINE = 64


def to_words(codes: NDArray[np.uint8], bits: int) -> Words:
    """Check packed codes that came from outside, and pad them."""
    width = -(-bits // 8)
    if codes.dtype != np.uint8 or codes.ndim != 2 or codes.shape[1] != width:
        raise InputError(
            f"expected uint8 codes of shape (n, {width}), not {codes.dtype} of {codes.shape}"
        )
    if bits % 8 and (codes[:, -1] >> bits % 8).any():
        raise InputError(f"a code has a bit set beyond its {bits} bits")
    words = np.zeros((len(codes), -(-bits // 64)), dtype=np.uint64)
    words.view(np.uint8)[:, :width] = codes
    return words


class Rows:
    """Each row's id, its code, and whether it is alive."""

    def __init__(self, bits: int) -> None:
        self._bits = bits
        self.ids: list[str] = []
        self._row_of: dict[str, int] = {}
        self._words = _aligned_words(0, -(-bits // 64))
        self._alive = np.empty(0, dtype=np.bool_)

    def __len__(self) -> int:
        """The number of rows, dead ones included."""
        return len(self.ids)

    @property
    def living(self) -> int:
        return len(self._row_of)

    @property
    def words(self) -> Words:
        return self._words[: len(self)]

    @property
    def alive(self) -> NDArray[np.bool_]:
        return self._alive[: len(self)]

    def append(self, ids: Sequence[str], words: Words) -> None:
        """Add rows. Any earlier row with one of these ids dies, even one of the same call."""
        start, stop = len(self), len(self) + len(ids)
        self._reserve(stop)
        self._words[start:stop] = words
        self._alive[start:stop] = True
        self.ids.extend(ids)
        for row, id_ in enumerate(ids, start):
            earlier = self._row_of.setdefault(id_, row)
            if earlier != row:
                self._alive[earlier] = False
                self._row_of[id_] = row

    def remove(self, ids: Iterable[str]) -> None:
        for id_ in ids:
            row = self._row_of.pop(id_, None)
            if row is not None:
                self._alive[row] = False

    def compacted(self) -> "Rows":
        """A copy with only the living rows, numbered afresh."""
        copy = Rows(self._bits)
        copy.append(list(compress(self.ids, self.alive.tolist())), self.words[self.alive])
        return copy

    def _reserve(self, rows: int) -> None:
        if rows <= len(self._words):
            return
        capacity = max(rows, 2 * len(self._words))
        words = _aligned_words(capacity, self._words.shape[1])
        alive = np.empty(capacity, dtype=np.bool_)
        words[: len(self)] = self.words
        alive[: len(self)] = self.alive
        self._words, self._alive = words, alive


def _aligned_words(rows: int, width: int) -> Words:
    """An array that starts on a cache line, so that fetching a code touches the fewest lines."""
    buffer = np.empty(rows * width + _CACHE_LINE // 8, dtype=np.uint64)
    skip = -buffer.ctypes.data % _CACHE_LINE // 8
    return buffer[skip : skip + rows * width].reshape(rows, width)
