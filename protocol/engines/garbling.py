"""Yao's garbled circuits, with free XOR and half gates (Zahur, Rosulek and Evans 2015).

For each wire the garbler holds the label of 0, and the evaluator that label XOR its value times a
secret `delta`. So XOR is the XOR of labels on both sides, and the labels' lowest bits are XOR
shares of the value, as delta is odd. An AND costs two blocks.

`delta` is that of the OTs in which the evaluator chooses, so an OT is an input wire as it stands.
Gates and OTs share one hash and one counter, and no tweak is used twice. Arrays of labels end in
an axis of two words. Both sides must make the same calls on the same shapes.
"""

from typing import Protocol

import numpy as np

from slsi.protocol.ot.correlated import OtReceiver, OtSender, add_delta
from slsi.protocol.primitives.arrays import Bits, Blocks
from slsi.protocol.primitives.jit import kernel

PHASE = "garbled"
_GATES_AT_ONCE = 1 << 14


class Gates(Protocol):
    def evaluator_input(self, bits: Bits) -> Blocks:
        """Wires for the evaluator's bits. The garbler passes any bits of that shape."""

    def garbler_input(self, bits: Bits) -> Blocks:
        """Wires for the garbler's bits. The evaluator passes any bits of that shape."""

    def and_(self, a: Blocks, b: Blocks) -> Blocks: ...


def shares(labels: Blocks) -> Bits:
    return labels[..., 0].astype(np.uint8) & np.uint8(1)


class Garbler:
    def __init__(self, ots: OtSender) -> None:
        self._ots = ots

    def evaluator_input(self, bits: Bits) -> Blocks:
        return self._ots.offer(bits.size, PHASE).reshape(*bits.shape, 2).copy()

    def garbler_input(self, bits: Bits) -> Blocks:
        labels = np.zeros((*bits.shape, 2), np.uint64)
        add_delta(labels, np.ascontiguousarray(bits).reshape(-1), self._ots.delta)
        return labels

    def and_(self, a: Blocks, b: Blocks) -> Blocks:
        out, pieces = _pieces(a, b)
        for left, right, result in pieces:
            tables = np.empty((len(left), 4), np.uint64)
            hashes = *self._ots.pads(left, 2), *self._ots.pads(right, 2)
            _garble(left, right, *hashes, self._ots.delta, tables, result)
            self._ots.link.send(tables, PHASE)
        return out


class Evaluator:
    def __init__(self, ots: OtReceiver) -> None:
        self._ots = ots

    def evaluator_input(self, bits: Bits) -> Blocks:
        return self._ots.choose(bits, PHASE).reshape(*bits.shape, 2).copy()

    def garbler_input(self, bits: Bits) -> Blocks:
        """Always the zero label. Only the garbler knows which value that stands for."""
        return np.zeros((*bits.shape, 2), np.uint64)

    def and_(self, a: Blocks, b: Blocks) -> Blocks:
        out, pieces = _pieces(a, b)
        for left, right, result in pieces:
            hashes = self._ots.pads(left, 2), self._ots.pads(right, 2)
            tables = self._ots.link.receive(np.uint64, (len(left), 4), PHASE)
            _evaluate(left, right, *hashes, tables, result)
        return out


def _pieces(a: Blocks, b: Blocks) -> tuple[Blocks, list[list[Blocks]]]:
    """The output, and runs of both inputs and of it that stay in the cache."""
    a, b = (np.array(side, order="C", copy=None) for side in np.broadcast_arrays(a, b))
    out = np.empty(a.shape, np.uint64)
    flat = [array.reshape(-1, 2) for array in (a, b, out)]
    starts = range(0, len(flat[0]), _GATES_AT_ONCE)
    return out, [[array[start : start + _GATES_AT_ONCE] for array in flat] for start in starts]


@kernel
def _garble(
    a: Blocks,
    b: Blocks,
    a0: Blocks,
    a1: Blocks,
    b0: Blocks,
    b1: Blocks,
    delta: Blocks,
    tables: Blocks,
    out: Blocks,
) -> None:
    """a0 and a1 are the hashes of a's two labels. With p the lowest bit of b's label of 0, the
    first half gate gives a & p, which the garbler knows, and the second a & (b ^ p), where the
    evaluator knows b ^ p."""
    for i in range(len(a)):
        pa, pb = -(a[i, 0] & np.uint64(1)), -(b[i, 0] & np.uint64(1))
        for w in range(2):
            first = a0[i, w] ^ a1[i, w] ^ pb & delta[w]
            differ = b0[i, w] ^ b1[i, w]
            tables[i, w], tables[i, 2 + w] = first, differ ^ a[i, w]
            out[i, w] = a0[i, w] ^ pa & first ^ b0[i, w] ^ pb & differ


@kernel
def _evaluate(a: Blocks, b: Blocks, ha: Blocks, hb: Blocks, tables: Blocks, out: Blocks) -> None:
    for i in range(len(a)):
        sa, sb = -(a[i, 0] & np.uint64(1)), -(b[i, 0] & np.uint64(1))
        for w in range(2):
            out[i, w] = ha[i, w] ^ sa & tables[i, w] ^ hb[i, w] ^ sb & (tables[i, 2 + w] ^ a[i, w])
