"""What a server can tell of single slots: which are full, which match, and which are asked twice.

An empty slot and the answer of no match are zeros, so a missing pad shows as too many zeros, and a
pad that is used twice as rows that are equal.
"""

from dataclasses import dataclass

import numpy as np

from slsi.clients.adversaries.base import Attack, Guess
from slsi.clients.adversaries.tables.views import Batch, ServerView
from slsi.clients.adversaries.views import Numbers
from slsi.protocol.primitives.arrays import Bytes, Floats
from slsi.protocol.tables.slots import as_bytes

_UNIQUE_BYTES = 8
"""Random rows of this width are all different."""
_EQUAL = 8
"""What a row's equal counts for, in standard errors."""


@dataclass(frozen=True)
class FullSlots:
    """Which of these slots of the file hold a row? Answer with scores."""

    slots: Numbers


class AskedSlots(FullSlots):
    """Which of these slots hold a query in the first batch? Answer with scores."""


class MatchedSlots(FullSlots):
    """Which of these slots gave a match in the first batch? Answer with scores."""


class RepeatedSlots(FullSlots):
    """Which of these slots hold the same query in both batches? Answer with scores."""


class StoredSlots(Attack[ServerView, FullSlots]):
    name = "full slots"
    party = "index"
    question = FullSlots
    needs = "nothing"
    summary = "Takes a stored slot for empty if its share has many zeros, or equals another."

    def guess(self, view: ServerView, question: FullSlots) -> Guess:
        return -_blankness(as_bytes(view.held.stored))[question.slots]


class QuerySlots(Attack[ServerView, AskedSlots]):
    name = "slots of a batch"
    party = "index"
    question = AskedSlots
    needs = "nothing"
    summary = "Does the same with a batch's shares, and with each slot's part of the frames."

    def guess(self, view: ServerView, question: AskedSlots) -> Guess:
        batch = view.held.batches[0]
        return -_with_frames(_blankness(batch.shares), batch)[question.slots]


class MatchingSlots(Attack[ServerView, MatchedSlots]):
    name = "matched slots"
    party = "index"
    question = MatchedSlots
    needs = "nothing"
    summary = (
        "Looks for blank answers and frames, and compares its share of each query with its share "
        "of the stored code."
    )

    def guess(self, view: ServerView, question: MatchedSlots) -> Guess:
        batch = view.held.batches[0]
        stored = np.ascontiguousarray(view.held.stored["code"]).view(np.uint8)
        alike = _zeros(stored ^ batch.shares[:, : stored.shape[1]])
        blank = _with_frames(_blankness(batch.answers), batch)
        return np.asarray(alike - blank)[question.slots]


class RepeatedQueries(Attack[ServerView, RepeatedSlots]):
    name = "repeated queries"
    party = "index"
    question = RepeatedSlots
    needs = "nothing"
    summary = "Counts the equal bits of a slot's shares and answers in two batches."

    def guess(self, view: ServerView, question: RepeatedSlots) -> Guess:
        first, second = (
            np.hstack([batch.shares[question.slots], batch.answers[question.slots]])
            for batch in view.held.batches
        )
        return _zeros(first ^ second)


def _zeros(rows: Bytes) -> Floats:
    """Each row's excess of zeros, in standard errors."""
    ones = np.bitwise_count(rows).sum(axis=1, dtype=np.int64)
    return np.asarray((4 * rows.shape[1] - ones) / max(2 * rows.shape[1], 1) ** 0.5)


def _blankness(rows: Bytes) -> Floats:
    if rows.shape[1] < _UNIQUE_BYTES:
        return _zeros(rows)
    starts = np.ascontiguousarray(rows[:, :_UNIQUE_BYTES]).view("<u8")[:, 0]
    _, kinds, counts = np.unique(starts, return_inverse=True, return_counts=True)
    return np.asarray(_zeros(rows) + _EQUAL * np.log2(counts[kinds]))


def _with_frames(blankness: Floats, batch: Batch) -> Floats:
    """Any frame that parts evenly among the slots, as it is and joined to the server's own share.

    A reading counts only if its slots vary more than noise does.
    """
    for frame in batch.frames:
        for slots in (batch.framed[:count] for count in {batch.step, len(batch.framed)}):
            if not len(frame) or len(frame) % len(slots):
                continue
            rows = frame.reshape(len(slots), -1)
            readings = [rows]
            if rows.shape[1] <= batch.shares.shape[1]:
                readings.append(rows ^ batch.shares[slots, : rows.shape[1]])
            for zeros in map(_zeros, readings):
                if zeros.var() > 1 + 6 * (2 / len(slots)) ** 0.5:
                    blankness[slots] += zeros - zeros.mean()
    return blankness
