"""Rebuilding records from what a sealed server holds, with the help of some that it knows."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from slsi.clients.adversaries.base import Attack, Guess, Party, Rebuild, Sensitive
from slsi.clients.adversaries.models.decoder import decode
from slsi.clients.adversaries.sealed.holdings import SealedJointView, SealedView, subtract, top_bits
from slsi.clients.adversaries.sealed.records import own_fingerprints
from slsi.protocol.families.sealed import SCORE_BITS, Integers
from slsi.protocol.primitives.arrays import Bytes

_LEARNT_COLUMNS, _LEARNT_BYTES = 64, 512
_TESTED_COLUMNS = 16
_SURE_BITS = 8
"""A pad counts as found if chance would find one for under 2**-8 of the records."""


class IndexHoldings(Attack[SealedView, Rebuild]):
    name = "known records"
    party: ClassVar[Party] = "index"
    question = Rebuild
    summary = (
        "Learns from the shares, rows and frames of the records that it knows to rebuild the "
        "others, and tries each known record's pad, and no pad, on each of them."
    )

    def guess(self, view: SealedView, question: Rebuild) -> Guess:
        family, targets, count = view.family, question.targets, len(view.known)
        inputs, known = view.held.inputs, family.integers(view.known_encoded)
        stored = view.words
        codes = _codes(view)
        guess = decode(codes[:count], view.known, codes[targets])
        bits = max(2, family.width)  # a set's coordinates are 1 and -1
        tries = [
            _unpadded(words[targets], words[:count] - known, subtract, SCORE_BITS, bits)
            for words in stored
        ]
        if family.lengths:  # every string of bits encodes some set, so there no pad stands out
            shares, pads = inputs.view("<i2"), (inputs[:count] ^ view.known_encoded).view("<i2")
            tries.append(_unpadded(shares[targets], pads, np.bitwise_xor, 16, bits))
        for found, integers in tries:
            if found.any():
                guess[found] = view.rows_of(integers[found])
        return guess


class HelperHoldings(IndexHoldings):
    name = "helper alone"
    party = "helper"


class SensitiveColumn(Attack[SealedView, Sensitive]):
    name = "sensitive column"
    party = "index"
    question = Sensitive
    summary = "Learns the column from the shares, rows and frames of the records that it knows."

    def guess(self, view: SealedView, question: Sensitive) -> Guess:
        codes, known = own_fingerprints(view)[0], np.flatnonzero(question.classes >= 0)
        marks = np.eye(question.classes.max() + 1, dtype=np.float32)[question.classes[known]]
        chances = decode(codes[known], marks, codes[question.targets])
        return np.asarray((chances / marks.mean(axis=0).clip(1 / len(known))).argmax(axis=1))


class SealedCollusion(Attack[SealedJointView, Rebuild]):
    name = "collusion"
    party = "colluding"
    question = Rebuild
    control = "total"
    needs = "nothing"
    summary = (
        "The two servers take the index server's pads off the helper's rows. Of a set, that gives "
        "its MinHashes."
    )

    def guess(self, view: SealedJointView, question: Rebuild) -> Guess:
        return view.index.rows_of(self.integers(view)[question.targets])

    @staticmethod
    def integers(view: SealedJointView) -> Integers:
        rows, bare = view.index.stored
        joined = view.helper.stored[0] - (rows - bare)
        return top_bits(joined[:, : view.index.family.coordinates])


def _codes(view: SealedView) -> Bytes:
    """The start of each reading, as bits to learn from."""
    learnt = [(words[:, :_LEARNT_COLUMNS] >> 8).astype("<u2", order="C") for words in view.words]
    inputs = view.held.inputs[:, :_LEARNT_BYTES]
    return np.hstack([inputs, *(part.view(np.uint8) for part in learnt)])


def _unpadded(
    words: NDArray[Any], pads: NDArray[Any], take_off: Any, word_bits: int, bits: int
) -> tuple[NDArray[np.bool_], Integers]:
    """Which rows come out as a record under one of `pads` or under none, and as what.

    A record's coordinates fit in `bits` bits. Under a wrong pad they fill `word_bits`.
    """
    pads, some = np.vstack([np.zeros_like(pads[:1]), pads]), slice(_TESTED_COLUMNS)
    sizes = np.array(
        [np.abs(take_off(row[some], pads[:, some]).astype(np.int64)).max(axis=1) for row in words]
    )
    evidence = (word_bits - bits) * words[:, some].shape[1] - np.log2(len(pads))
    found = (sizes.min(axis=1) < 1 << bits - 1) & (evidence >= _SURE_BITS)
    return found, take_off(words, pads[sizes.argmin(axis=1)]).astype(np.int64)
