"""Many sums over the same ciphertexts, and many sums in one ciphertext."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import gmpy2

from slsi.protocol.errors import InputError
from slsi.protocol.paillier.keys import Ciphertext, PublicKey

WINDOW = 8


class SubsetSums:
    """Tables of all 256 sums of each eight terms, so that a subset costs one product a byte."""

    def __init__(self, key: PublicKey, terms: Sequence[Ciphertext], start: Ciphertext = 1) -> None:
        """`start` is added to every sum."""
        self._square = key.square
        self._tables = []
        for first in range(0, len(terms), WINDOW):
            table = [gmpy2.mpz(1 if first else start)]
            for term in terms[first : first + WINDOW]:
                table += [entry * term % key.square for entry in table]
            self._tables.append(table)

    def add_to(self, total: Ciphertext, subset: bytes) -> Ciphertext:
        """`subset` has a bit for each term, least significant first."""
        square = self._square
        for table, byte in zip(self._tables, subset, strict=True):
            total = total * table[byte] % square
        return total


@dataclass(frozen=True)
class Packing:
    """`count` numbers in slots of `width` bits, the first lowest, with `spare` bits above them."""

    key: PublicKey
    count: int
    width: int
    spare: int = 0

    def __post_init__(self) -> None:
        if self.slots < 1:
            raise InputError(
                f"numbers of {self.width + self.spare} bits would overflow a Paillier key of "
                f"{self.key.bits} bits; use a longer key"
            )

    @property
    def slots(self) -> int:
        """In one ciphertext. n exceeds 2**(bits - 1), so they never wrap round it."""
        return (self.key.bits - 1 - self.spare) // self.width

    def __len__(self) -> int:
        """How many ciphertexts."""
        return -(-self.count // self.slots)

    def __iter__(self) -> Iterator[range]:
        """Which numbers each ciphertext holds."""
        for first in range(0, self.count, self.slots):
            yield range(first, min(first + self.slots, self.count))

    def pack(self, ciphertexts: Sequence[Ciphertext]) -> Ciphertext:
        *lower, total = ciphertexts
        shift, square = 1 << self.width, self.key.square
        for ciphertext in reversed(lower):
            total = gmpy2.powmod(total, shift, square) * ciphertext % square
        return total

    def unpack(self, plaintext: int, count: int) -> tuple[list[int], int]:
        """The first `count` slots, and what lies above them."""
        ones = (1 << self.width) - 1
        numbers = [plaintext >> (slot * self.width) & ones for slot in range(count)]
        return numbers, plaintext >> (count * self.width)
