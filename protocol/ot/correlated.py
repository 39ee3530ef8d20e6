"""Correlated OTs on chosen bits, from a stock of random ones, and the pads that they give.

The receiver turns a random bit u into its choice c by sending c ^ u (Beaver 1995). It then holds
t = q ^ c * delta, so of the sender's two pads H(q) and H(q ^ delta) it can compute the chosen one
and no other. Hashing the same OTs again, under new tweaks, gives new pads for the same choices.

The two ends must make the same calls, with the same sizes, in the same order.
"""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.link import STOCK, Link
from slsi.protocol.ot.methods import SOFTSPOKEN, Method, Receiver, Sender
from slsi.protocol.ot.softspoken import GRAIN, MOST
from slsi.protocol.primitives.aes import TweakableHash
from slsi.protocol.primitives.arrays import Bits, Blocks, Entropy
from slsi.protocol.primitives.jit import kernel

T = TypeVar("T", bound=np.unsignedinteger[Any])
PIECE = 1 << 16


class _Stock:
    """Random OTs waiting in reused arrays. Each is handed out once."""

    def __init__(
        self, link: Link, method: Method, extension: Receiver | Sender, *arrays: NDArray[Any]
    ) -> None:
        self.link = link
        self.hash = TweakableHash(extension.run_name)
        self._extension, self._wire_bits = extension, method.wire_bits
        self._speaks = method.sender_speaks == isinstance(extension, method.sender)
        self._arrays = list(arrays)
        self._start = self._end = self._spent = 0

    @property
    def aes_blocks(self) -> int:
        return self._extension.aes_blocks + self.hash.aes_blocks

    @property
    def in_stock(self) -> int:
        return self._end - self._start

    @property
    def spent(self) -> int:
        return self._spent

    def prepare(self, count: int) -> None:
        """Have at least `count` OTs in stock."""
        left = self.in_stock
        if left >= count:
            return
        end = left + -(-(count - left) // GRAIN) * GRAIN
        for i, old in enumerate(self._arrays):
            new = old if end <= len(old) else np.empty((end + GRAIN, *old.shape[1:]), old.dtype)
            new[:left] = old[self._start : self._end]
            self._arrays[i] = new
        self._start, self._end = 0, left
        while self._end < end:
            stop = min(self._end + MOST, end)
            self._extension.extend(*(array[self._end : stop] for array in self._arrays))
            self._end = stop

    def _take(self, count: int, phase: str) -> list[NDArray[Any]]:
        self.prepare(count)
        books = self.link.traffic.sent if self._speaks else self.link.traffic.received
        before = self.link.traffic.ots[self._speaks]  # so that no earlier work sways the rounding
        cost = int((before + count) * self._wire_bits / 8) - int(before * self._wire_bits / 8)
        self.link.traffic.ots[self._speaks] += count
        books[STOCK] -= cost
        books[phase] += cost
        self._spent += count
        self._start += count
        return [array[self._start - count : self._start] for array in self._arrays]


class OtReceiver(_Stock):
    def __init__(self, link: Link, entropy: Entropy, method: Method = SOFTSPOKEN) -> None:
        extension = method.receiver(link, entropy)
        super().__init__(
            link, method, extension, np.empty((0, 2), np.uint64), np.empty(0, np.uint8)
        )

    def choose(self, choices: Bits, phase: str) -> Blocks:
        """One block t for each choice, flattened. The next call overwrites them."""
        t, u = self._take(choices.size, phase)
        self.link.send_bits(choices.reshape(-1) ^ u, phase)
        return t

    def pads(self, t: Blocks, words: int) -> NDArray[np.uint64]:
        """The chosen pad of each OT, never seen before."""
        return self.hash(t, self.hash.tweaks(len(t)), words)

    def random_ots(self, choices: Bits, kind: type[T], words: int, phase: str) -> NDArray[T]:
        """`choose` and `pads` in one, a piece at a time, so that the blocks stay in the cache."""
        pads = np.empty((len(choices), words), kind)
        for start in range(0, len(choices), PIECE):
            t = self.choose(choices[start : start + PIECE], phase)
            self.hash.into(pads[start : start + PIECE], t, self.hash.tweaks(len(t)))
        return pads


class OtSender(_Stock):
    def __init__(self, link: Link, entropy: Entropy, method: Method = SOFTSPOKEN) -> None:
        extension = method.sender(link, entropy)
        super().__init__(link, method, extension, np.empty((0, 2), np.uint64))
        self.delta = extension.delta

    def offer(self, count: int, phase: str) -> Blocks:
        """One block q for each of the peer's choices. The next call overwrites them."""
        q, swapped = self.offer_swapped(count, phase)
        add_delta(q, swapped, self.delta)
        return q

    def offer_swapped(self, count: int, phase: str) -> tuple[Blocks, Bits]:
        """As `offer`, less a pass over the blocks: where the bit is set, the pads change places."""
        (q,) = self._take(count, phase)
        return q, self.link.receive_bits((count,), phase)

    def pads(self, q: Blocks, words: int) -> tuple[NDArray[np.uint64], NDArray[np.uint64]]:
        """The pads of each OT for the choices 0 and 1, never seen before."""
        tweak = self.hash.tweaks(len(q))
        return self.hash(q, tweak, words), self.hash(q, tweak, words, self.delta)

    def random_ots(
        self, count: int, kind: type[T], words: int, phase: str
    ) -> tuple[NDArray[T], NDArray[T]]:
        """The other end of `OtReceiver.random_ots`: the pads for the choices 0 and 1."""
        zero, one = np.empty((2, count, words), kind)
        for start in range(0, count, PIECE):
            first, second = zero[start : start + PIECE], one[start : start + PIECE]
            q, swapped = self.offer_swapped(len(first), phase)
            tweak = self.hash.tweaks(len(q))
            self.hash.into(first, q, tweak)
            self.hash.into(second, q, tweak, self.delta)
            _swap(first, second, swapped)
        return zero, one


@kernel
def _swap(first: NDArray[T], second: NDArray[T], where: Bits) -> None:
    a, b, words = first.reshape(-1), second.reshape(-1), first.shape[1]
    if words == 1:  # the common case, in a loop that the compiler can vectorise
        for i in range(len(where)):
            change = (a[i] ^ b[i]) * where[i]
            a[i] ^= change
            b[i] ^= change
        return
    for i in range(len(where)):
        for at in range(i * words, (i + 1) * words):
            change = (a[at] ^ b[at]) * where[i]
            a[at] ^= change
            b[at] ^= change


@kernel
def add_delta(blocks: Blocks, where: Bits, delta: Blocks) -> None:
    """XOR `delta` into the blocks whose bit is set."""
    flat, low, high = blocks.reshape(-1), delta[0], delta[1]
    for i in range(len(where)):
        mask = np.uint64(0) - np.uint64(where[i])
        flat[2 * i] ^= low & mask
        flat[2 * i + 1] ^= high & mask
