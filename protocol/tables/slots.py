"""What a slot holds, and the clear reference for its score.

A stored slot holds a row's id, its code, and for rows of fields its own match weights. A query's
slot holds a code. An empty slot is all zeros, has the size of a full one, and never matches.
Stored files depend on this layout, and golden vectors pin it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.errors import InputError
from slsi.protocol.primitives.aes import BLOCK_BYTES
from slsi.protocol.primitives.arrays import Bytes, Words

Scores: TypeAlias = NDArray[np.int16]
RowNumbers: TypeAlias = NDArray[np.integer[Any]]
Slots: TypeAlias = NDArray[np.void]
"""Of `Layout.stored` or of `Layout.query`."""

FIELD_BITS = 31
PRESENT = np.uint32(1 << FIELD_BITS)
"""Set in a query's word for a field, unless that field is a gap."""
CUTS = (0, 4, 7)
"""A field's comparison level is the first cut that its Hamming distance is within, or the last."""
LEVELS = len(CUTS) + 1
EMPTY = -1
"""The row number of an empty slot."""
SCORE_LIMIT = 1 << 13
"""No row scores this much, or less than twice its negative. An empty slot is docked this much."""
LABEL_STEP = 8
MOST_LABEL_BYTES = 256


@dataclass(frozen=True)
class StoredRows:
    """A file's rows as its owner encodes them."""

    codes: Words
    """(rows, words): `FIELD_BITS` bits for each field, or 32 bits of a code in each word."""
    weights: Scores
    """(rows, fields, LEVELS): what each field adds at each level. A code has no fields."""
    priors: Scores
    """(rows,): what the score starts from."""

    @classmethod
    def of_codes(cls, codes: Words) -> "StoredRows":
        rows = len(codes)
        return cls(codes, np.zeros((rows, 0, LEVELS), np.int16), np.zeros(rows, np.int16))

    def scores(self, rows: RowNumbers, queries: Words) -> Scores:
        """The clear reference: the score of each of `rows` with the query code beside it."""
        different = self.codes[rows] ^ queries
        if not self.weights.shape[1]:
            return np.asarray(np.bitwise_count(~different).sum(axis=1), np.int16)
        levels = np.searchsorted(CUTS, np.bitwise_count(different & ~PRESENT))
        weights = self.weights[rows[:, None], np.arange(queries.shape[1]), levels]
        return np.asarray(self.priors[rows] + (weights * (queries >= PRESENT)).sum(1), np.int16)


@dataclass(frozen=True)
class Layout:
    """The shape of a file's slots, which the servers know."""

    words: int
    """Of a code: one for each field, or one for every 32 bits."""
    weighted: bool
    """Whether the words are fields."""
    label_bytes: int

    @property
    def fields(self) -> int:
        return self.words * self.weighted

    @cached_property
    def stored(self) -> np.dtype[np.void]:
        """`label` and `code` are XOR-shared, and `gains` and `base` additively.

        A field's `base` is its weight at the last level, and its `gains` what each cut adds. The
        last `base` is the prior, plus what an empty slot is docked.
        """
        parts = [
            ("label", "<u8", (self.label_bytes // LABEL_STEP,)),
            ("code", "<u4", (self.words,)),
            ("gains", "<u2", (self.fields, len(CUTS))),
            ("base", "<u2", (self.fields + 1,)),
        ]
        spare = -np.dtype(parts).itemsize % BLOCK_BYTES
        return np.dtype([*parts, ("spare", "<u2", (spare // 2,))])

    @cached_property
    def query(self) -> np.dtype[np.void]:
        """XOR-shared. The lowest bit of `full` says whether the slot holds a row."""
        return np.dtype([("code", "<u4", (self.words,)), ("full", "<u4")])

    @property
    def xor_bytes(self) -> int:
        """The leading bytes of a stored slot that are XOR-shared."""
        return self.label_bytes + 4 * self.words

    def answer_bytes(self, with_scores: bool) -> int:
        return self.label_bytes + 2 * with_scores

    def store(self, rows: StoredRows, labels: Bytes) -> Slots:
        """A slot for each row, and then an empty one, which `EMPTY` indexes."""
        weights, priors = rows.weights, rows.priors.astype(np.int32)
        highest = priors + weights.max(axis=2).clip(0).sum(axis=1)
        lowest = priors + weights.min(axis=2).clip(None, 0).sum(axis=1)
        if highest.max() >= SCORE_LIMIT or lowest.min() < -2 * SCORE_LIMIT:
            raise InputError("the match weights of a row add up to more than a score can hold")
        slots = np.zeros(len(labels) + 1, self.stored)
        full = slots[:-1]
        full["label"], full["code"] = labels.view("<u8"), rows.codes
        full["gains"] = weights[..., :-1] - weights[..., 1:]
        full["base"][:, :-1], full["base"][:, -1] = weights[..., -1], priors + SCORE_LIMIT
        return slots

    def ask(self, codes: Words) -> Slots:
        """A slot for each query, and then an empty one."""
        slots = np.zeros(len(codes) + 1, self.query)
        slots["code"][:-1], slots["full"][:-1] = codes, 1
        return slots


def labels_of(ids: Sequence[str]) -> Bytes:
    """Each id's UTF-8, inverted, with zeros up to a common length.

    UTF-8 has no byte 255, so no label holds a zero, and an answer of zeros is no match.
    """
    encoded = [name.encode() for name in ids]
    width = -(-max(map(len, encoded)) // LABEL_STEP) * LABEL_STEP
    joined = b"".join(name.ljust(width, b"\xff") for name in encoded)
    return ~np.frombuffer(joined, np.uint8).reshape(len(ids), width)


def ids_of(labels: Bytes) -> list[str]:
    """Bytes that are not UTF-8, which no honest owner stores, become U+FFFD."""
    raw, width = (~labels).tobytes(), labels.shape[1]
    starts = range(0, len(raw), width)
    return [raw[at : at + width].rstrip(b"\xff").decode(errors="replace") for at in starts]


def as_bytes(slots: Slots) -> Bytes:
    return np.ascontiguousarray(slots).view(np.uint8).reshape(len(slots), slots.dtype.itemsize)
