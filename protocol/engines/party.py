"""What the two-party engines have in common: OTs both ways, and words as additive shares.

Honest but curious parties. An engine lives as long as one connection: it runs new base OTs when
it is made, and after any error it must be thrown away.
"""

import os
from collections.abc import Callable
from enum import StrEnum
from functools import partial

import numpy as np

from slsi.protocol.engines import benes, switching
from slsi.protocol.engines.base import Engine
from slsi.protocol.keys import Key
from slsi.protocol.link import SETUP, Link
from slsi.protocol.ot.correlated import OtReceiver, OtSender
from slsi.protocol.ot.methods import AGREED, DEFAULT
from slsi.protocol.primitives.arrays import Bits, Blocks, Entropy, Words, pack, unpack


class Role(StrEnum):
    INDEX = "index"
    HELPER = "helper"


class PartyEngine(Engine):
    """One server's half. `key` is that server's seed share alone."""

    memory_factor = 1
    """What a record takes, against the `ot` engine. Batches are smaller by as much."""

    def __init__(
        self, role: Role, key: Key, link: Link, entropy: Entropy = os.urandom, ot: str = DEFAULT
    ) -> None:
        super().__init__(key)
        self.role, self.link, self._entropy = role, link, entropy
        self.method = method = AGREED[ot]
        if role is Role.INDEX:
            self._receiver = OtReceiver(link, entropy, method)
            self._sender = OtSender(link, entropy, method)
        else:
            self._sender = OtSender(link, entropy, method)
            self._receiver = OtReceiver(link, entropy, method)
        self._key_ots: dict[tuple[str, object], tuple[Bits, Blocks, Blocks]] = {}

    @property
    def ots_spent(self) -> tuple[int, int]:
        """The OTs so far in which the index server chose, and those in which the helper did."""
        spent = self._receiver.spent, self._sender.spent
        return spent if self.role is Role.INDEX else spent[::-1]

    @property
    def ots_in_stock(self) -> tuple[int, int]:
        """Those made ahead and not yet spent, in the same order."""
        left = self._receiver.in_stock, self._sender.in_stock
        return left if self.role is Role.INDEX else left[::-1]

    @property
    def aes_blocks(self) -> int:
        """This party's AES work so far, which is the floor under its time."""
        return self._receiver.aes_blocks + self._sender.aes_blocks

    def prepare(self, index_chooses: int, helper_chooses: int) -> None:
        """Make OTs ahead of need, so that the next hash only has to spend them."""
        mine, theirs = index_chooses, helper_chooses
        if self.role is Role.HELPER:
            mine, theirs = theirs, mine
        self._expect(mine, theirs)
        self._receiver.prepare(mine)
        self._sender.prepare(theirs)

    def _expect(self, mine: int, theirs: int) -> None:
        """Before any step in which both parties choose: how many OTs each will choose in.

        Where the sender speaks first, both must send before either waits. Making a whole step's
        OTs at once also spares it a wait in each of its rounds.
        """
        if self.method.sender_speaks:
            self._sender.prepare(theirs)
            self._receiver.prepare(mine)

    def to_words(self, numbers: Words, width: int) -> Words:
        """With the index server's bit a and the helper's b, a ^ b = b + a * (1 - 2b).

        The helper offers a pad, or the pad plus 1 - 2b, and a chooses: one OT an input bit.
        """
        positions = np.arange(width, dtype=np.uint32).reshape(-1, *[1] * numbers.ndim)
        bits = numbers >> positions & 1
        if self.role is Role.INDEX:
            t = self._receiver.choose(bits.astype(np.uint8), "input")
            pad = self._receiver.pads(t, 1).astype(np.uint32).reshape(bits.shape)
            shares = pad + bits * self.link.receive(np.uint32, bits.shape, "input")
        else:
            pads = self._sender.pads(self._sender.offer(bits.size, "input"), 1)
            zero, one = (pad.astype(np.uint32).reshape(bits.shape) for pad in pads)
            self.link.send(zero - one + 1 - 2 * bits, "input")
            shares = bits - zero
        shares <<= positions
        words: Words = shares[:-1].sum(axis=0, dtype=np.uint32) - shares[-1]
        return words

    def flip_signs(self, words: Words, label: str) -> Words:
        """The sign is the product of one that each party knows.

        Each party multiplies its share by its own sign, giving y, and offers a pad plus y or the
        pad minus y. The peer's sign chooses. Signs never change, so neither do these OTs.
        """
        bits, t, q = self._fixed_ots(label, len(words), partial(self._key.bits, label, len(words)))
        negative = bits.astype(np.uint32)[:, None]
        batch, pad_words = words.shape[1], -(-words.shape[1] // 2)
        y = words * (1 - 2 * negative)
        zero, one = (pad.view(np.uint32)[:, :batch] for pad in self._sender.pads(q, pad_words))
        self.link.send(zero - one - 2 * y, "projection")
        pad = self._receiver.pads(t, pad_words).view(np.uint32)[:, :batch]
        correction = self.link.receive(np.uint32, words.shape, "projection")
        flipped: Words = y - zero + pad + negative * correction
        return flipped

    def drop_zeros(self, words: Words, count: int) -> Words:
        """The shares' low bits are both zero, or add up to one carry: the helper rounds up."""
        if self.role is Role.HELPER:
            words = words + np.uint32((1 << count) - 1)
        return super().drop_zeros(words, count)

    def permute(self, shared: Bits, count: int, label: str) -> Bits:
        """The index server's permutations, then the helper's."""
        places, batch = shared.shape

        def settings() -> Bits:
            return benes.route(self._key.orders(label, count, places), len(benes.strides(places)))

        crossed, t, q = self._fixed_ots(label, (count, places), settings)
        packed = pack(shared)
        used = packed.shape[1]
        wires = np.zeros((count, places, -(-used // 8)), np.uint64)
        wires.view(np.uint8)[..., :used] = packed
        for router in Role:
            if router is self.role:
                switching.steer(self._receiver, t, crossed, wires, used)
            else:
                switching.mask(self._sender, q, wires, used)
        return unpack(wires.view(np.uint8)[..., :used].swapaxes(0, 1), batch)

    def _fixed_ots(
        self, label: str, size: object, key_bits: Callable[[], Bits]
    ) -> tuple[Bits, Blocks, Blocks]:
        """This party's key bits, the OTs that they chose, and those that the peer's bits chose."""
        if (label, size) not in self._key_ots:
            bits = key_bits()
            self._expect(bits.size, bits.size)
            t = self._receiver.choose(bits, SETUP).copy()
            self._key_ots[label, size] = bits, t, self._sender.offer(bits.size, SETUP).copy()
        return self._key_ots[label, size]
