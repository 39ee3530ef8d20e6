"""The `ot` engine: a secret bit is the XOR of a bit at each server, and tables move by OT."""

from functools import cache

import numpy as np

from slsi.protocol.engines.base import join_bits
from slsi.protocol.engines.party import PartyEngine, Role
from slsi.protocol.ot.one_of_n import (
    Choice,
    Tables,
    flip_tables,
    offer_tables,
    shift_tables,
    split_bits,
)
from slsi.protocol.primitives.arrays import Bits, Words, pack, random_bits, unpack
from slsi.protocol.primitives.jit import kernel
from slsi.protocol.primitives.mixing import Longs


class ShareEngine(PartyEngine):
    def to_bits(self, shared: Bits) -> Bits:
        return shared

    def and_each(self, condition: Bits, values: Bits) -> Bits:
        """Each party ANDs its own shares. For a cross term, it offers a pad or the pad XOR its
        values, and the peer's share of the condition chooses: one OT each way, however many values.
        """
        self._expect(condition.size, condition.size)
        t = self._receiver.choose(condition, "gates")
        words = -(-len(values) // 64)
        zero, one = self._sender.pads(self._sender.offer(condition.size, "gates"), words)
        self.link.send_bits(_planes(zero ^ one, values.shape) ^ values, "gates")
        pads = _planes(zero ^ self._receiver.pads(t, words), values.shape)
        return pads ^ condition & (values ^ self.link.receive_bits(values.shape, "gates"))

    def take_bit(self, words: Words | Longs, position: int) -> Bits:
        """The two shares' bits, XOR the carry that reaches them when the shares are added.

        The carry moves up a few bits a round. One party tabulates the carry out for each digit
        and carry share that the other may hold, and the other reads one entry. They take turns:
        whoever offers knows its new share at once, so its next choice travels with its tables.
        """
        share = words.reshape(-1)
        carry, low = np.zeros(share.size, np.uint8), 0
        widths = digit_widths(position, self.method.table_bits)
        ots = [share.size * (width + (turn > 0)) for turn, width in enumerate(widths)]
        last, other = sum(ots[::-2]), sum(ots[-2::-2])
        self._expect(*((last, other) if self.role is Role.INDEX else (other, last)))
        for turn, width in enumerate(widths):
            index = _table_index(share, low, width, carry)
            index_bits = width + (low > 0)
            reader = Role.INDEX if (len(widths) - turn) % 2 else Role.HELPER  # the index is last
            if self.role is reader:
                carry = Choice(self._receiver, index, index_bits, "sign").read()
            else:
                carry = self._offer(_carry_tables(width).take(index, axis=0), index_bits, "sign")
            low += width
        bits: Bits = (share >> position).astype(np.uint8) & np.uint8(1) ^ carry
        return bits.reshape(words.shape)

    def look_up(self, index: Bits, label: str) -> Bits:
        """The table is the XOR of one at each party.

        Each offers its own, shifted by its share of the index, and reads the other's at that share.
        """
        entry = join_bits(index)
        tables = shift_tables(self._key_tables(label, len(entry), len(index)), entry)
        self._expect(index.size, index.size)
        choice = Choice(self._receiver, entry.reshape(-1), len(index), "combine")
        mine = self._offer(tables, len(index), "combine")
        return (mine ^ choice.read()).reshape(entry.shape)

    def reveal(self, bits: Bits) -> Bits | None:
        if self.role is Role.INDEX:
            return bits ^ self.link.receive_bits(bits.shape, "reveal")
        self.link.send_bits(bits, "reveal")
        return None

    def _offer(self, tables: Tables, index_bits: int, phase: str) -> Bits:
        """Flip each whole table by a fresh random bit, which is this party's share of the entry."""
        share = random_bits(self._entropy, len(tables))
        flip_tables(tables, share)
        offer_tables(self._sender, tables, index_bits, phase)
        return share


def _planes(pads: Tables, shape: tuple[int, ...]) -> Bits:
    """The low bits of each pad, along a new first axis."""
    count, words = shape[0], pads.view(np.uint32)
    if count > 32 * words.shape[1]:
        raise ValueError(f"a pad of {32 * words.shape[1]} bits cannot mask {count} values")
    if count <= 32:
        return split_bits(words[:, 0].copy(), count).reshape(shape)
    return unpack(pads.view(np.uint8), count).T.reshape(shape)


def digit_widths(bits: int, table_bits: int = 6) -> list[int]:
    """Even digits that fit a table's index, with the carry in of all but the first."""
    if bits == 0:
        return []
    rounds = max(1, -(-(bits - 1) // (table_bits - 1)))
    each, longer = divmod(bits + rounds - 1, rounds)
    return [each + (i < longer) - (i > 0) for i in range(rounds)]


@kernel
def _table_index(share: Words | Longs, low: int, width: int, carry: Bits) -> Words:
    """The digit of `width` bits from bit `low` of each share, with its carry above it."""
    index = np.empty(len(share), np.uint32)
    by, mask = np.uint64(low), np.uint64((1 << width) - 1)
    for n in range(len(share)):
        index[n] = np.uint64(share[n]) >> by & mask | np.uint64(carry[n]) << np.uint64(width)
    return index


@cache
def _carry_tables(width: int) -> Tables:
    """A table for each (carry share, digit) of one party, indexed by the other's."""
    mine, theirs = np.arange(2 << width)[:, None], np.arange(64)
    carry_in = (mine ^ theirs) >> width & 1
    total = mine % (1 << width) + theirs % (1 << width) + carry_in
    return pack((total >> width).astype(np.uint8)).view(np.uint64)
