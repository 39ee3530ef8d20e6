"""The operations on secret arrays that a hash family is written against.

A secret array is a numpy array that holds the value (in the clear) or one party's share of it.
The batch comes after the axes that a family sees, so a family indexes leading axes only. Sharing
commutes with what is linear, and numpy does that part with no help from the engine:

    secret words:  +, -, multiplying by a public integer, indexing, padding with zeros
    secret bits:   ^, indexing

Everything else goes through the methods below. A `label` names random bits of the hash key.
"""

from abc import ABC, abstractmethod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.keys import Key
from slsi.protocol.ot.one_of_n import Tables, table_words
from slsi.protocol.primitives.arrays import Bits, Words

SecretBits: TypeAlias = NDArray[Any]
"""Only the engine that made them knows how they are held."""


class Engine(ABC):
    def __init__(self, key: Key) -> None:
        self._key = key
        self._tables: dict[tuple[str, int, int], Tables] = {}

    @abstractmethod
    def to_words(self, numbers: Words, width: int) -> Words:
        """Secret words from XOR-shared two's complement numbers of `width` bits."""

    @abstractmethod
    def to_bits(self, shared: Bits) -> SecretBits:
        """Secret bits from XOR-shared ones."""

    def key_bits(self, label: str, shape: tuple[int, ...]) -> Bits:
        """XOR-shared bits of the key, the same for each record. The batch ends `shape`."""
        return np.broadcast_to(self._key.bits(label, *shape[:-1], 1), shape)

    def key_words(self, label: str, count: int) -> Words:
        """Secret words of the key."""
        return self._key.words(label, count)

    @abstractmethod
    def permute(self, shared: Bits, count: int, label: str) -> Bits:
        """From XOR-shared (places, batch) to (places, count, batch), under secret permutations.

        The number of places is a power of two.
        """

    @abstractmethod
    def and_each(self, condition: SecretBits, values: SecretBits) -> SecretBits:
        """AND each array, along the first axis of `values`, with `condition`."""

    @abstractmethod
    def flip_signs(self, words: Words, label: str) -> Words:
        """Multiply each row of (rows, batch) by its secret sign: -1 where the key's bit is 1."""

    def signed_sums(self, words: Words, count: int, label: str) -> Words:
        """From (rows, batch) to (count, batch): sums of all the rows, each with its own signs."""
        flipped = self.flip_signs(np.tile(words, (count, 1)), label)
        sums: Words = flipped.reshape(count, *words.shape).sum(axis=1, dtype=np.uint32)
        return sums

    def drop_zeros(self, words: Words, count: int) -> Words:
        """Shift out `count` low bits that are known to be zero. The top `count` become junk."""
        return words >> np.uint32(count)

    @abstractmethod
    def take_bit(self, words: Words, position: int) -> SecretBits:
        """Bit `position` of each word."""

    @abstractmethod
    def look_up(self, index: SecretBits, label: str) -> SecretBits:
        """From (k, rows, batch) index bits, lowest first, the entry of each row's secret table."""

    @abstractmethod
    def reveal(self, bits: SecretBits) -> Bits | None:
        """The bits themselves at the index server, and None at the helper."""

    def _key_tables(self, label: str, rows: int, index_bits: int) -> Tables:
        """This party's part of the secret tables. Each starts on a 64-bit boundary."""
        name = label, rows, index_bits
        if name not in self._tables:
            stream = self._key.stream(label, 8 * rows * table_words(index_bits))
            self._tables[name] = stream.view(np.uint64).reshape(rows, -1)
        return self._tables[name]


def join_bits(bits: Bits) -> Words:
    """The numbers whose bits, lowest first, lie along the first axis."""
    numbers = np.zeros(bits.shape[1:], np.uint32)
    for position, row in enumerate(bits):
        numbers |= row.astype(np.uint32) << np.uint32(position)
    return numbers
