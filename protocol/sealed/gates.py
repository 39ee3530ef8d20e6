"""The two-party operations that sealed search adds to the `ot` engine.

All are one pattern. To share c * v, where one party has the bit c and the other the value v, the
second offers a pad or the pad plus v, and c chooses. Only as many bytes travel as the result needs.
"""

import numpy as np

from slsi.protocol.engines.party import Role
from slsi.protocol.engines.shares import ShareEngine
from slsi.protocol.families.sealed import SCORE_BITS
from slsi.protocol.ot.one_of_n import split_bits
from slsi.protocol.primitives.arrays import Bits, Bytes, Entropy, Words, byte_length
from slsi.protocol.primitives.jit import kernel
from slsi.protocol.primitives.mixing import Longs
from slsi.protocol.sealed.products import SHIFT

SCORE_MASK = np.uint64((1 << SCORE_BITS) - 1)
SQUARE_BITS = 40
"""Squared lengths are shared modulo 2**40. The greatest is 2**35."""
NOISE_LIMIT = 1 << (SHIFT - 2)
AT_ONCE = 1 << 16
"""The values in one call, so that their OTs stay in the cache."""


class SealedEngine(ShareEngine):
    @property
    def leads(self) -> bool:
        """Whether this is the party whose share carries a public constant."""
        return self.role is Role.INDEX

    @property
    def entropy(self) -> Entropy:
        return self._entropy

    def open(self, bits: Bits, phase: str) -> Bits:
        """The bits themselves, at both servers."""
        self.link.send_bits(bits, phase)
        return bits ^ self.link.receive_bits(bits.shape, phase)

    def with_squares(self, numbers: Words, width: int) -> tuple[Longs, Longs]:
        """From XOR-shared two's complement numbers, additive shares of them and of their squares.

        As `to_words`, the index server's bits choose, which gives x = u + v. Since
        x**2 = u**2 + 2xv - v**2 and the helper knows v, the same choices can share xv too.
        """
        bits, size = split_bits(numbers, width), byte_length(SQUARE_BITS)
        if self.leads:
            pads = self._receiver.pads(self._receiver.choose(bits, "input"), 2)
            return _take_squares(bits, pads, self._receive_low(2 * bits.size, size, "input"))
        zero, one = self._sender.pads(self._sender.offer(bits.size, "input"), 2)
        corrections, values, squares = _offer_squares(bits, zero, one)
        self._send_low(corrections, size, "input")
        return values, squares

    def bit_products(self, bits: Bits, phase: str) -> Longs:
        """Shares, modulo 2**24, of this party's bits times the peer's. Each chooses for half."""
        halves = slice(len(bits) // 2), slice(len(bits) // 2, None)
        chosen, offered = halves if self.leads else halves[::-1]
        self._expect(len(bits[chosen]), len(bits[offered]))
        t = self._receiver.choose(bits[chosen], phase)
        zero, one = self._sender.pads(self._sender.offer(len(bits[offered]), phase), 1)
        size, shares = byte_length(SCORE_BITS), np.empty(len(bits), np.uint64)
        self._send_low(zero[:, 0] - one[:, 0] + bits[offered], size, phase)
        shares[offered] = -zero[:, 0]
        shares[chosen] = self._receiver.pads(t, 1)[:, 0]
        shares[chosen] += bits[chosen] * self._receive_low(len(t), size, phase)
        return shares

    def round_exactly(self, noisy: Longs) -> Words:
        """From shares of 2**40 * s and noise under `NOISE_LIMIT`, shares of s modulo 2**24.

        With 3 * 2**38 added, the sum's bit 39 is set, whatever the noise. So the shares' top 25
        bits add up to 2s + 1, or to 2s if a carry went missing. Only then can both end in 1, and
        that product is all that halving them loses. The low bits go no further than this.
        """
        flat, offset = noisy.reshape(-1), np.uint64(3 * NOISE_LIMIT * self.leads)
        exact = np.empty(len(flat), np.uint32)
        for start in range(0, len(flat), 4 * AT_ONCE):
            top = (flat[start : start + 4 * AT_ONCE] + offset) >> (SHIFT - 1)
            carry = self.bit_products((top & 1).astype(np.uint8), "round")
            exact[start : start + len(top)] = ((top >> 1) + carry) & SCORE_MASK
        return exact.reshape(noisy.shape)

    def select(self, bits: Bits, words: Longs, place_bits: int, phase: str) -> Longs:
        """Each word where its XOR-shared bit is set, and otherwise zero.

        A word's low 24 bits are an additive share. The `place_bits` above them are an XOR share.
        """
        size = byte_length(SCORE_BITS + place_bits)
        self._expect(len(bits), len(bits))
        t = self._receiver.choose(bits, phase)
        zero, one = self._sender.pads(self._sender.offer(len(bits), phase), 1)
        self._send_low(_offer_words(bits, words, zero[:, 0], one[:, 0]), size, phase)
        pads = self._receiver.pads(t, 1)[:, 0]
        theirs = self._receive_low(len(bits), size, phase)
        return _take_words(bits, words, zero[:, 0], pads, theirs) & np.uint64(256**size - 1)

    def _send_low(self, words: Longs, size: int, phase: str) -> None:
        self.link.send(_low_bytes(words, size), phase)

    def _receive_low(self, count: int, size: int, phase: str) -> Longs:
        return _from_bytes(self.link.receive(np.uint8, (size, count), phase))


@kernel
def _low_bytes(words: Longs, size: int) -> Bytes:
    planes = np.empty((size, len(words)), np.uint8)
    for byte in range(size):
        plane, shift = planes[byte], np.uint64(8 * byte)
        for i in range(len(words)):
            plane[i] = words[i] >> shift
    return planes


@kernel
def _from_bytes(planes: Bytes) -> Longs:
    words = np.zeros(planes.shape[1], np.uint64)
    for byte in range(len(planes)):
        plane, shift = planes[byte], np.uint64(8 * byte)
        for i in range(len(words)):
            words[i] |= np.uint64(plane[i]) << shift
    return words


@kernel
def _weights(width: int) -> Longs:
    weights = np.uint64(1) << np.arange(width).astype(np.uint64)
    weights[-1] = np.uint64(0) - weights[-1]
    return weights


@kernel
def _offer_squares(bits: Bits, zero: Longs, one: Longs) -> tuple[Longs, Longs, Longs]:
    """With the peer's bit a, a ^ b = b + a * (1 - 2b). Offer that times 1, and times v."""
    width, count = bits.shape
    corrections = np.empty(2 * bits.size, np.uint64)
    v, xv = np.zeros(count, np.uint64), np.zeros(count, np.uint64)
    for i, weight in enumerate(_weights(width)):
        for n in range(count):
            v[n] += weight * (np.uint64(bits[i, n]) - zero[i * count + n, 0])
    for i, weight in enumerate(_weights(width)):
        for n in range(count):
            at, b = i * count + n, np.uint64(bits[i, n])
            sign = np.uint64(1) - b - b
            corrections[2 * at] = zero[at, 0] - one[at, 0] + sign
            corrections[2 * at + 1] = zero[at, 1] - one[at, 1] + sign * v[n]
            xv[n] += weight * (b * v[n] - zero[at, 1])
    return corrections, v, xv + xv - v * v


@kernel
def _take_squares(bits: Bits, pads: Longs, corrections: Longs) -> tuple[Longs, Longs]:
    width, count = bits.shape
    u, xv = np.zeros(count, np.uint64), np.zeros(count, np.uint64)
    for i, weight in enumerate(_weights(width)):
        for n in range(count):
            at, a = i * count + n, np.uint64(bits[i, n])
            u[n] += weight * (pads[at, 0] + a * corrections[2 * at])
            xv[n] += weight * (pads[at, 1] + a * corrections[2 * at + 1])
    return u, xv + xv + u * u


@kernel
def _offer_words(bits: Bits, words: Longs, zero: Longs, one: Longs) -> Longs:
    out = np.empty(len(bits), np.uint64)
    for i in range(len(bits)):
        signed = np.uint64(0) - words[i] if bits[i] else words[i]
        added, xored = zero[i] - one[i] + signed, zero[i] ^ one[i] ^ words[i]
        out[i] = added & SCORE_MASK | xored & ~SCORE_MASK
    return out


@kernel
def _take_words(bits: Bits, words: Longs, zero: Longs, pads: Longs, theirs: Longs) -> Longs:
    out = np.empty(len(bits), np.uint64)
    for i in range(len(bits)):
        mask = np.uint64(0) - np.uint64(bits[i])
        added = pads[i] - zero[i] + (words[i] + theirs[i] & mask)
        xored = pads[i] ^ zero[i] ^ (words[i] ^ theirs[i]) & mask
        out[i] = added & SCORE_MASK | xored & ~SCORE_MASK
    return out
