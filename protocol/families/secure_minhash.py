"""Secure MinHash: each bit is the XOR of k secret random bits, one for each of k winning items.

Two sets share a winner with the chance J, and other winners have independent bits, so a bit of
their fingerprints agrees with the chance (1 + J**k) / 2 (Riazi et al. 2016, corollary 1).

A set is a bitmap over a public universe, so that its size stays hidden. One secret permutation
serves several hashes, one for each bin of 64 places: the winner is the first item at or after the
bin's start, going round. A rotated random permutation is a random permutation, so each of these
is a true MinHash. The k hashes of one bit come from different permutations.

With `sketch`, there is no universe: `sketched.py` hashes sets of any size, and has its own curve.
"""

import warnings
from typing import Any, ClassVar, Literal, Self, TypeGuard

import numpy as np
from numpy.typing import ArrayLike
from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from slsi.protocol.engines.base import Engine, SecretBits
from slsi.protocol.errors import RecordError
from slsi.protocol.families import projection, sketched
from slsi.protocol.families.base import HIDES_NOTHING, Family, K, TwoPartyFamily
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Bytes, Floats, byte_length, pack, unpack
from slsi.protocol.primitives.mixing import mix
from slsi.protocol.records.measures import Measure, Records
from slsi.protocol.records.sets import JACCARD, as_sets, gather_sets

MAX_UNIVERSE = 4096
HASHED_UNIVERSE = 1024
SKETCH = 1024
BIN = 64
PUBLIC_SKETCH = (
    "these fingerprints start from a sketch with a public seed, so whoever has them, a list of the "
    "sets and a few known ones can name the rest; make a new cluster or key with --keyed-sketch"
)
_BITMAP_OPTIONS = frozenset({"universe", "fold_items"})
_BEARABLE_ERROR = 0.05
_MOST_DEFAULT_K = 11
_PLACES_AT_ONCE = 1 << 20


class SecureMinHash(TwoPartyFamily):
    measure: ClassVar[Measure] = JACCARD

    name: Literal["minhash"] = "minhash"
    k: K = 3
    universe: int = Field(HASHED_UNIVERSE, ge=1, le=MAX_UNIVERSE)
    fold_items: bool = Field(
        False,
        description="Hash strings and large items into the universe, in place of a sketch. "
        "Default: if --universe needs it.",
    )
    sketch: int | None = Field(
        None,
        ge=256,
        le=projection.MAX_DIM,
        description="For minhash: the signs in the sketch of a set. Default: 1024, and no "
        "sketch with --universe or --fold-items.",
    )
    keyed_sketch: bool | None = Field(
        None,
        description="For minhash: seed the sketch from the clients' key, which no server has. "
        "Default: yes, except in `slsi hash --seed`.",
    )

    @field_validator("keyed_sketch")
    @classmethod
    def _as_stored(cls, keyed: bool | None) -> bool | None:
        """Stored terms have a public seed where they say nothing, and must keep their text."""
        return keyed or None

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if self.sketch and (self.fold_items or self.universe != HASHED_UNIVERSE):
            raise ValueError(
                "a sketch takes any items, and has no universe to fold them into; drop --sketch, "
                "or drop --universe and --fold-items"
            )
        if self.keyed_sketch and not self.sketch:
            raise ValueError(
                "there is no sketch to key; drop --keyed-sketch, or drop --universe and "
                "--fold-items"
            )
        return self

    @model_serializer(mode="wrap")
    def _dump(self, handler: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leave out the options that are not set: stores are named after this text."""
        return {name: value for name, value in handler(self).items() if value is not None}

    @classmethod
    def options_for(cls, dim: int | None) -> dict[str, Any]:
        return {"sketch": SKETCH}

    @classmethod
    def options_with(cls, dim: int | None, given: dict[str, Any]) -> dict[str, Any]:
        if "sketch" in given or _BITMAP_OPTIONS.isdisjoint(given):
            return super().options_with(dim, given)
        if dim is None or dim > MAX_UNIVERSE or given.get("fold_items"):
            return {"fold_items": True, **given}
        return {"universe": _places(dim), **given}  # the padding is paid for, so let files use it

    @classmethod
    def candidates(cls, threshold: float, given: dict[str, Any]) -> list[dict[str, Any]]:
        unasked = "sketch" not in given and _BITMAP_OPTIONS.isdisjoint(given)
        if not unasked and not given.get("sketch"):
            return super().candidates(threshold, given)
        new = {"sketch": SKETCH, "keyed_sketch": True}
        form = {name: value for name, value in new.items() if name not in given}
        return [form] if "k" in given else [{**form, "k": k} for k in range(_MOST_DEFAULT_K, 0, -1)]

    def cautions(self) -> list[str]:
        folded = (
            f"items are hashed into a universe of {self.universe}, so two sets with F items "
            f"between them look more alike, by up to about F / {2 * self.universe}"
        )
        public = [PUBLIC_SKETCH] * has_public_sketch(self)
        return [HIDES_NOTHING] * (self.k == 1) + [folded] * self.fold_items + public

    def cautions_for(self, records: Records) -> list[str]:
        if not self.fold_items or not len(records):
            return []
        largest = int(as_sets(records).sizes.max())
        filled = 1 - (1 - 1 / self.universe) ** largest
        seeming = filled / (2 - filled)
        if seeming <= _BEARABLE_ERROR:
            return []
        return [
            f"a set of {largest:,} items is too large for the {self.universe:,} places that items "
            f"are hashed into: two such sets with nothing in common seem to have a Jaccard "
            f"similarity of {seeming:.2f}; for sets of any size, make a new cluster or key "
            "without --universe and --fold-items"
        ]

    @property
    def record_bytes(self) -> int:
        return byte_length(self.sketch + 1 if self.sketch else self.universe)

    @property
    def batch_size(self) -> int:
        if self.sketch:
            return projection.batch_size(self.sketch, self.bits, 1)
        places, _, permutations = self._shape
        return max(8, _PLACES_AT_ONCE // (self.k * permutations * places) // 8 * 8)

    @property
    def _shape(self) -> tuple[int, int, int]:
        """The places of a permutation, its bins, and the permutations for each of the k hashes."""
        places = _places(self.universe)
        bins = -(-places // BIN)
        return places, bins, -(-self.bits // bins)

    def _check_batch(self, records: Records) -> object:
        return gather_sets(records) if self.sketch else self.encode(records)

    @property
    def keyed(self) -> bool:
        return bool(self.keyed_sketch)

    def encode_under(self, records: Records, clients_key: Key | None) -> Bytes:
        if not (self.sketch and self.keyed and clients_key):
            return self.encode(records)
        seed = sketched.keyed_seed(clients_key)
        return sketched.encode(gather_sets(records), self.sketch, self.k, seed)

    def encode(self, records: Records) -> Bytes:
        if self.keyed:
            warnings.warn(
                "without the clients' key these sketches have the public seed, and match none of "
                "a cluster's; use `encode_under`",
                stacklevel=2,
            )
        if self.sketch:
            return sketched.encode(gather_sets(records), self.sketch, self.k)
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
        if self.sketch:
            return sketched.decode(encoded, self.sketch)
        return unpack(encoded, self.universe).astype(np.float64)

    def evaluate(self, engine: Engine, encoded: Bytes) -> SecretBits:
        if self.sketch:
            return sketched.evaluate(engine, encoded, self.sketch, self.bits)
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
        if self.sketch:
            return sketched.agreement(similarity, self.k)
        return np.asarray((1 + np.asarray(similarity, np.float64) ** self.k) / 2)

    def similarity(self, agreement: ArrayLike) -> Floats:
        if self.sketch:
            return sketched.similarity(agreement, self.k)
        return np.asarray(np.maximum(2 * np.asarray(agreement) - 1, 0) ** (1 / self.k))

    def distance_cdf(self, similarity: float) -> Floats:
        if self.sketch:
            return sketched.distance_cdf(float(similarity), self.sketch, self.k, self.bits).copy()
        return super().distance_cdf(similarity)


def is_sketched(family: Family) -> TypeGuard[SecureMinHash]:
    """Whether the servers are given a sketch of each set, and not the set itself."""
    return isinstance(family, SecureMinHash) and family.sketch is not None


def has_public_sketch(family: Family) -> bool:
    return is_sketched(family) and not family.keyed


def _first_of(engine: Engine, left: SecretBits, right: SecretBits) -> SecretBits:
    """Join two neighbouring spans. Whether the left one has an item is the place's new bit."""
    # Where the left has one, change right to left; "has an item" is l ^ r ^ l * r.
    change = engine.and_each(left[0], np.concatenate([right[:1], left[1:] ^ right[1:]]))
    change[0] ^= left[0]
    return np.concatenate([right ^ change, left[:1]])


def _places(universe: int) -> int:
    return max(2, 1 << (universe - 1).bit_length())
