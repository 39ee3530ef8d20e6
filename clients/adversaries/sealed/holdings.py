"""What one server of a sealed cluster holds, and the ways in which it can read a record from that.

Each reading should be the record under a pad of its own: the share that the client sent, the row
that the server stores, that row less the server's own pad, and the two terms that add up to it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from slsi.clients.adversaries.models.decoder import decode
from slsi.clients.adversaries.space import Rows
from slsi.clients.adversaries.views import Numbers, View
from slsi.protocol.families.sealed import SCORE_BITS, Integers, SealedFamily
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Bytes
from slsi.protocol.primitives.mixing import Longs
from slsi.protocol.sealed.products import SHIFT, Block, Public


@dataclass(frozen=True)
class Request:
    """What a server recorded from one request of a client until the next."""

    share: Bytes
    received: Mapping[str, Bytes]
    """The peer's frames in each phase, end to end."""
    sent: Mapping[str, Bytes]
    answers: Bytes
    """The padded labels that the index server gave the client."""


@dataclass(frozen=True)
class Holdings:
    """One server's own things. Arrays have a row for each enrolled record."""

    seed_share: Key
    """No pad derives from it, so the built-in attacks have no use for it."""
    public_key: Key
    inputs: Bytes
    """From the client: the index server's pads, or the helper's padded records."""
    blocks: list[Block]
    slots: Numbers
    """Each record's block, as a place in `blocks`, and its slot there."""
    labels: Sequence[bytes] = ()
    enrolments: Sequence[Request] = ()
    """Given only if the records came in this order, one request at a time."""
    queries: Sequence[Request] = ()
    """Each of one query."""

    def rows(self, columns: int) -> list[Longs]:
        """Each record's stored row, then the same with this server's own pad taken off."""
        which, places = self.slots.T
        public = Public(self.public_key, columns)
        rows, pads = np.empty((2, len(places), columns), np.uint64)
        for number, block in enumerate(self.blocks):
            here = which == number
            rows[here] = block.rows[places[here], :columns]
            pads[here] = public.pads(block.secret)[places[here]]
        return [rows, rows - pads]

    def from_peer(self, columns: int) -> Longs:
        """What the peer sent for the slots of the first records, as far as frames were recorded."""
        parts = [np.empty((0, columns), np.uint64)]
        for request in self.enrolments:
            words = request.received.get("store", np.empty(0, np.uint8)).view("<u8")
            rows = len(request.share) * columns
            if len(words) - rows not in (0, len(self.blocks[0].anchor)):  # which a new block adds
                break
            parts.append(words[-rows:].reshape(-1, columns))
        return np.concatenate(parts)


@dataclass(frozen=True)
class SealedView(View):
    family: SealedFamily
    held: Holdings
    """The helper sees no ids. It is told which row is whose, which can only help it."""
    known_encoded: Bytes
    """The known records, as a client encodes them."""

    @cached_property
    def stored(self) -> list[Longs]:
        return self.held.rows(self.family.columns)

    @cached_property
    def words(self) -> list[Integers]:
        """The readings that are numbers modulo 2**24, with a column for each coordinate.

        Where the peer's frame was not recorded, random words stand for it.
        """
        rows, peers = self.stored[0], self.held.from_peer(self.family.columns)
        readings = list(self.stored)
        if len(peers):
            rest = self.rng.integers(1 << 64, size=rows[len(peers) :].shape, dtype=np.uint64)
            peers = np.vstack([peers, rest])
            readings += [peers, rows - peers]
        return [top_bits(reading[:, : self.family.coordinates]) for reading in readings]

    def rows_of(self, integers: Integers) -> Rows:
        """From coordinates as the servers read them, to rows of the space."""
        if self.family.measure.kind != "vectors":
            known = self.family.integers(self.known_encoded)
            return decode(np.packbits(known < 0, 1), self.known, np.packbits(integers < 0, 1))
        if self.family.measure.is_distance:
            return np.asarray(self.family.value(-1) * integers, np.float32)
        return np.asarray(self.family.value(1) ** 0.5 * integers, np.float32)


@dataclass(frozen=True)
class SealedJointView(View):
    index: SealedView
    helper: SealedView


def top_bits(rows: Longs) -> Integers:
    """The part of each word that carries a coordinate, rounded and with its sign."""
    return np.asarray((rows + np.uint64(1 << SHIFT - 1)).view(np.int64) >> SHIFT)


def subtract(words: Integers, pads: Integers) -> Integers:
    half = 1 << SCORE_BITS - 1
    return np.asarray((words - pads + half) % (2 * half) - half)
