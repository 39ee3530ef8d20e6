"""Compares stored slots with query slots, each with the one beside it, on secret shares.

    Input    each server's shares of n stored slots and of n query slots, and a public `least`
    Output   shares of each slot's label and score where the score reaches `least`, else of zeros
    Cost     `planning.slots.comparison`; it depends on n and on the layout alone

Honest but curious servers. Every product is Gilboa's (1999): to share c * v, where one party has
the bit c and the other the value v, the second offers a pad or the pad plus v, and c chooses.
`slots.StoredRows.scores` is the clear reference.
"""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.engines.party import Role
from slsi.protocol.engines.shares import ShareEngine
from slsi.protocol.ot.one_of_n import ENTRIES_WITH_BIT, split_bits
from slsi.protocol.primitives.arrays import Bits, Bytes, Words, pack, random_bits
from slsi.protocol.primitives.jit import kernel
from slsi.protocol.tables.slots import CUTS, FIELD_BITS, SCORE_LIMIT, Layout, Slots

T = TypeVar("T", bound=np.unsignedinteger[Any])
Halfwords = NDArray[np.uint16]
"""Additive shares modulo 2**16."""

SIGN = 15
DISTANCE_BITS = FIELD_BITS.bit_length()
STEPS_A_REQUEST = 2
"""A request has at most so many calls of `compare`."""
_DISTANCES = 1 << DISTANCE_BITS
_CODE_BITS_AT_ONCE = 1 << 21

_SUMS = np.add.outer(np.arange(_DISTANCES), np.arange(_DISTANCES)) % _DISTANCES
_WITHIN = pack(np.less_equal(_SUMS[:, None], np.array(CUTS)[:, None]).astype(np.uint8)).view("<u4")
"""For one party's share of a distance and for each cut, a bit for each share of the other's."""


def slots_at_once(layout: Layout) -> int:
    """Enough to make the rounds cheap, and few enough to bound memory."""
    return _CODE_BITS_AT_ONCE // (32 * layout.words + layout.label_bytes)


class SlotEngine(ShareEngine):
    @property
    def leads(self) -> bool:
        """Whether this is the party whose share carries a public constant."""
        return self.role is Role.INDEX

    def compare(
        self, layout: Layout, stored: Slots, asked: Slots, least: int, with_scores: bool
    ) -> tuple[NDArray[np.uint64], Halfwords | None]:
        """XOR shares of the answers' labels, and additive shares of their scores."""
        different = stored["code"] ^ asked["code"]
        full = (asked["full"] & 1).astype(np.uint8)[:, None]
        if layout.weighted:
            present = (asked["code"] >> FIELD_BITS).astype(np.uint8)
            terms = stored["base"].copy()
            terms[:, :-1] += self._gains(different, stored["gains"])
            scores = _row_sums(self.multiply(np.hstack([present, full]), terms, "weigh"))
        else:
            distances = _row_sums(self.hamming(different, 32, np.uint16))
            scores = self.multiply(full, stored["base"], "weigh")[:, 0] - distances
            scores += np.uint16(32 * layout.words * self.leads)
        scores -= np.uint16(SCORE_LIMIT * self.leads)
        margins = scores - np.uint16(least * self.leads % (1 << 16))
        matched = self.take_bit(margins.astype(np.uint32), SIGN) ^ np.uint8(self.leads)
        labels = self.select(matched, np.ascontiguousarray(stored["label"]), "answer")
        return labels, self.multiply(matched, scores, "answer") if with_scores else None

    def hamming(self, words: Words, bits: int, kind: type[T]) -> NDArray[T]:
        """Boolean to arithmetic: from XOR shares of words, additive shares of their low bits' sum.

        a ^ b = a + b - 2ab, so it takes one OT a bit; each party chooses for half of the words.
        Shares of uint8 are good modulo 32, for which a correction of four bits is enough.
        """
        flat = words.reshape(-1)
        halves = slice(len(flat) // 2), slice(len(flat) // 2, None)
        mine, theirs = halves if self.leads else halves[::-1]
        chosen, offered = split_bits(flat[mine], bits), split_bits(flat[theirs], bits)
        pads, zero, one = self._both_ways(chosen.reshape(-1), offered.size, kind, 1, "distance")
        corrections: NDArray[Any] = (zero - one)[:, 0] + offered.reshape(-1)
        if kind is np.uint8:
            self.link.send(_nibbles(corrections), "distance")
            packed = self.link.receive(np.uint8, (-(-chosen.size // 2),), "distance")
            corrections = np.concatenate([packed, packed >> 4])[: chosen.size]
        else:
            self.link.send(corrections, "distance")
            corrections = self.link.receive(kind, (chosen.size,), "distance")
        products = pads[:, 0] + chosen.reshape(-1) * corrections
        sums = np.bitwise_count(flat & np.uint32((1 << bits) - 1)).astype(kind)
        sums[mine] -= 2 * products.reshape(chosen.shape).sum(axis=0, dtype=kind)
        sums[theirs] += 2 * zero.reshape(offered.shape).sum(axis=0, dtype=kind)
        return np.asarray(sums, kind).reshape(words.shape)

    def within_cuts(self, distances: Bytes) -> Bits:
        """From shares of distances modulo 32, XOR shares of whether each is within each cut.

        A 1-of-32 OT (Naor and Pinkas 1999): the helper tabulates the answers for every share that
        the index server may hold, and flips them by fresh bits, which are its own shares.
        """
        own, count = (distances % _DISTANCES).astype(np.uint32), len(distances)
        ots, shape = DISTANCE_BITS * count, (count, len(CUTS))
        self._expect(ots * self.leads, ots * (not self.leads))
        if self.leads:
            choices = split_bits(own, DISTANCE_BITS).reshape(-1)
            pads = self._receiver.random_ots(choices, np.uint64, 2, "level")
            return _read_cuts(self.link.receive(np.uint32, shape, "level"), pads, own)
        zero, one = self._sender.random_ots(ots, np.uint64, 2, "level")
        shares = random_bits(self._entropy, count * len(CUTS)).reshape(shape)
        self.link.send(_offer_cuts(_WITHIN[..., 0].take(own, axis=0), shares, zero, one), "level")
        return shares

    def multiply(self, bits: Bits, values: Halfwords, phase: str) -> Halfwords:
        """Each additively shared value where its XOR-shared bit is set, and otherwise zero.

        With this party's bit b and the peer's a, (a ^ b) * v = b * v + a * (1 - 2b) * v.
        """
        own, flat = bits.reshape(-1), values.reshape(-1)
        pads, zero, one = (p[:, 0] for p in self._both_ways(own, own.size, np.uint16, 1, phase))
        kept = own * flat
        self.link.send(zero - one + flat - 2 * kept, phase)
        shares = kept - zero + pads + own * self.link.receive(np.uint16, own.shape, phase)
        return np.asarray(shares, np.uint16).reshape(values.shape)

    def select(self, bits: Bits, rows: NDArray[np.uint64], phase: str) -> NDArray[np.uint64]:
        """As `multiply`, for rows of XOR-shared words."""
        pads, zero, one = self._both_ways(bits, len(bits), np.uint64, rows.shape[1], phase)
        self.link.send(zero ^ one ^ rows, phase)
        theirs = self.link.receive(np.uint64, rows.shape, phase)
        return np.asarray(pads ^ zero ^ (rows ^ theirs) * bits[:, None], np.uint64)

    def _gains(self, different: Words, gains: Halfwords) -> Halfwords:
        """What each field earns above its last comparison level."""
        within = self.within_cuts(self.hamming(different, FIELD_BITS, np.uint8).reshape(-1))
        earned = self.multiply(within, gains.reshape(within.shape), "weigh")
        return _row_sums(earned).reshape(different.shape)

    def _both_ways(
        self, choices: Bits, offers: int, kind: type[T], words: int, phase: str
    ) -> tuple[NDArray[T], NDArray[T], NDArray[T]]:
        """The pads that this party chose, and both pads of each OT that it offers."""
        self._expect(len(choices), offers)
        pads = self._receiver.random_ots(choices, kind, words, phase)
        return pads, *self._sender.random_ots(offers, kind, words, phase)


def _nibbles(values: Bytes) -> Bytes:
    """The low four bits of each: the first half's, with the second half's above them."""
    half = -(-len(values) // 2)
    packed = values[:half] & np.uint8(15)
    packed[: len(values) - half] |= values[half:] * np.uint8(16)
    return packed


@kernel
def _row_sums(values: Halfwords) -> Halfwords:
    sums = np.zeros(len(values), np.uint16)
    for row in range(len(values)):
        for value in values[row]:
            sums[row] += value
    return sums


@kernel
def _offer_cuts(
    tables: Words, shares: Bits, zero: NDArray[np.uint64], one: NDArray[np.uint64]
) -> Words:
    """Entry j is masked by one pad of each OT: the one that a bit of j chooses."""
    count, cuts = tables.shape
    pads0, pads1, masks = zero.reshape(-1), one.reshape(-1), np.zeros(2 * count, np.uint64)
    for bit in range(DISTANCE_BITS):
        ones, first = ENTRIES_WITH_BIT[bit], 2 * count * bit
        own0, own1 = pads0[first:], pads1[first:]
        for i in range(len(masks)):
            masks[i] ^= own0[i] & ~ones | own1[i] & ones
    halves = masks.view(np.uint32)
    for n in range(count):
        for cut in range(cuts):
            tables[n, cut] ^= halves[4 * n + cut] ^ np.uint32(0xFFFFFFFF) * shares[n, cut]
    return tables


@kernel
def _read_cuts(tables: Words, pads: NDArray[np.uint64], index: Words) -> Bits:
    count, cuts = tables.shape
    flat, masks = pads.reshape(-1), np.zeros(2 * count, np.uint64)
    for bit in range(DISTANCE_BITS):
        own = flat[2 * count * bit :]
        for i in range(len(masks)):
            masks[i] ^= own[i]
    halves, entries = masks.view(np.uint32), np.empty((count, cuts), np.uint8)
    for n in range(count):
        for cut in range(cuts):
            entries[n, cut] = (tables[n, cut] ^ halves[4 * n + cut]) >> index[n] & 1
    return entries
