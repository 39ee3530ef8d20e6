"""Secure SimHash: each bit combines the signs of k secret projections.

With p = 1 - acos(cosine) / pi, two records agree on a bit with the chance

    xor:    1/2 + (2p - 1)**k / 2    the XOR of the k signs
    table:  1/2 + p**k / 2           a secret truth table (Riazi et al. 2016, definition 5.1)

Both are flat at 1/2 for distant records, and that hides their distance. XOR with k = 1 is plain
SimHash. With XOR, x and -x get equal fingerprints if k is even and complementary ones if it is
odd, but for projections that are exactly zero.
"""

from typing import ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from slsi.protocol.engines.base import Engine, SecretBits
from slsi.protocol.families.base import HIDES_NOTHING, K, TwoPartyFamily
from slsi.protocol.families.projection import MAX_DIM, ZERO_BITS, batch_size, growth_bits, project
from slsi.protocol.primitives.arrays import Bytes, Floats
from slsi.protocol.records.measures import COSINE, Measure, Records
from slsi.protocol.records.vectors import unit_vectors

WIDTH = 12
SCALE = 2000
"""A record's length in fixed point. Rounding adds at most sqrt(MAX_DIM) / 2 = 32, so the length
stays under 2**(WIDTH - 1), and every projection under 2**(WIDTH - 1 + growth_bits) <= 2**29."""
MAX_TABLE_K = 12
MAX_DENSE_ENTRIES = 1 << 21


class SimHash(TwoPartyFamily):
    measure: ClassVar[Measure] = COSINE

    name: Literal["simhash"] = "simhash"
    dim: int = Field(ge=1, le=MAX_DIM)
    k: K = 3
    combiner: Literal["xor", "table"] = Field("xor", description="xor (default) or table.")
    projection: Literal["hadamard", "dense"] = Field(
        "hadamard", description="hadamard (default), or dense: a secret sign for every entry."
    )

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.combiner == "table" and self.k > MAX_TABLE_K:
            raise ValueError(
                f"the table combiner takes k up to {MAX_TABLE_K}, not {self.k}; lower k or use xor"
            )
        if self.projection == "dense" and self._entries > MAX_DENSE_ENTRIES:
            raise ValueError(
                f"the dense projection takes dimension * k * bits up to {MAX_DENSE_ENTRIES:,}, not "
                f"{self._entries:,}; lower one of them, or use hadamard"
            )
        return self

    @property
    def _entries(self) -> int:
        return self.dim * self.k * self.bits

    @property
    def record_bytes(self) -> int:
        return 2 * self.dim

    @property
    def batch_size(self) -> int:
        rows = batch_size(self.dim, self.k * self.bits, WIDTH)
        return (
            min(rows, 2 * MAX_DENSE_ENTRIES // self._entries)
            if self.projection == "dense"
            else rows
        )

    def cautions(self) -> list[str]:
        dense = (
            "dense signs follow the collision curve only where records have many sizeable entries"
        )
        return self._combiner_cautions() + [dense] * (self.projection == "dense")

    def _combiner_cautions(self) -> list[str]:
        if self.k == 1:
            return [HIDES_NOTHING]
        if self.combiner == "xor" and self.k % 2 == 0:
            return ["with xor and an even k, x and -x get the same fingerprint, and so match"]
        return []

    def encode(self, records: Records) -> Bytes:
        fixed = np.rint(unit_vectors(records, self.dim) * SCALE)
        return fixed.astype("<i2", order="C").view(np.uint8)

    def decode(self, encoded: Bytes) -> Floats:
        return np.asarray(encoded.view("<i2") / SCALE)

    def evaluate(self, engine: Engine, encoded: Bytes) -> SecretBits:
        x = engine.to_words(encoded.view("<u2").T.astype(np.uint32, order="C"), WIDTH)
        if self.projection == "dense":  # a row of signs has the length sqrt(dim)
            projections = engine.signed_sums(x, self.k * self.bits, "signs/dense")
            growth = ((self.dim - 1).bit_length() + 1) // 2
        else:
            projections = engine.drop_zeros(project(engine, x, self.k * self.bits), ZERO_BITS)
            growth = growth_bits(self.dim) - ZERO_BITS
        signs = engine.take_bit(projections.reshape(self.k, self.bits, -1), WIDTH - 1 + growth)
        if self.combiner == "table":
            return engine.look_up(signs, "table")
        combined: SecretBits = np.bitwise_xor.reduce(signs, axis=0)
        return combined

    def agreement(self, similarity: ArrayLike) -> Floats:
        p = 1 - np.arccos(np.clip(similarity, -1, 1)) / np.pi
        base = 2 * p - 1 if self.combiner == "xor" else p
        return np.asarray((1 + base**self.k) / 2)

    def similarity(self, agreement: ArrayLike) -> Floats:
        excess = 2 * np.asarray(agreement, np.float64) - 1
        if self.combiner == "table" or self.k % 2 == 0:
            excess = np.maximum(excess, 0)  # these curves never fall below 1/2
        base = np.sign(excess) * np.abs(excess) ** (1 / self.k)
        p = (1 + base) / 2 if self.combiner == "xor" else base
        return np.asarray(np.cos(np.pi * (1 - p)))
