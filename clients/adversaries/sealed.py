"""What one server of a sealed cluster holds of each record, and the attack on it.

A server has three readings of a record, each of which should be the record under a pad of its own:
the share that the client sent, the row that it stores, and that row less the server's own pad.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from slsi.clients.adversaries.base import Attack, Guess, Party, Rebuild
from slsi.clients.adversaries.models.decoder import decode
from slsi.clients.adversaries.space import Rows
from slsi.clients.adversaries.views import Numbers, View
from slsi.protocol.families.sealed import SCORE_BITS, Integers, SealedFamily
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Bytes
from slsi.protocol.primitives.mixing import Longs
from slsi.protocol.sealed.products import SHIFT, Block, Public

_LEARNT_COLUMNS, _LEARNT_BYTES = 128, 512
_TESTED_COLUMNS = 16
_SURE_BITS = 8
"""A pad counts as found if chance would find one for under 2**-8 of the records."""


@dataclass(frozen=True)
class Holdings:
    """One server's own things. Arrays have a row for each enrolled record."""

    seed_share: Key
    """No pad derives from it, so the built-in attack has no use for it."""
    public_key: Key
    inputs: Bytes
    """From the client: the index server's pads, or the helper's padded records."""
    blocks: list[Block]
    slots: Numbers
    """Each record's block, as a place in `blocks`, and its slot there."""


@dataclass(frozen=True)
class SealedView(View):
    family: SealedFamily
    held: Holdings
    """The helper sees no ids. It is told which row is whose, which can only help it."""
    known_encoded: Bytes
    """The known records, as a client encodes them."""

    def stored(self) -> tuple[Longs, Longs]:
        """Each record's stored row; and the same with this server's own pad taken off."""
        columns, (which, places) = self.family.columns, self.held.slots.T
        public = Public(self.held.public_key, columns)
        rows, pads = np.empty((2, len(places), columns), np.uint64)
        for number, block in enumerate(self.held.blocks):
            here = which == number
            rows[here] = block.rows[places[here], :columns]
            pads[here] = public.pads(block.secret)[places[here]]
        return rows, rows - pads

    def rows_of(self, integers: Integers) -> Rows:
        """From coordinates as the servers read them, to rows of the space."""
        known = self.family.integers(self.known_encoded)
        if self.family.measure.kind != "vectors":
            return decode(np.packbits(known < 0, 1), self.known, np.packbits(integers < 0, 1))
        step = np.linalg.norm(self.known) / max(float(np.linalg.norm(known)), 1)
        return np.asarray(step * integers, np.float32)


@dataclass(frozen=True)
class SealedJointView(View):
    index: SealedView
    helper: SealedView


class IndexHoldings(Attack[SealedView, Rebuild]):
    name = "known records"
    party: ClassVar[Party] = "index"
    question = Rebuild
    summary = (
        "Learns from the shares and stored rows of the records that it knows to rebuild the "
        "others, and tries each known record's pad, and no pad, on each of them."
    )

    def guess(self, view: SealedView, question: Rebuild) -> Guess:
        family, targets, count = view.family, question.targets, len(view.known)
        inputs, known = view.held.inputs, family.integers(view.known_encoded)
        stored = [_top_bits(rows[:, : family.coordinates]) for rows in view.stored()]
        learnt = [(words[:, :_LEARNT_COLUMNS] >> 8).astype("<u2", order="C") for words in stored]
        codes = np.hstack([inputs[:, :_LEARNT_BYTES], *(part.view(np.uint8) for part in learnt)])
        guess = decode(codes[:count], view.known, codes[targets])
        bits = max(2, family.width)  # a set's coordinates are 1 and -1
        tries = [
            _unpadded(words[targets], words[:count] - known, _subtract, SCORE_BITS, bits)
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


class SealedCollusion(Attack[SealedJointView, Rebuild]):
    name = "collusion"
    party = "colluding"
    question = Rebuild
    control = "total"
    summary = "The two servers XOR their shares. Of a set, that gives its MinHashes."

    def guess(self, view: SealedJointView, question: Rebuild) -> Guess:
        encoded = (view.index.held.inputs ^ view.helper.held.inputs)[question.targets]
        return view.index.rows_of(view.index.family.integers(encoded))


SEALED_ATTACKS: dict[str, type[Attack[Any, Rebuild]]] = {
    attack.name: attack for attack in (IndexHoldings, HelperHoldings, SealedCollusion)
}
"""Each has the name of the attack on fingerprints that has the same party and knowledge."""


def _top_bits(rows: Longs) -> Integers:
    """The part of each word that carries a coordinate, rounded and with its sign."""
    return np.asarray((rows + np.uint64(1 << SHIFT - 1)).view(np.int64) >> SHIFT)


def _subtract(words: Integers, pads: Integers) -> Integers:
    half = 1 << SCORE_BITS - 1
    return np.asarray((words - pads + half) % (2 * half) - half)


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
