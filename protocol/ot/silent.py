"""Random correlated OTs that cost almost no bytes: Ferret (Yang et al. 2020), semi-honest.

As in SoftSpoken, the receiver gets a bit u and a block t, and the sender q = t ^ u * delta. Here u
is the lowest bit of t, since that of q is 0 and that of delta is 1.

Each step turns `BASE` OTs into `OUTPUTS`, and keeps the first `BASE` of those for the next step.

    noise   For each of `TREES` trees, the receiver learns every leaf but one, whose place it alone
            knows, and that one XOR delta. A node s has the children H(s) and s ^ H(s), so each
            level's nodes XOR to delta (Guo et al. 2023). The sender gives away one half's sum a
            level, under an OT, and that is all that travels.
    code    Both parties add to each leaf the same `WEIGHT` of `SECRETS` earlier OTs.

The receiver's bits are then a sparse code word plus one error a tree, which looks random by LPN
with regular noise. The sizes are emp-ot's `ferret_b10`. SoftSpoken makes the first step's OTs.
The code is public, and each step draws a new one from the connection's name.
"""

import hashlib
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.link import STOCK, Link
from slsi.protocol.ot import softspoken
from slsi.protocol.primitives.aes import BLOCK_BYTES, Prg, TweakableHash
from slsi.protocol.primitives.arrays import Bits, Blocks, Entropy
from slsi.protocol.primitives.jit import kernel

TREES, DEPTH, SECRETS, WEIGHT = 850, 10, 1 << 16, 10
OUTPUTS = TREES << DEPTH
BASE = SECRETS + TREES * DEPTH
WIRE_BITS = 8 * BLOCK_BYTES * TREES * (DEPTH - 1) / (OUTPUTS - BASE)
"""What one OT costs on the wire, on average. It goes from the sender to the receiver."""

_ONE = np.uint64(1)
_CODE_ROWS = 1 << 12  # drawn at a time, so that they stay in the processor's cache


class _Steps(ABC):
    """The outputs of one step after another. None is handed out twice."""

    def __init__(self, link: Link, run_name: bytes, base: Blocks) -> None:
        self._link, self.run_name = link, run_name
        self._hash = TweakableHash(b"silent/" + run_name)
        # One array, so that the secrets, which are read at random, lie on its huge pages.
        noise, self._secrets, _ = np.split(
            np.empty((OUTPUTS + 3 * SECRETS, 2), np.uint64), [OUTPUTS, -2 * SECRETS]
        )
        self._base, self._nodes = base, noise.reshape(1 << DEPTH, TREES, 2)
        self._next = OUTPUTS
        self._steps = 0
        self._code_rows = np.empty((_CODE_ROWS, WEIGHT), "<u2")

    @property
    def aes_blocks(self) -> int:
        return self._hash.aes_blocks

    def _fill(self, out: Blocks) -> None:
        while len(out):
            if self._next == OUTPUTS:
                self._secrets[:] = self._base[:SECRETS]
                self._grow(self._base[SECRETS:].reshape(DEPTH, TREES, 2))
                self._code = Prg(hashlib.sha256(self._code_name()).digest()[:BLOCK_BYTES])
                self._steps, self._next = self._steps + 1, 0
                self._add_code(self._base)
            part, out = out[: OUTPUTS - self._next], out[OUTPUTS - self._next :]
            self._add_code(part)

    def _code_name(self) -> bytes:
        """What the next step's code is drawn from."""
        return b"slsi/v2/silent/code" + self.run_name + self._steps.to_bytes(8, "little")

    def _add_code(self, out: Blocks) -> None:
        """Make this step's next outputs. A row of the code names the secrets that one adds up."""
        leaves = self._nodes.reshape(-1, 2)
        for start in range(0, len(out), _CODE_ROWS):
            part = out[start : start + _CODE_ROWS]
            rows = self._code_rows[: len(part)]
            self._code.fill(rows.data.cast("B"))
            _encode(leaves[self._next :], rows, self._secrets, part)
            self._next += len(part)

    @abstractmethod
    def _grow(self, ots: Blocks) -> None:
        """Make the noise, from an OT for each level of each tree."""

    def _descend(self, level: int) -> Blocks:
        """Make that level from the one above: node j has the children j and j + 2**level.

        Returns each tree's XOR of the first children, and that of the second.
        """
        count, sums = 1 << level, np.zeros((2, TREES, 2), np.uint64)
        for start in range(0, count, 32):
            parents = self._nodes[start : min(count, start + 32)]
            flat = parents.reshape(-1, 2)
            hashed = self._hash(flat, self._hash.tweaks(len(flat)), 2).reshape(len(parents), -1)
            seconds = self._nodes[count + start :].reshape(-1, 2 * TREES)
            _split(hashed, parents.reshape(hashed.shape), seconds, sums.reshape(2, -1))
        return sums


class SilentSender(_Steps):
    def __init__(self, link: Link, entropy: Entropy) -> None:
        first, q = softspoken.ExtensionSender(link, entropy), _first_blocks()
        first.extend(q)
        q[:, 0] &= ~_ONE
        super().__init__(link, first.run_name, q[:BASE])
        self.delta = first.delta

    def extend(self, q: Blocks) -> None:
        """Fill `q` with new OTs."""
        self._fill(q)

    def _grow(self, ots: Blocks) -> None:
        self._nodes[0], self._nodes[1] = ots[0], ots[0] ^ self.delta
        sums = np.array([self._descend(level)[0] for level in range(1, DEPTH)])
        self._link.send(sums ^ ots[1:], STOCK)
        self._nodes[..., 0] &= ~_ONE


class SilentReceiver(_Steps):
    def __init__(self, link: Link, entropy: Entropy) -> None:
        first, t = softspoken.ExtensionReceiver(link, entropy), _first_blocks()
        u = np.empty(len(t), np.uint8)
        first.extend(t, u)
        t[:, 0] = t[:, 0] & ~_ONE | u
        super().__init__(link, first.run_name, t[:BASE])

    def extend(self, t: Blocks, u: Bits) -> None:
        """Fill `t` and `u` with new OTs."""
        self._fill(t)
        np.bitwise_and(t[:, 0], _ONE, out=u, casting="unsafe")

    def _grow(self, ots: Blocks) -> None:
        """Each OT's bit names the half whose sum it opens, and the unknown node takes the other.

        That node holds the true one XOR delta, which is the XOR of all the rest of its level.
        """
        masked = self._link.receive(np.uint64, (DEPTH - 1, TREES, 2), STOCK)
        nodes, trees, sides = self._nodes, np.arange(TREES), (ots[..., 0] & _ONE).astype(np.intp)
        nodes[0] = nodes[1] = ots[0]
        hole = 1 - sides[0]
        for level in range(1, DEPTH):
            side, parent = sides[level], nodes[hole, trees]
            sums, sibling = self._descend(level), hole + (side << level)
            nodes[sibling, trees] ^= sums[side, trees] ^ masked[level - 1] ^ ots[level]
            hole += 1 - side << level
            nodes[hole, trees] = parent ^ nodes[sibling, trees]
        nodes[..., 0] &= ~_ONE
        nodes[hole, trees, 0] |= _ONE


class _FixedCode(_Steps):
    """One code for every step and connection, as a peer of an earlier release expects."""

    def _code_name(self) -> bytes:
        return b"slsi/v1/silent/code"


class FixedCodeSender(_FixedCode, SilentSender):
    pass


class FixedCodeReceiver(_FixedCode, SilentReceiver):
    pass


def _first_blocks() -> Blocks:
    return np.empty((-(-BASE // softspoken.GRAIN) * softspoken.GRAIN, 2), np.uint64)


@kernel
def _split(hashed: Blocks, parents: Blocks, seconds: Blocks, sums: Blocks) -> None:
    """Each parent becomes its first child."""
    for node in range(len(hashed)):
        own, first, second, left, right = (
            hashed[node],
            parents[node],
            seconds[node],
            sums[0],
            sums[1],
        )
        for i in range(len(own)):
            second[i] = first[i] ^ own[i]
        for i in range(len(own)):
            first[i] = own[i]
            left[i] ^= own[i]
            right[i] ^= second[i]


@kernel
def _encode(leaves: Blocks, code: NDArray[np.uint16], secrets: Blocks, out: Blocks) -> None:
    flat = secrets.reshape(-1)
    for i in range(len(out)):
        low, high = leaves[i, 0], leaves[i, 1]
        for j in range(WEIGHT):
            at = np.uint64(2) * np.uint64(code[i, j])
            low ^= flat[at]
            high ^= flat[at + np.uint64(1)]
        out[i, 0], out[i, 1] = low, high
