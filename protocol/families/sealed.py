"""How a sealed cluster writes each measure as an inner product of small integers.

These families make no fingerprints. A client encodes a record as `coordinates` integers of `width`
bits. The servers check its squared length, and then score a pair by an inner product, exactly. The
difference of any two scores fits in `score_bits` bits with its sign.
"""

import math
import os
from abc import abstractmethod
from typing import Any, ClassVar, Literal, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from slsi.protocol.errors import InputError, RecordError
from slsi.protocol.families.base import MAX_BITS, Family
from slsi.protocol.families.sketches.minhash import BBitMinHash
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Bytes, Codes, Entropy, Floats, unpack
from slsi.protocol.primitives.jit import kernel
from slsi.protocol.records.measures import COSINE, L2, Measure, Records
from slsi.protocol.records.sets import JACCARD
from slsi.protocol.records.vectors import as_vectors, unit_vectors

Integers = NDArray[np.int64]

MAX_DIM = 8192
SCORE_BITS = 24
SCALE = 2000
"""A cosine record's length. Its square is then within `SLACK` of SCALE**2."""
SLACK = SCALE + 1
REACH = 1400
"""An L2 record's greatest length. Rounding adds at most sqrt(MAX_DIM) / 2, which is under 46."""
_LEEWAY = 0.0005
"""A record scaled to the reach may come out a little longer. This is 0.7 of a step, so it fits."""
_COORDINATES_AT_ONCE = 1 << 17


class SealedFamily(Family):
    width: ClassVar[int] = 12
    lengths: ClassVar[tuple[int, int] | None]
    """The least and the greatest squared length, or None where every encoding is a fit one."""
    needless: ClassVar[tuple[str, ...]] = ("bits",)
    """Options of every family that mean nothing to this one."""

    @classmethod
    def options_for(cls, dim: int | None) -> dict[str, Any]:
        return cls.checked_dim(dim) if "dim" in cls.model_fields else {}

    @staticmethod
    def checked_dim(dim: int | None) -> dict[str, Any]:
        if dim and dim > MAX_DIM:
            raise InputError(
                f"the records have {dim:,} dimensions, and sealed search takes up to {MAX_DIM:,}; "
                "keep fewer (--columns, --exclude)"
            )
        return {"dim": dim}

    @property
    @abstractmethod
    def coordinates(self) -> int: ...

    @property
    def columns(self) -> int:
        """The terms of the inner product. A server stores a word for each."""
        return self.coordinates

    @property
    def score_bits(self) -> int:
        return SCORE_BITS

    @property
    def record_bytes(self) -> int:
        return 2 * self.coordinates

    @property
    def batch_size(self) -> int:
        return min(1024, _COORDINATES_AT_ONCE // self.coordinates)

    @property
    @abstractmethod
    def lowest(self) -> int:
        """No two records that pass the check of their lengths score less."""

    @abstractmethod
    def encode(self, records: Records, public: Key) -> Bytes:
        """Check the records and write each as a row of `record_bytes` bytes."""

    def integers(self, encoded: Bytes) -> Integers:
        """The coordinates that the servers read from encoded records."""
        return np.asarray(encoded.view("<i2") << 4 >> 4, np.int64)

    def scores(self, queries: Bytes, records: Bytes) -> Integers:
        """The clear reference: the score that the servers get for each pair of encoded records."""
        return _inner(self.integers(queries), self.integers(records))

    @abstractmethod
    def least(self, threshold: float) -> int:
        """The lowest score that reaches `threshold`."""

    @abstractmethod
    def value(self, scores: ArrayLike) -> Floats:
        """The similarities, or distances, that scores stand for."""

    @abstractmethod
    def error(self, threshold: float) -> float:
        """The standard error of `value` for a pair at the threshold."""

    def hash(self, records: Records, key: Key, entropy: Entropy = os.urandom) -> Codes:
        _no_fingerprints()

    def agreement(self, similarity: ArrayLike) -> Floats:
        _no_fingerprints()

    def similarity(self, agreement: ArrayLike) -> Floats:
        _no_fingerprints()


class SealedCosine(SealedFamily):
    measure: ClassVar[Measure] = COSINE
    lengths = (SCALE**2 - SLACK, SCALE**2 + SLACK)

    name: Literal["cosine"] = "cosine"
    dim: int = Field(ge=1, le=MAX_DIM)

    @property
    def coordinates(self) -> int:
        return self.dim

    @property
    def lowest(self) -> int:
        return -(SCALE**2 + SLACK)

    def _check_batch(self, records: Records) -> object:
        return unit_vectors(records, self.dim)

    def encode(self, records: Records, public: Key) -> Bytes:
        scaled = np.ascontiguousarray(unit_vectors(records, self.dim) * SCALE)
        order = np.argsort(-(np.abs(scaled) % 1), axis=1, kind="stable")
        return _round_to_length(scaled, order).view(np.uint8)

    def least(self, threshold: float) -> int:
        """A record reaches even the threshold 1 with itself, and all reach -1."""
        if threshold <= -1:
            return self.lowest
        return min(round(threshold * SCALE**2), SCALE**2 - SLACK)

    def value(self, scores: ArrayLike) -> Floats:
        return np.asarray(np.clip(np.asarray(scores) / SCALE**2, -1, 1))

    def error(self, threshold: float) -> float:
        """Rounding also turns two records apart, which tells in many dimensions.

        What keeping the length adds in few dimensions is fitted to random directions.
        """
        across = 1 - threshold**2
        spread = math.sqrt(across / 6 + (1 + 3 * across) / (6 * self.dim)) / SCALE
        return math.hypot(spread, threshold * self.dim / (12 * SCALE**2))


class SealedL2(SealedFamily):
    """-|q - x|**2 is the inner product of (2q, -1, -|q|**2) and (x, |x|**2, 1).

    The servers fill in the last two coordinates themselves, from the check of the length.
    """

    measure: ClassVar[Measure] = L2
    lengths = (0, (REACH + 46) ** 2)

    name: Literal["l2"] = "l2"
    dim: int = Field(ge=1, le=MAX_DIM)
    reach: float = Field(
        gt=0,
        description="For sealed L2: the greatest length of a record or query. Distances are good "
        "to about a 3,000th of it. Default: a little over the sample's.",
    )

    @property
    def coordinates(self) -> int:
        return self.dim

    @property
    def columns(self) -> int:
        return self.dim + 2

    @property
    def lowest(self) -> int:
        return -4 * (REACH + 46) ** 2

    @property
    def _step(self) -> float:
        return self.reach / REACH

    def _check_batch(self, records: Records) -> Floats:
        vectors = as_vectors(records, self.dim)
        with np.errstate(over="ignore"):
            lengths = np.linalg.norm(vectors / self.reach, axis=1)
        if (far := lengths > 1 + _LEEWAY).any():
            row = int(far.argmax())
            raise RecordError(
                row,
                f"has the length {lengths[row] * self.reach:.4g}, beyond this cluster's reach of "
                f"{self.reach:g}; make the cluster with a larger --reach, or centre the data "
                "(--standardize)",
            )
        return vectors

    def encode(self, records: Records, public: Key) -> Bytes:
        fixed = np.rint(self._check_batch(records) / self._step)
        return fixed.astype("<i2", order="C").view(np.uint8)

    def scores(self, queries: Bytes, records: Bytes) -> Integers:
        q, x = self.integers(queries), self.integers(records)
        return np.asarray(2 * _inner(q, x) - (x * x).sum(axis=1) - (q * q).sum(axis=1)[:, None])

    def least(self, threshold: float) -> int:
        steps = min(threshold / self._step, 4 * REACH)
        return max(-math.floor(steps**2), self.lowest)

    def value(self, scores: ArrayLike) -> Floats:
        return np.asarray(np.sqrt(np.abs(np.asarray(scores, np.float64))) * self._step)

    def error(self, threshold: float) -> float:
        """Rounding also lengthens a difference, by the square root of dim / 6 steps, crosswise."""
        bias = math.hypot(threshold, self._step * math.sqrt(self.dim / 6)) - threshold
        return math.hypot(self._step / math.sqrt(6), bias)


class SealedJaccard(SealedFamily):
    """One bit of each of `bits` public MinHashes, as 1 or -1. The mean product estimates J."""

    measure: ClassVar[Measure] = JACCARD
    width = 1
    lengths = None
    needless = ()

    name: Literal["jaccard"] = "jaccard"
    bits: int = Field(1024, ge=1, le=MAX_BITS)

    @property
    def coordinates(self) -> int:
        return self.bits

    @property
    def score_bits(self) -> int:
        return (2 * self.bits + 1).bit_length() + 1

    @property
    def record_bytes(self) -> int:
        return self.code_bytes

    @property
    def lowest(self) -> int:
        return -self.bits

    def _check_batch(self, records: Records) -> None:
        BBitMinHash(bits=self.bits, b=1).check(records)

    def encode(self, records: Records, public: Key) -> Bytes:
        return BBitMinHash(bits=self.bits, b=1).hash(records, public)

    def integers(self, encoded: Bytes) -> Integers:
        return 1 - 2 * unpack(encoded, self.bits).astype(np.int64)

    def least(self, threshold: float) -> int:
        """In doubles 0.07 * 100 is just over 7, which must not make it 8."""
        return math.ceil(round(threshold * self.bits, 9)) if threshold > 0 else self.lowest

    def value(self, scores: ArrayLike) -> Floats:
        return np.asarray(np.clip(np.asarray(scores) / self.bits, 0, 1))

    def error(self, threshold: float) -> float:
        return math.sqrt((1 - threshold**2) / self.bits)


SEALED: dict[str, type[SealedFamily]] = {
    "cosine": SealedCosine,
    "l2": SealedL2,
    "jaccard": SealedJaccard,
}


def _no_fingerprints() -> NoReturn:
    raise InputError("sealed search makes no fingerprints, and this needs them; drop --sealed")


def _inner(a: Integers, b: Integers) -> Integers:
    """Doubles hold these sums exactly, and multiply far faster."""
    return np.asarray(a.astype(np.float64) @ b.T.astype(np.float64), np.int64)


@kernel
def _round_to_length(scaled: Floats, order: Integers) -> NDArray[np.int16]:
    """Round sizes down, then up again in `order` wherever that brings the length nearer to SCALE.

    Plain rounding changes a record's length, and so all its scores. This leaves only the error
    across the record, which its neighbours hardly see.
    """
    fixed = np.empty(scaled.shape, np.int16)
    for row in range(len(scaled)):
        sizes = np.abs(scaled[row]).astype(np.int64)
        short = SCALE**2 - (sizes * sizes).sum()
        for column in order[row]:
            gain = 2 * sizes[column] + 1
            if gain < 2 * short and scaled[row, column] != 0:
                sizes[column] += 1
                short -= gain
        for column in range(len(sizes)):
            fixed[row, column] = -sizes[column] if scaled[row, column] < 0 else sizes[column]
    return fixed
