"""Random correlated OTs in bulk: SoftSpokenOT (Roy 2022), semi-honest, over the field of 16.

The sender has a secret block `delta`. Each OT gives the receiver a random bit u and a block t,
and the sender q = t ^ u * delta.

`delta` is cut into 32 digits of 4 bits. For a digit d the receiver has 16 generators r[x], and the
sender all but r[d]. They compute

    receiver:  u = XOR of all r[x]      t[b] = XOR of the r[x] with bit b of x set
    sender:                             q[b] = XOR of the r[x] with bit b of x ^ d set

so q[b] = t[b] ^ u * d[b], and the missing r[d] hides u. The receiver then sends each digit's u
XOR the first digit's, which makes all 128 rows share one u. That is 31 bits an OT, where IKNP
(digits of one bit) sends 127, for twice IKNP's AES work at the receiver.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.link import SETUP, STOCK, Link
from slsi.protocol.ot import base, punctured
from slsi.protocol.ot.transpose import ROW_WORDS, TILE_WORDS, transpose
from slsi.protocol.primitives import lanes
from slsi.protocol.primitives.aes import BLOCK_BYTES, ROUND_KEY_WORDS, block_cipher, raw, round_keys
from slsi.protocol.primitives.arrays import Bits, Blocks, Entropy, pack, random_bits, unpack
from slsi.protocol.primitives.jit import inlined, kernel

DIGIT_BITS = 4
DIGITS = 128 // DIGIT_BITS
LEAVES = 1 << DIGIT_BITS
WIRE_BITS = DIGITS - 1
"""What one OT costs on the wire."""
GRAIN = 64 * TILE_WORDS
"""One call to `extend` makes a multiple of this many OTs..."""
MOST = 64 * ROW_WORDS // GRAIN * GRAIN
"""...and no more than this."""

_TREE_MESSAGE_BYTES = 2 * (DIGIT_BITS - 1) * BLOCK_BYTES


class _Matrix:
    """The 128 rows and each digit's sum, from one party's seeds.

    Each seed keys AES in counter mode. All move in step, and so share one array of counters.
    """

    def __init__(self, seeds: list[dict[int, bytes]]) -> None:
        self._leaves = np.zeros((LEAVES, ROW_WORDS), np.uint64)
        self._generators = [
            [(block_cipher(seed), raw(self._leaves[x])) for x, seed in digit.items()]
            for digit in seeds
        ]
        self._keys = None
        if lanes.AVAILABLE:  # the sender lacks leaf 0, which is in no row
            every = [digit.get(x, bytes(BLOCK_BYTES)) for digit in seeds for x in range(LEAVES)]
            self._keys = round_keys(every).reshape(DIGITS, -1)
        self._counter = 0
        self.rows = np.empty((128, ROW_WORDS), np.uint64)
        self.sums = np.empty((DIGITS, ROW_WORDS), np.uint64)

    @property
    def aes_blocks(self) -> int:
        return self._counter * sum(map(len, self._generators))

    def refill(self, words: int) -> None:
        counters = np.zeros((words // 2, 2), ">u8")
        counters[:, 1] = np.arange(self._counter, self._counter + len(counters))
        self._counter += len(counters)
        if self._keys is not None:
            _expand(counters.view(np.uint64).reshape(-1), self._keys, self.rows, self.sums)
            return
        blocks = counters.tobytes()
        for digit, generators in enumerate(self._generators):
            for cipher, leaf in generators:
                cipher(blocks, leaf)
            _fold(self._leaves, words, self.rows[DIGIT_BITS * digit :], self.sums[digit])


class ExtensionReceiver:
    def __init__(self, link: Link, entropy: Entropy) -> None:
        self._link = link
        keys, self.run_name = base.send_random(link, 128, entropy)
        trees = [punctured.grow(keys[i : i + DIGIT_BITS]) for i in range(0, 128, DIGIT_BITS)]
        link.send(np.frombuffer(b"".join(message for _, message in trees), np.uint8), SETUP)
        self.matrix = _Matrix([dict(enumerate(leaves)) for leaves, _ in trees])

    @property
    def aes_blocks(self) -> int:
        return self.matrix.aes_blocks

    def extend(self, t: Blocks, u: Bits) -> None:
        """Fill `t` and `u` with new OTs."""
        matrix, words = self.matrix, len(t) // 64
        matrix.refill(words)
        sums = matrix.sums[:, :words]
        self._link.send(sums[1:] ^ sums[0], STOCK)
        transpose(matrix.rows, words, t)
        u[:] = unpack(sums[0].view(np.uint8), len(u))


class ExtensionSender:
    def __init__(self, link: Link, entropy: Entropy) -> None:
        self._link = link
        self._delta_bits = bits = random_bits(entropy, 128)
        bits[0] = 1  # so that delta also serves as the offset of a garbled circuit's labels
        self.delta: Blocks = pack(bits).view(np.uint64)
        keys, self.run_name = base.receive_random(link, bits ^ np.uint8(1), entropy)
        messages = link.receive(np.uint8, (DIGITS, _TREE_MESSAGE_BYTES), SETUP)
        seeds = []
        for digit, message in enumerate(messages):
            levels = slice(DIGIT_BITS * digit, DIGIT_BITS * (digit + 1))
            hole = int(pack(bits[levels])[0])
            leaves = punctured.regrow(keys[levels], hole, message.tobytes())
            seeds.append({x ^ hole: seed for x, seed in leaves.items()})
        self.matrix = _Matrix(seeds)

    @property
    def aes_blocks(self) -> int:
        return self.matrix.aes_blocks

    def extend(self, q: Blocks) -> None:
        """Fill `q` with new OTs."""
        matrix, words = self.matrix, len(q) // 64
        matrix.refill(words)
        corrections = self._link.receive(np.uint64, (DIGITS - 1, words), STOCK)
        _correct(matrix.rows, corrections, self._delta_bits)
        transpose(matrix.rows, words, q)


@kernel
def _expand(
    counters: Blocks, keys: NDArray[np.uint64], rows: NDArray[np.uint64], sums: NDArray[np.uint64]
) -> None:
    """The generators and `_fold` in one, on lanes."""
    flat, totals = rows.reshape(-1), sums.reshape(-1)
    for digit in range(DIGITS):
        own, row = keys[digit], DIGIT_BITS * digit * ROW_WORDS
        for w in range(0, len(counters), lanes.WORDS):
            blocks = lanes.load(counters, w)
            low, high, a = _expand_four(blocks, own, 0)
            b0, b1, b = _expand_four(blocks, own, 4)
            low, high = lanes.xor(low, b0), lanes.xor(high, b1)
            c0, c1, c = _expand_four(blocks, own, 8)
            low, high = lanes.xor(low, c0), lanes.xor(high, c1)
            d0, d1, d = _expand_four(blocks, own, 12)
            lanes.store(flat, row + w, lanes.xor(low, d0))
            lanes.store(flat, row + w + ROW_WORDS, lanes.xor(high, d1))
            lanes.store(flat, row + w + 2 * ROW_WORDS, lanes.xor(b, d))
            lanes.store(flat, row + w + 3 * ROW_WORDS, lanes.xor(c, d))
            lanes.store(totals, digit * ROW_WORDS + w, lanes.xor(lanes.xor(a, b), lanes.xor(c, d)))


@inlined
def _expand_four(blocks: Any, keys: NDArray[np.uint64], leaf: int) -> tuple[Any, Any, Any]:
    a = lanes.encrypt(blocks, keys, leaf * ROUND_KEY_WORDS)
    b = lanes.encrypt(blocks, keys, (leaf + 1) * ROUND_KEY_WORDS)
    c = lanes.encrypt(blocks, keys, (leaf + 2) * ROUND_KEY_WORDS)
    d = lanes.encrypt(blocks, keys, (leaf + 3) * ROUND_KEY_WORDS)
    return lanes.xor(b, d), lanes.xor(c, d), lanes.xor(lanes.xor(a, b), lanes.xor(c, d))


@kernel
def _fold(
    leaves: NDArray[np.uint64], words: int, rows: NDArray[np.uint64], total: NDArray[np.uint64]
) -> None:
    """Row b is the XOR of the leaves whose number has bit b set, and `total` that of all."""
    source, target = leaves.reshape(-1), rows.reshape(-1)
    for w in range(words):
        a0, a1, a = _fold_four(source, w)
        b0, b1, b = _fold_four(source, w + 4 * ROW_WORDS)
        c0, c1, c = _fold_four(source, w + 8 * ROW_WORDS)
        d0, d1, d = _fold_four(source, w + 12 * ROW_WORDS)
        target[w] = a0 ^ b0 ^ c0 ^ d0
        target[w + ROW_WORDS] = a1 ^ b1 ^ c1 ^ d1
        target[w + 2 * ROW_WORDS] = b ^ d
        target[w + 3 * ROW_WORDS] = c ^ d
        total[w] = a ^ b ^ c ^ d


@inlined
def _fold_four(source: NDArray[np.uint64], w: int) -> tuple[np.uint64, np.uint64, np.uint64]:
    a, b = source[w], source[w + ROW_WORDS]
    c, d = source[w + 2 * ROW_WORDS], source[w + 3 * ROW_WORDS]
    return b ^ d, c ^ d, a ^ b ^ c ^ d


@kernel
def _correct(rows: NDArray[np.uint64], corrections: NDArray[np.uint64], delta: Bits) -> None:
    for r in range(DIGIT_BITS, 128):
        row, correction = rows[r], corrections[r // DIGIT_BITS - 1]
        mask = np.uint64(0) - np.uint64(delta[r])
        for w in range(len(correction)):
            row[w] ^= correction[w] & mask
