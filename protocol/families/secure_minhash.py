"""Secure MinHash: each bit is the XOR of k secret random bits, one for each of k winning items.

Two sets share a winner with the chance J, and other winners have independent bits, so a bit of
their fingerprints agrees with the chance (1 + J**k) / 2 (Riazi et al. 2016, corollary 1).

A set is a bitmap over a public universe, so that its size stays hidden. One secret permutation
serves several hashes, one for each bin of 64 places: the winner is the first item at or after the
bin's start, going round. A rotated random permutation is a random permutation, so each of these
is a true MinHash. The k hashes of one bit come from different permutations.
"""

from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from slsi.protocol.engines.base import Engine, SecretBits
from slsi.protocol.errors import RecordError
from slsi.protocol.families.base import K, TwoPartyFamily
from slsi.protocol.primitives.arrays import Bytes, Floats, byte_length, pack, unpack
from slsi.protocol.primitives.mixing import mix
from slsi.protocol.records.measures import Measure, Records
from slsi.protocol.records.sets import JACCARD, as_sets

MAX_UNIVERSE = 4096
HASHED_UNIVERSE = 1024
BIN = 64
_PLACES_AT_ONCE = 1 << 20


class SecureMinHash(TwoPartyFamily):
    measure: ClassVar[Measure] = JACCARD

    name: Literal["minhash"] = "minhash"
    k: K = 3
    universe: int = Field(HASHED_UNIVERSE, ge=1, le=MAX_UNIVERSE)
    fold_items: bool = Field(
        False, description="Hash strings and large items into the universe. Default: if needed."
    )

    @classmethod
    def options_for(cls, dim: int | None) -> dict[str, Any]:
        if dim is None or dim > MAX_UNIVERSE:
            return {"fold_items": True}
        return {"universe": _places(dim)}  # the padding is paid for, so let later files use it

    def cautions(self) -> list[str]:
        if not self.fold_items:
            return []
        return [
            f"items are hashed into a universe of {self.universe}, so two sets with F items "
            f"between them look more alike, by up to about F / {2 * self.universe}"
        ]

    @property
    def record_bytes(self) -> int:
        return byte_length(self.universe)

    @property
    def batch_size(self) -> int:
        places, _, permutations = self._shape
        return max(8, _PLACES_AT_ONCE // (self.k * permutations * places) // 8 * 8)

    @property
    def _shape(self) -> tuple[int, int, int]:
        """The places of a permutation, its bins, and the permutations for each of the k hashes."""
        places = _places(self.universe)
        bins = -(-places // BIN)
        return places, bins, -(-self.bits // bins)

    def encode(self, records: Records) -> Bytes:
        sets = as_sets(records)
        rows = np.repeat(np.arange(len(sets.indptr) - 1), np.diff(sets.indptr))
        items = mix(sets.items) % np.uint64(self.universe) if self.fold_items else sets.items
        if (outside := items >= self.universe).any():
            raise RecordError(
                int(rows[outside.argmax()]),
                f"has an item that is not an integer below {self.universe}; raise the universe, "
                "or hash items into it with fold_items (--fold-items)",
            )
        bitmaps = np.zeros((len(sets.indptr) - 1, self.universe), np.uint8)
        bitmaps[rows, items] = 1
        return pack(bitmaps)

    def decode(self, encoded: Bytes) -> Floats:
        return unpack(encoded, self.universe).astype(np.float64)

    def evaluate(self, engine: Engine, encoded: Bytes) -> SecretBits:
        places, bins, permutations = self._shape
        bitmap = np.zeros((places, len(encoded)), np.uint8)
        bitmap[: self.universe] = unpack(encoded, self.universe).T
        permuted = engine.permute(bitmap, self.k * permutations, "permutations")
        # spans[0] says whether a span of places holds an item; spans[1:] say where its first is.
        spans = engine.to_bits(permuted)[None]
        while spans.shape[1] > bins:
            spans = _first_of(engine, spans[:, 0::2], spans[:, 1::2])
        for level in range(bins.bit_length() - 1):
            spans = _first_of(engine, spans, np.roll(spans, -(1 << level), axis=1))
        # Two bits share few permutations, because hash j of a bin's bit is j * bin further on.
        turn, where = np.divmod(np.arange(self.bits), bins)
        hashes = np.arange(self.k)[:, None]
        winners = spans[1:, where, hashes * permutations + (turn + hashes * where) % permutations]
        # A secret subset of a place's bits has a parity that is independent between two places.
        subsets = engine.to_bits(engine.key_bits("subsets", (*winners.shape[:3], len(encoded))))
        picked = engine.and_each(subsets, winners[None])[0]
        offsets = engine.to_bits(engine.key_bits("offsets", (self.bits, len(encoded))))
        combined: SecretBits = np.bitwise_xor.reduce(picked, axis=(0, 1)) ^ offsets
        return combined

    def agreement(self, similarity: ArrayLike) -> Floats:
        return np.asarray((1 + np.asarray(similarity, np.float64) ** self.k) / 2)

    def similarity(self, agreement: ArrayLike) -> Floats:
        return np.asarray(np.maximum(2 * np.asarray(agreement) - 1, 0) ** (1 / self.k))


def _first_of(engine: Engine, left: SecretBits, right: SecretBits) -> SecretBits:
    """Join two neighbouring spans. Whether the left one has an item is the place's new bit."""
    # Where the left has one, change right to left; "has an item" is l ^ r ^ l * r.
    change = engine.and_each(left[0], np.concatenate([right[:1], left[1:] ^ right[1:]]))
    change[0] ^= left[0]
    return np.concatenate([right ^ change, left[:1]])


def _places(universe: int) -> int:
    return max(2, 1 << (universe - 1).bit_length())
