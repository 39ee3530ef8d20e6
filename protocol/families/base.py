"""The interface of a fingerprint family. An instance holds public parameters and no key."""

import os
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field
from scipy.special import bdtr

from slsi.protocol.engines.base import Engine, SecretBits
from slsi.protocol.engines.clear import ClearEngine
from slsi.protocol.errors import InputError, RecordError
from slsi.protocol.families.projection import MAX_DIM
from slsi.protocol.keys import Key
from slsi.protocol.model import Model
from slsi.protocol.primitives.arrays import (
    Bytes,
    Codes,
    Entropy,
    Floats,
    byte_length,
    hamming,
    pack,
)
from slsi.protocol.records.measures import Measure, Records

MAX_BITS = 8192
_CHECKED_AT_ONCE = 1024
_DEFAULT_K_CHOICES = (11, 9, 7, 5, 3, 1)
HIDES_NOTHING = (
    "with k = 1 the fingerprints hide no distance from the index server; more bits or a stricter "
    "threshold allow a larger k"
)

K = Annotated[
    int,
    Field(
        ge=1,
        le=32,
        description="Hashes combined into each bit; more hide more. Default: the largest k that "
        "still tells neighbours from strangers (an odd one, but for MinHash with a sketch).",
    ),
]


class Family(Model):
    measure: ClassVar[Measure]

    name: str
    bits: int = Field(512, ge=1, le=MAX_BITS, description="Fingerprint length. Default: 512.")

    @classmethod
    def options_for(cls, dim: int | None) -> dict[str, Any]:
        """The options that follow from the data's dimension; for sets, from their universe."""
        if "dim" not in cls.model_fields:
            return {}
        if dim and dim > MAX_DIM:
            raise InputError(
                f"the records have {dim:,} dimensions, and this family takes up to {MAX_DIM:,}; "
                "keep fewer (--columns, --exclude), or use a family for sets"
            )
        return {"dim": dim}

    @classmethod
    def options_with(cls, dim: int | None, given: dict[str, Any]) -> dict[str, Any]:
        """The user's options, over those that follow from the data."""
        return {**cls.options_for(dim), **given}

    @classmethod
    def candidates(cls, threshold: float, given: dict[str, Any]) -> list[dict[str, Any]]:
        """Values for the options that the user left open, from the most hiding to the least."""
        return [{"k": k} for k in _DEFAULT_K_CHOICES] if cls.has_k() and "k" not in given else [{}]

    @classmethod
    def has_k(cls) -> bool:
        """Whether the user may choose how many hashes make a bit."""
        return "k" in cls.model_fields and cls.model_fields["k"].annotation is int

    @property
    def code_bytes(self) -> int:
        return byte_length(self.bits)

    def cautions(self) -> list[str]:
        """What a user should know before relying on this family."""
        return []

    def cautions_for(self, records: Records) -> list[str]:
        """What a user should know before hashing these records, which have passed `check`."""
        return []

    def check(self, records: Records) -> None:
        """Raise `InputError` unless every record can be hashed; a `RecordError` names its row."""
        for start in range(0, len(records), _CHECKED_AT_ONCE):
            with counted_from(start):
                self._check_batch(records[start : start + _CHECKED_AT_ONCE])

    @abstractmethod
    def _check_batch(self, records: Records) -> object: ...

    @abstractmethod
    def hash(self, records: Records, key: Key, entropy: Entropy = os.urandom) -> Codes:
        """The fingerprints, computed by someone who holds the records and the whole key.

        A family that adds noise draws it from `entropy`.
        """

    @abstractmethod
    def agreement(self, similarity: ArrayLike) -> Floats:
        """The collision curve: the chance, over keys, that one bit of two fingerprints agrees."""

    @abstractmethod
    def similarity(self, agreement: ArrayLike) -> Floats:
        """The inverse of the collision curve."""

    def distance_cdf(self, similarity: float) -> Floats:
        """For each distance from 0 to `bits`, the chance that a pair's is no greater."""
        differs = 1 - float(self.agreement(similarity))
        return np.asarray(bdtr(np.arange(self.bits + 1), self.bits, differs))

    def estimate(self, a: Codes, b: Codes) -> Floats:
        """The similarity (or distance) of the records behind two fingerprints."""
        return self.similarity(1 - hamming(a, b) / self.bits)


class TwoPartyFamily(Family):
    """A family written once, against `Engine`, and run in the clear or between the servers."""

    @property
    @abstractmethod
    def record_bytes(self) -> int:
        """The length of an encoded record, and of its pad."""

    @property
    @abstractmethod
    def batch_size(self) -> int:
        """How many records to evaluate at once: enough to be quick, few enough to bound memory."""

    @abstractmethod
    def encode(self, records: Records) -> Bytes:
        """Check the records and write each as a row of `record_bytes` bytes."""

    @property
    def keyed(self) -> bool:
        """Whether the encoding depends on the clients' key."""
        return False

    def encode_under(self, records: Records, clients_key: Key | None) -> Bytes:
        """As `encode`. The clients' key may be None unless the family is `keyed`."""
        return self.encode(records)

    @abstractmethod
    def decode(self, encoded: Bytes) -> Floats:
        """What the encoding keeps of each record: a vector, or a set's bitmap or sketch."""

    @abstractmethod
    def evaluate(self, engine: Engine, encoded: Bytes) -> SecretBits:
        """From encoded records, or an XOR share of them, to (bits, batch) secret bits."""

    def run(self, engine: Engine, encoded: Bytes) -> Codes | None:
        """Evaluate and reveal: the fingerprints, or None at the helper."""
        bits = engine.reveal(self.evaluate(engine, encoded))
        return None if bits is None else pack(np.ascontiguousarray(bits.T))

    def _check_batch(self, records: Records) -> object:
        return self.encode(records)

    def hash(self, records: Records, key: Key, entropy: Entropy = os.urandom) -> Codes:
        engine, step = ClearEngine(key), self.batch_size
        clients_key = key.for_clients() if self.keyed else None
        codes = np.empty((len(records), self.code_bytes), np.uint8)
        for start in range(0, len(records), step):
            with counted_from(start):
                encoded = self.encode_under(records[start : start + step], clients_key)
            codes[start : start + step] = pack(self.evaluate(engine, encoded).T)
        return codes


@contextmanager
def counted_from(start: int) -> Iterator[None]:
    """Around work on a slice: make its errors count rows from the start of the whole."""
    try:
        yield
    except RecordError as error:
        raise RecordError(start + error.row, error.reason) from None
