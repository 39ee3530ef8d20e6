"""A pseudorandom generator and a tweakable hash, both from AES-128.

OpenSSL does the AES, but for the inner loops of OT on a processor that has `lanes`.
"""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import NDArray

from slsi.protocol.primitives import lanes
from slsi.protocol.primitives.arrays import Blocks, Bytes
from slsi.protocol.primitives.jit import kernel

BLOCK_BYTES = 16
ROUND_KEY_WORDS = 22
_ZEROS = memoryview(bytes(1 << 18))
_NO_OFFSET = np.zeros(2, np.uint64)
_HASH_PIECE = 8192  # blocks hashed at a time, so that the scratch arrays stay in the cache


def raw(array: NDArray[Any]) -> memoryview:
    return array.data.cast("B")


def block_cipher(key: bytes) -> Callable[[bytes | memoryview, memoryview], int]:
    """Encrypts each block of its first argument into its second, which must be a block longer."""
    return Cipher(algorithms.AES(key), modes.ECB()).encryptor().update_into


def round_keys(keys: Sequence[bytes]) -> NDArray[np.uint64]:
    """For `lanes.encrypt`, where it is available: a row of words for each key."""
    return _expanded(np.frombuffer(b"".join(keys), np.uint32).reshape(-1, 4))


class Prg:
    """The key stream of AES-CTR from a zero counter. No part of it is handed out twice."""

    def __init__(self, seed: bytes) -> None:
        self._cipher = Cipher(algorithms.AES(seed), modes.CTR(bytes(BLOCK_BYTES))).encryptor()

    def fill(self, out: memoryview) -> None:
        """Overwrite `out` with the next bytes of the stream."""
        while len(out) > len(_ZEROS):
            self._cipher.update_into(_ZEROS, out)
            out = out[len(_ZEROS) :]
        self._cipher.update_into(_ZEROS[: len(out)], out)

    def read(self, count: int) -> Bytes:
        out = np.empty(count, np.uint8)
        self.fill(out.data)
        return out


class TweakableHash:
    """H(x, i) = P(P(x) ^ i) ^ P(x), where P is AES under a public key.

    Guo, Katz, Wang and Yu (2020), section 7.4: tweakable circular correlation robust when P is a
    random permutation. The two ends of a connection each hold one, with the same `domain`, and
    step through the tweaks together. `tweaks` never hands out a tweak twice.
    """

    def __init__(self, domain: bytes) -> None:
        key = hashlib.sha256(b"slsi/v1/hash/" + domain).digest()[:BLOCK_BYTES]
        self._permute = block_cipher(key)
        self._keys = round_keys([key])[0] if lanes.AVAILABLE else None
        self._inner, self._tweaked, self._outer = np.empty((3, _HASH_PIECE + 1, 2), np.uint64)
        self._next_tweak = 0
        self.aes_blocks = 0

    def tweaks(self, count: int) -> int:
        """Reserve `count` tweaks and return the first."""
        first = self._next_tweak
        self._next_tweak += count
        return first

    def __call__(
        self, blocks: Blocks, first_tweak: int, words: int, offset: Blocks | None = None
    ) -> NDArray[np.uint64]:
        """Stretch each of `blocks`, XOR `offset`, to `words` 64-bit words under its own tweak."""
        out = np.empty((len(blocks), words), np.uint64)
        self.into(out, blocks, first_tweak, offset)
        return out

    def into(
        self, out: NDArray[Any], blocks: Blocks, first_tweak: int, offset: Blocks | None = None
    ) -> None:
        """Fill a row of `out` for each block. A row of one word may have a narrower type."""
        words = out.shape[1]
        width = -(-words // 2)
        if width > _HASH_PIECE or (words > 1 and out.itemsize < 8):
            raise ValueError(f"cannot stretch a block to {words} words")
        if len(out) != len(blocks):
            raise ValueError(f"{len(blocks)} blocks cannot fill {len(out)} rows")
        self.aes_blocks += len(blocks) * (1 + width)
        if self._keys is not None:
            shift = _NO_OFFSET if offset is None else offset
            _hash(np.ascontiguousarray(blocks).reshape(-1), shift, first_tweak, self._keys, out)
            return
        step = _HASH_PIECE // width
        inner, tweaked, outer = raw(self._inner), raw(self._tweaked), raw(self._outer)
        for start in range(0, len(blocks), step):
            piece = blocks[start : start + step]
            count = len(piece)
            if offset is not None:
                _xor_offset(piece, offset, self._outer)
                piece = self._outer[:count]
            self._permute(raw(piece), inner)
            _add_tweaks(self._inner[:count], first_tweak + start, width, self._tweaked)
            self._permute(tweaked[: count * width * BLOCK_BYTES], outer)
            _feed_forward(self._inner, self._outer, out[start : start + step])


@kernel
def _expanded(keys: NDArray[np.uint32]) -> NDArray[np.uint64]:
    """FIPS 197, section 5.2. A last round on four equal columns is the S-box, with no table."""
    schedule = np.empty((len(keys), 2 * ROUND_KEY_WORDS), np.uint32)
    scratch, zero = np.empty(lanes.WORDS, np.uint64), np.zeros(2, np.uint64)
    for n in range(len(keys)):
        words = schedule[n]
        words[:4] = keys[n]
        for at, constant in enumerate((1, 2, 4, 8, 16, 32, 64, 128, 27, 54)):
            last = words[4 * at + 3]
            scratch.view(np.uint32)[:4] = last >> 8 | last << 24
            boxed = lanes.last_round(lanes.repeat(scratch, 0), lanes.repeat(zero, 0))
            lanes.store(scratch, 0, boxed)
            word = scratch.view(np.uint32)[0] ^ constant
            for i in range(4 * at, 4 * at + 4):
                word ^= words[i]
                words[i + 4] = word
    return schedule.view(np.uint64)


@kernel
def _hash(
    blocks: Blocks, offset: Blocks, first: int, keys: NDArray[np.uint64], out: NDArray[np.uint64]
) -> None:
    """`TweakableHash` on lanes, sixteen input blocks at a time."""
    count, words = out.shape
    target, scratch = out.reshape(-1), np.zeros((4, lanes.WORDS), np.uint64)
    tail, inners, outers, steps = scratch[0], scratch[1], scratch[2], scratch[3]
    outers[::2], steps[::2] = np.arange(first, first + lanes.BLOCKS), lanes.BLOCKS
    tweaks, shift = lanes.load(outers, 0), lanes.repeat(offset, 0)
    step, paired = lanes.load(steps, 0), count // lanes.WORDS * lanes.WORDS * (words <= 2)
    for start in range(0, paired, 2 * lanes.BLOCKS):  # nearly all the work: short pads, in bulk
        a, b = lanes.load(blocks, 2 * start), lanes.load(blocks, 2 * start + lanes.WORDS)
        a, b = lanes.encrypt_both(lanes.xor(a, shift), lanes.xor(b, shift), keys, 0)
        later = lanes.add(tweaks, step)
        c, d = lanes.encrypt_both(lanes.xor(a, tweaks), lanes.xor(b, later), keys, 0)
        tweaks = lanes.add(later, step)
        if words == 1:
            lanes.store_low(target, start, lanes.xor(a, c))
            lanes.store_low(target, start + lanes.BLOCKS, lanes.xor(b, d))
        else:
            lanes.store(target, 2 * start, lanes.xor(a, c))
            lanes.store(target, 2 * start + lanes.WORDS, lanes.xor(b, d))
    for start in range(paired, count, lanes.BLOCKS):
        size = min(lanes.BLOCKS, count - start)
        if size == lanes.BLOCKS:
            given = lanes.load(blocks, 2 * start)
        else:
            for i in range(2 * size):
                tail[i] = blocks[2 * start + i]
            given = lanes.load(tail, 0)
        inner = lanes.encrypt(lanes.xor(given, shift), keys, 0)
        lanes.store(inners, 0, inner)
        lanes.store(outers, 0, lanes.xor(inner, tweaks))
        _stretch(inners, outers, keys, out[start : start + size])
        tweaks = lanes.add(tweaks, step)


@kernel
def _stretch(
    inners: Blocks, tweaked: Blocks, keys: NDArray[np.uint64], out: NDArray[np.uint64]
) -> None:
    """The second half of the hash, for up to sixteen input blocks and pads of any length."""
    words, whole = out.shape[1], out.shape[1] // lanes.WORDS * lanes.WORDS
    spare, numbers = np.zeros(lanes.WORDS, np.uint64), np.zeros(2, np.uint64)
    for at in range(0, whole, lanes.WORDS):  # sixteen output blocks of one input
        for i in range(lanes.BLOCKS):
            spare[2 * i + 1] = at // 2 + i
        for n in range(len(out)):
            outer = lanes.encrypt(
                lanes.xor(lanes.repeat(tweaked, 2 * n), lanes.load(spare, 0)), keys, 0
            )
            lanes.store(out[n], at, lanes.xor(outer, lanes.repeat(inners, 2 * n)))
    for at in range(whole, words, 2):  # one output block of sixteen inputs
        numbers[1] = at // 2
        outer = lanes.encrypt(lanes.xor(lanes.load(tweaked, 0), lanes.repeat(numbers, 0)), keys, 0)
        lanes.store(spare, 0, lanes.xor(outer, lanes.load(inners, 0)))
        for n in range(len(out)):
            out[n, at] = spare[2 * n]
            if at + 1 < words:
                out[n, at + 1] = spare[2 * n + 1]


@kernel
def _xor_offset(blocks: Blocks, offset: Blocks, out: Blocks) -> None:
    low, high = offset[0], offset[1]
    source, target = blocks.reshape(-1), out.reshape(-1)
    for i in range(len(blocks)):
        target[2 * i] = source[2 * i] ^ low
        target[2 * i + 1] = source[2 * i + 1] ^ high


@kernel
def _add_tweaks(inner: Blocks, first: int, width: int, out: Blocks) -> None:
    """The tweak's low half numbers the input block; its high half numbers the output block."""
    source, target = inner.reshape(-1), out.reshape(-1)
    if width == 1:  # the common case, in a loop that the compiler can vectorise
        for i in range(len(inner)):
            target[2 * i] = source[2 * i] ^ np.uint64(first + i)
            target[2 * i + 1] = source[2 * i + 1]
        return
    for i in range(len(inner)):
        low, high = source[2 * i] ^ np.uint64(first + i), source[2 * i + 1]
        row = target[2 * i * width : 2 * (i + 1) * width]
        for j in range(width):
            row[2 * j] = low
            row[2 * j + 1] = high ^ np.uint64(j)


@kernel
def _feed_forward(inner: Blocks, outer: Blocks, out: NDArray[np.uint64]) -> None:
    count, words = out.shape
    first, second, target = inner.reshape(-1), outer.reshape(-1), out.reshape(-1)
    if words == 1:
        for i in range(count):
            target[i] = first[2 * i] ^ second[2 * i]
        return
    stride = words + words % 2
    for i in range(count):
        low, high = first[2 * i], first[2 * i + 1]
        source, row = second[i * stride : (i + 1) * stride], out[i]
        for j in range(words):
            row[j] = source[j] ^ (high if j & 1 else low)
