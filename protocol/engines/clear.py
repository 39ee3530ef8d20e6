"""The engine of someone who holds the whole key and the record: the reference for the others."""

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.engines.base import Engine, join_bits
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Bits, Words


class ClearEngine(Engine):
    def __init__(self, key: Key) -> None:
        super().__init__(key)
        self._signs: dict[tuple[str, int], Words] = {}
        self._orders: dict[tuple[str, int, int], NDArray[np.int64]] = {}

    def to_words(self, numbers: Words, width: int) -> Words:
        spare = 32 - width
        return ((numbers << np.uint32(spare)).view(np.int32) >> spare).view(np.uint32)

    def to_bits(self, shared: Bits) -> Bits:
        return shared

    def permute(self, shared: Bits, count: int, label: str) -> Bits:
        name = label, count, len(shared)
        if name not in self._orders:
            self._orders[name] = self._key.orders(*name).T
        return shared.take(self._orders[name], axis=0)

    def and_each(self, condition: Bits, values: Bits) -> Bits:
        return condition & values

    def flip_signs(self, words: Words, label: str) -> Words:
        return words * self._signs_of(label, len(words))

    def signed_sums(self, words: Words, count: int, label: str) -> Words:
        """As one product of matrices, which is exact: the sums stay far below 2**53."""
        signs = self._signs_of(label, count * len(words)).view(np.int32).reshape(count, -1)
        return np.asarray((signs @ words.astype(np.float64)).astype(np.int64), np.uint32)

    def _signs_of(self, label: str, count: int) -> Words:
        if (label, count) not in self._signs:
            self._signs[label, count] = 1 - 2 * self._key.bits(label, count, 1).astype(np.uint32)
        return self._signs[label, count]

    def take_bit(self, words: Words, position: int) -> Bits:
        return (words >> np.uint32(position)).astype(np.uint8) & np.uint8(1)

    def look_up(self, index: Bits, label: str) -> Bits:
        entry = join_bits(index)
        tables = self._key_tables(label, len(entry), len(index))
        words = np.take_along_axis(tables, entry >> 6, axis=1)
        return (words >> (entry & 63)).astype(np.uint8) & np.uint8(1)

    def reveal(self, bits: Bits) -> Bits:
        return bits
