"""Steps 1 to 3: the client gets the hash of its query, under a key that the server holds.

    client                         server
    E(x)                 ------>
                         <------   E(Ax + w), packed
    q = one middle bit of each

Before its quantiser the universal family is an affine map of integers, so q is the very fingerprint
that `Universal.hash` gives. Only the low 32 bits of Ax + w matter, and w is uniform on those. By
default the server fills all other bits of the plaintext at random too. Under a fresh w it is then
uniform, whatever the client encrypted, and says nothing about A.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import gmpy2
import numpy as np
from numpy.typing import NDArray

from slsi.protocol.engines.clear import ClearEngine
from slsi.protocol.families.projection import growth_bits
from slsi.protocol.families.universal import GAIN_BITS, WIDTH, Universal
from slsi.protocol.keys import SHARE_BYTES, Key
from slsi.protocol.link import Link
from slsi.protocol.paillier.keys import Ciphertext, PrivateKey, PublicKey, random_below
from slsi.protocol.paillier.sums import Packing, SubsetSums
from slsi.protocol.primitives.arrays import Bits, Entropy, Words, pack

QUERY, PROJECTIONS = "query", "projections"
WORD_BITS = 32
MARGIN = 40
"""A randomly filled slot carries into the next with a chance below 2**-MARGIN."""


class _Unquantised(ClearEngine):
    """Keeps what the family gives its quantiser."""

    def take_bit(self, words: Words, position: int) -> Bits:
        self.words, self.position = words, position
        return super().take_bit(words, position)

    def project(self, family: Universal, fixed: NDArray[np.int32]) -> Words:
        family.evaluate(self, fixed.astype("<i4").view(np.uint8))
        return self.words


@dataclass(frozen=True)
class Embedding:
    matrix: NDArray[np.int32]
    """A, with a row for each bit of the hash. It acts on records in fixed point."""
    dither: Words

    @classmethod
    def of(cls, family: Universal, key: Key) -> Self:
        engine, dim, step = _Unquantised(key), family.dim, family.batch_size
        dither = engine.project(family, np.zeros((1, dim), np.int32))
        axes = (np.eye(min(step, dim - i), dim, i, np.int32) for i in range(0, dim, step))
        columns = [engine.project(family, some) - dither for some in axes]
        return cls(np.hstack(columns).view(np.int32), dither[:, 0])


def quantise(family: Universal, projections: Sequence[int]) -> Bits:
    engine = _Unquantised(Key((bytes(SHARE_BYTES),)))  # which bit it takes is public
    engine.project(family, np.zeros((1, family.dim), np.int32))
    return np.array([y >> engine.position & 1 for y in projections], np.uint8)


def projection_packing(key: PublicKey, family: Universal) -> Packing:
    """Wide enough for any record that the family accepts, under any embedding key."""
    gain_bits = GAIN_BITS + 1  # a gain is near 2**GAIN_BITS, on either side
    largest = family.dim << (WIDTH - 1 + growth_bits(family.dim) + gain_bits)
    return Packing(key, family.bits, largest.bit_length() + MARGIN, MARGIN)


def send_query(link: Link, key: PrivateKey, fixed: NDArray[np.int32]) -> None:
    """Step 1."""
    key.send(link, map(key.encrypt, fixed.tolist()), QUERY)


def send_projections(
    link: Link, packing: Packing, embedding: Embedding, fill: Entropy | None
) -> None:
    """Step 2. Without `fill`, the client reads Ax + w itself, as published."""
    key = packing.key
    sums = SubsetSums(key, list(key.receive(link, embedding.matrix.shape[1], QUERY)))
    for rows in packing:
        products = packing.pack(list(_products(key, sums, embedding.matrix[rows])))
        shifted = key.add(products, _offset(packing, embedding.dither[rows].tolist(), fill))
        key.send(link, [key.rerandomise(shifted)], PROJECTIONS)


def receive_projections(link: Link, key: PrivateKey, packing: Packing) -> list[int]:
    """Step 3: numbers that equal Ax + w modulo 2**32."""
    middle, found = 1 << (packing.width - 1), []
    for rows, packed in zip(packing, key.receive(link, len(packing), PROJECTIONS), strict=True):
        found += [slot - middle for slot in packing.unpack(key.decrypt(packed), len(rows))[0]]
    return found


def _products(key: PublicKey, sums: SubsetSums, matrix: NDArray[np.int32]) -> Iterator[Ciphertext]:
    """Each row times x, by Horner's rule over the bits of its entries, in two's complement."""
    places = np.arange(int(np.abs(matrix).max()).bit_length(), -1, -1)
    for row in matrix:
        sign, *planes = map(bytes, pack((row >> places[:, None] & 1).astype(np.uint8)))
        total = gmpy2.invert(sums.add_to(1, sign), key.square)
        for plane in planes:
            total = sums.add_to(total * total % key.square, plane)
        yield total


def _offset(packing: Packing, dither: list[int], fill: Entropy | None) -> int:
    """The plaintext that holds w in the low bits of each slot."""
    width, high = packing.width, 1 << (packing.width - WORD_BITS)
    total = random_below(int(packing.key.n) >> (len(dither) * width), fill) if fill else 0
    for w in reversed(dither):
        above = random_below(high, fill) if fill else high // 2
        total = total << width | above << WORD_BITS | w
    return total
