"""What a cluster of sealed tables compares. These families make no fingerprints.

A row of fields is scored after Fellegi and Sunter (1969), by the sum of a weight for each field.
A vector or a set is scored by the bits in which its SimHash or one-bit MinHash agrees.
"""

import math
import os
from abc import abstractmethod
from typing import Any, ClassVar, Literal, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator
from scipy.special import bdtr, expit

from slsi.protocol.errors import InputError, RecordError
from slsi.protocol.families.base import Family
from slsi.protocol.families.sealed import MAX_DIM, SealedFamily
from slsi.protocol.families.sketches.minhash import BBitMinHash
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Codes, Entropy, Floats
from slsi.protocol.records.measures import COSINE, Measure, Records
from slsi.protocol.records.sets import JACCARD
from slsi.protocol.records.vectors import unit_vectors

MOST_TABLES = 256
MOST_FIELDS = 64
MOST_CODE_BITS = 4096
STEPS_A_BIT = 4
"""A match weight, log2 of the odds, is counted in quarters."""
_SUREST = 200
"""The match weight, in bits, that the probabilities 0 and 1 stand for."""
_BOUND_MISSES = 0.2
"""The fraction of the allowed misses that goes to the Hamming bound. The tables get the rest."""


def _needs_weights(a: Records, b: Records) -> NoReturn:
    raise InputError("a match probability depends on the whole file; `slsi link` gives it")


MATCH_PROBABILITY = Measure(
    "match probability", "fields", same=1.0, stranger=0.0, opposite=0.0, between=_needs_weights
)


class TablesFamily(Family):
    needless: ClassVar[tuple[str, ...]] = ()
    """Options of every family that mean nothing to this one."""
    default_threshold: ClassVar[float] = 0.9

    table_count: int | None = Field(
        None,
        ge=1,
        le=MOST_TABLES,
        description="With --tables: how many. Default: 32 to 64, chosen for --recall.",
    )
    allow_lookups: bool = Field(
        False,
        description="With --tables: let a query name its slots, so that its cost does not grow "
        "with the database. The servers then see which queries resemble each other.",
    )
    exhaustive: bool = False
    """Whether every query meets every row, in the place of tables."""

    @abstractmethod
    def least(self, threshold: float, recall: float) -> int:
        """The lowest score that counts as a match."""

    @abstractmethod
    def value(self, scores: ArrayLike) -> Floats:
        """The similarities, or probabilities, that scores stand for."""

    def hash(self, records: Records, key: Key, entropy: Entropy = os.urandom) -> Codes:
        raise InputError("sealed tables make no fingerprints, and this needs them; drop --tables")


class TableCodes(TablesFamily):
    """A score is the number of agreeing bits, so a similarity is an estimate."""

    bits: int = Field(256, ge=32, le=MOST_CODE_BITS, multiple_of=32)

    def least(self, threshold: float, recall: float) -> int:
        within = self.distance_cdf(threshold) >= 1 - _BOUND_MISSES * (1 - recall)
        return self.bits - int(within.argmax())

    def value(self, scores: ArrayLike) -> Floats:
        return self.similarity(np.asarray(scores) / self.bits)

    def reach_chance(self, similarity: ArrayLike, least: int) -> Floats:
        """The chance that a pair this similar scores at least `least`, once it has met."""
        return np.asarray(bdtr(self.bits - least, self.bits, 1 - self.agreement(similarity)))


class TableCosine(TableCodes):
    measure: ClassVar[Measure] = COSINE

    name: Literal["table-cosine"] = "table-cosine"
    dim: int = Field(ge=1, le=MAX_DIM)

    @classmethod
    def options_for(cls, dim: int | None) -> dict[str, Any]:
        return SealedFamily.checked_dim(dim)

    def _check_batch(self, records: Records) -> object:
        return unit_vectors(records, self.dim)

    def agreement(self, similarity: ArrayLike) -> Floats:
        return np.asarray(1 - np.arccos(np.clip(similarity, -1, 1)) / np.pi)

    def similarity(self, agreement: ArrayLike) -> Floats:
        return np.asarray(np.cos(np.pi * (1 - np.asarray(agreement))))


class TableJaccard(TableCodes):
    measure: ClassVar[Measure] = JACCARD

    name: Literal["table-jaccard"] = "table-jaccard"

    def _check_batch(self, records: Records) -> None:
        BBitMinHash(bits=self.bits, b=1).check(records)

    def agreement(self, similarity: ArrayLike) -> Floats:
        return np.asarray((1 + np.asarray(similarity, np.float64)) / 2)

    def similarity(self, agreement: ArrayLike) -> Floats:
        return np.asarray(np.clip(2 * np.asarray(agreement, np.float64) - 1, 0, 1))


class TableFields(TablesFamily):
    """A record is a row of `fields` texts. A score is a match weight, with the prior odds in it."""

    measure: ClassVar[Measure] = MATCH_PROBABILITY
    needless = ("bits",)
    default_threshold = 0.5

    name: Literal["fellegi-sunter"] = "fellegi-sunter"
    fields: int = Field(ge=1, le=MOST_FIELDS)
    must_agree: tuple[int, ...] = ()
    """Numbers of fields, from 0. A pair whose two cells are present and differ never matches."""

    @model_validator(mode="after")
    def _check_must_agree(self) -> Self:
        if not all(0 <= field < self.fields for field in self.must_agree):
            raise ValueError(f"must_agree names fields by their numbers, 0 to {self.fields - 1}")
        return self

    def _check_batch(self, records: Records) -> None:
        for row, cells in enumerate(records):
            if isinstance(cells, str) or not hasattr(cells, "__len__") or len(cells) != self.fields:
                raise RecordError(row, f"is not a row of {self.fields} fields")

    def least(self, threshold: float, recall: float) -> int:
        with np.errstate(divide="ignore"):
            weight = np.clip(np.log2(threshold) - np.log2(1 - threshold), -_SUREST, _SUREST)
        return math.ceil(round(STEPS_A_BIT * float(weight), 9))

    def value(self, scores: ArrayLike) -> Floats:
        return np.asarray(expit(np.asarray(scores) * math.log(2) / STEPS_A_BIT))

    def agreement(self, similarity: ArrayLike) -> Floats:
        _needs_weights(similarity, similarity)

    def similarity(self, agreement: ArrayLike) -> Floats:
        _needs_weights(agreement, agreement)


TABLES: dict[str, type[TablesFamily]] = {
    kind.model_fields["name"].default: kind for kind in (TableCosine, TableJaccard, TableFields)
}
