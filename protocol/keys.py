"""The hash key, and its expansion into the random bits of a hash family.

The bits under a label are the XOR, over the key's shares, of the AES-CTR stream keyed with the
first 16 bytes of HMAC-SHA-256(share, "slsi/v1/key/" + label). Stored fingerprints depend on this.
"""

import hashlib
import hmac
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.errors import InputError
from slsi.protocol.primitives.aes import BLOCK_BYTES, Prg
from slsi.protocol.primitives.arrays import Bits, Bytes, Entropy, Words, byte_length, unpack

SHARE_BYTES = 32


@dataclass(frozen=True)
class Key:
    """One or more seed shares. A server's key has one; an audit joins both servers' keys."""

    shares: tuple[bytes, ...] = field(repr=False)

    def __post_init__(self) -> None:
        if not self.shares or any(len(share) != SHARE_BYTES for share in self.shares):
            raise InputError(f"a key needs at least one share, each of {SHARE_BYTES} bytes")
        if len(set(self.shares)) < len(self.shares):
            raise InputError("two shares of this key are equal, so they would cancel")

    @classmethod
    def generate(cls, shares: int = 1, entropy: Entropy = os.urandom) -> "Key":
        return cls(tuple(entropy(SHARE_BYTES) for _ in range(shares)))

    def join(self, other: "Key") -> "Key":
        return Key(self.shares + other.shares)

    def split(self) -> list["Key"]:
        return [Key((share,)) for share in self.shares]

    def clients_part(self) -> bytes:
        """A server's part of the clients' key. It gives this to its clients alone."""
        return self.stream("clients' key", SHARE_BYTES).tobytes()

    @classmethod
    def of_parts(cls, parts: Iterable[bytes]) -> "Key":
        """The clients' key, from the index server's part and then the helper's."""
        return cls((hashlib.sha256(b"slsi/v1/clients-key/" + b"".join(parts)).digest(),))

    def for_clients(self) -> "Key":
        """The clients' key of the cluster whose seed shares these are, the index server's first."""
        return Key.of_parts(share.clients_part() for share in self.split())

    def commitment(self) -> str:
        """A public name for this key that says nothing about it."""
        return hashlib.sha256(b"slsi/v1/commitment/" + b"".join(self.shares)).hexdigest()

    def stream(self, label: str, count: int) -> Bytes:
        """The first `count` random bytes under `label`."""
        out = np.zeros(count, np.uint8)
        for share in self.shares:
            seed = hmac.digest(share, b"slsi/v1/key/" + label.encode(), "sha256")
            out ^= Prg(seed[:BLOCK_BYTES]).read(count)
        return out

    def bits(self, label: str, *shape: int) -> Bits:
        count = math.prod(shape)
        return unpack(self.stream(label, byte_length(count)), count).reshape(shape)

    def words(self, label: str, count: int) -> Words:
        """The sum, not the XOR, of each share's words: an additive sharing as it stands."""
        parts = [share.stream(label, 4 * count).view("<u4") for share in self.split()]
        return np.asarray(np.sum(parts, axis=0, dtype=np.uint32))

    def orders(self, label: str, count: int, size: int) -> NDArray[np.int64]:
        """`count` uniform permutations of `size` places: each share's, applied in turn."""
        orders = np.tile(np.arange(size), (count, 1))
        for share in self.split():
            ranks = share.stream(label, 8 * count * size).view("<u8").reshape(count, size)
            orders = np.take_along_axis(orders, ranks.argsort(kind="stable"), axis=1)
        return orders
