"""One party permutes XOR-shared bits, and the other learns nothing of the order.

The oblivious switching network of Mohassel and Sadeghian (2013), in one flight. A switch with the
setting c adds c * (upper ^ lower) to both of its wires. The router knows c, and does that to its
own share. For the masker's share it takes an OT: the masker adds a pad to both wires, and the
router gets that pad XOR c times the masker's difference. The settings never change, so these OTs
run once a connection. A wire holds one bit of each record, 64 to a word.
"""

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.engines.benes import strides
from slsi.protocol.ot.correlated import OtReceiver, OtSender
from slsi.protocol.primitives.arrays import Bits, Blocks, Bytes
from slsi.protocol.primitives.jit import kernel

Wires = NDArray[np.uint64]
"""(networks, wires, words), changed in place."""

PHASE = "permute"


def mask(ots: OtSender, q: Blocks, wires: Wires, used_bytes: int) -> None:
    layers = strides(wires.shape[1])
    q = q.reshape(len(layers), -1, 2)
    message = np.empty((*q.shape[:2], used_bytes), np.uint8)
    for layer, stride in enumerate(layers):
        zero, one = ots.pads(q[layer], wires.shape[2])
        _mask_layer(wires.reshape(-1, wires.shape[2]), stride, zero, one, message[layer])
    ots.link.send(message, PHASE)


def steer(ots: OtReceiver, t: Blocks, crossed: Bits, wires: Wires, used_bytes: int) -> None:
    layers = strides(wires.shape[1])
    t, crossed = t.reshape(len(layers), -1, 2), crossed.reshape(len(layers), -1)
    pads = [ots.pads(blocks, wires.shape[2]) for blocks in t]  # while the masker works
    message = ots.link.receive(np.uint8, (*crossed.shape, used_bytes), PHASE)
    flat = wires.reshape(-1, wires.shape[2])
    for layer, stride in enumerate(layers):
        _steer_layer(flat, stride, crossed[layer], pads[layer], message[layer])


@kernel
def _mask_layer(wires: Wires, stride: int, zero: Wires, one: Wires, message: Bytes) -> None:
    for switch in range(len(zero)):
        upper = switch + (switch & -stride)
        for w in range(wires.shape[1]):
            pad = zero[switch, w]
            correction = pad ^ one[switch, w] ^ wires[upper, w] ^ wires[upper + stride, w]
            for byte in range(8 * w, min(8 * w + 8, message.shape[1])):
                message[switch, byte] = correction >> np.uint64(8 * (byte % 8))
            wires[upper, w] ^= pad
            wires[upper + stride, w] ^= pad


@kernel
def _steer_layer(wires: Wires, stride: int, crossed: Bits, pads: Wires, message: Bytes) -> None:
    for switch in range(len(crossed)):
        upper = switch + (switch & -stride)
        chosen = np.uint64(0) - np.uint64(crossed[switch])
        for w in range(wires.shape[1]):
            difference = wires[upper, w] ^ wires[upper + stride, w]
            for byte in range(8 * w, min(8 * w + 8, message.shape[1])):
                difference ^= np.uint64(message[switch, byte]) << np.uint64(8 * (byte % 8))
            change = pads[switch, w] ^ difference & chosen
            wires[upper, w] ^= change
            wires[upper + stride, w] ^= change
