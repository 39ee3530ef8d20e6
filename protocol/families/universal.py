"""The universal quantised embedding of Boufounos and Rane (2011), for L2 distance.

Each bit is floor((a . x + w) / step) mod 2, with a secret projection a of unit variance and a
secret dither w on [0, 2 * step). With r = distance / step and E = exp(-(pi r)**2 / 2), two bits
agree with the chance

    1/2 + (4 / pi**2) * (the sum over odd n of E**(n * n) / n**2)

which falls in a straight line from 1, and is flat at 1/2 once r nears 1. A dither on [0, step), as
in the paper, gives the same curve but biased bits, which show the length of x.
"""

from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from slsi.protocol.engines.base import Engine, SecretBits
from slsi.protocol.errors import InputError, RecordError
from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.families.projection import MAX_DIM, batch_size, block_size, project
from slsi.protocol.primitives.arrays import Bytes, Floats
from slsi.protocol.records.measures import L2, Measure, Records
from slsi.protocol.records.vectors import as_vectors

STEP_BITS = 11
"""In fixed point, one step is 2**STEP_BITS."""
WIDTH = 25
MAX_STEPS = 1 << (WIDTH - 1 - STEP_BITS)
SAFE_STEPS = 512
"""Values within so many steps of zero are too close together for the words to wrap round."""
GAIN_BITS = 8
_SLOPE = float(np.sqrt(2 / np.pi))
_STRAIGHT_BELOW = 0.1  # where the curve equals its tangent to double precision
_ODD = np.arange(1, 32, 2)


def collision(r: ArrayLike) -> Floats:
    """The chance that a bit agrees, at a distance of r steps."""
    r = np.asarray(r, np.float64)
    terms = np.exp(-((np.pi * r[..., None] * _ODD) ** 2) / 2) / _ODD**2
    series = 0.5 + 4 / np.pi**2 * terms.sum(axis=-1)
    return np.asarray(np.where(r < _STRAIGHT_BELOW, 1 - _SLOPE * r, series))


def collision_bounds(r: ArrayLike) -> tuple[Floats, Floats]:
    """The paper's lower and upper bounds on `collision`."""
    r = np.asarray(r, np.float64)
    e = np.exp(-((np.pi * r) ** 2) / 2)
    return np.maximum(0.5 + 4 * e / np.pi**2, 1 - _SLOPE * r), 0.5 + e / 2


def steps_apart(agreement: ArrayLike) -> Floats:
    """The inverse of `collision`. At 1/2 or below, the distance is infinite."""
    agreement = np.asarray(agreement, np.float64)
    low, high = np.zeros_like(agreement), np.full_like(agreement, 3)
    for _ in range(52):
        middle = (low + high) / 2
        beyond = collision(middle) > agreement
        low, high = np.where(beyond, middle, low), np.where(beyond, high, middle)
    return np.where(agreement > 0.5, low, np.inf)


class Universal(TwoPartyFamily):
    measure: ClassVar[Measure] = L2

    name: Literal["universal"] = "universal"
    dim: int = Field(ge=1, le=MAX_DIM)
    step: float = Field(
        gt=0,
        description="The L2 quantiser's step; distances beyond it are hidden. Default: the "
        "smallest that still tells neighbours from strangers.",
    )

    @classmethod
    def candidates(cls, threshold: float, given: dict[str, Any]) -> list[dict[str, Any]]:
        if "step" in given:
            return [{}]
        if not threshold > 0:
            raise InputError("the step follows from a radius above 0; give one, or give the step")
        return [{"step": threshold * 20 / twentieths} for twentieths in range(14, 0, -1)]

    @property
    def record_bytes(self) -> int:
        return 4 * self.dim

    @property
    def batch_size(self) -> int:
        return batch_size(self.dim, self.bits, WIDTH)

    def encode(self, records: Records) -> Bytes:
        vectors = as_vectors(records, self.dim)
        if (far := np.abs(vectors) > (MAX_STEPS - 1) * self.step).any():
            row, column = np.argwhere(far)[0]
            raise RecordError(
                int(row),
                f"has a value in column {column} that is {MAX_STEPS} steps or more from zero; "
                "centre the data (--standardize), or use a larger radius",
            )
        fixed = np.rint(vectors / self.step * (1 << STEP_BITS))
        return fixed.astype("<i4", order="C").view(np.uint8)

    def cautions_for(self, records: Records) -> list[str]:
        farthest = np.abs(as_vectors(records, self.dim)).max(initial=0) / self.step
        if farthest <= SAFE_STEPS:
            return []
        return [
            f"a value lies {farthest:,.0f} steps from zero, and records that are more than "
            f"{2 * SAFE_STEPS:,} steps apart in several columns can get the same fingerprint; "
            "centre the data (--standardize), or use a larger radius"
        ]

    def decode(self, encoded: Bytes) -> Floats:
        return np.asarray(encoded.view("<i4") * (self.step / (1 << STEP_BITS)))

    def evaluate(self, engine: Engine, encoded: Bytes) -> SecretBits:
        """Only one middle bit counts, so the words may wrap round freely."""
        x = engine.to_words(encoded.view("<u4").T.astype(np.uint32, order="C"), WIDTH)
        # Projections are integers, so two records 128 steps apart along one axis would agree on
        # every bit. Odd gains within 3% of 2**8 put that period beyond the range of the input.
        # Differences in several columns add up, and can reach it from beyond `SAFE_STEPS`.
        gains = (1 << GAIN_BITS) - 7 + 2 * (np.arange(self.bits, dtype=np.uint32) % 8)
        dither = engine.key_words("dither", self.bits)
        shifted = project(engine, x, self.bits) * gains[:, None] + dither[:, None]
        spread_bits = block_size(self.dim).bit_length() - 1
        return engine.take_bit(shifted, STEP_BITS + spread_bits + GAIN_BITS)

    def agreement(self, similarity: ArrayLike) -> Floats:
        return collision(np.asarray(similarity) / self.step)

    def similarity(self, agreement: ArrayLike) -> Floats:
        return self.step * steps_apart(agreement)
