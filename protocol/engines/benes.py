"""Beneš networks: any permutation of 2**m wires, as 2m - 1 layers of two-way switches.

A layer of stride s pairs wire i with wire i + s within each run of 2s wires. The strides fall from
half the wires to 1 and rise again. A layer's switches are numbered by their lower wire, in order.
"""

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.primitives.arrays import Bits
from slsi.protocol.primitives.jit import kernel


def strides(wires: int) -> list[int]:
    rising = [1 << level for level in range(wires.bit_length() - 1)]
    return rising[:0:-1] + rising


@kernel
def route(orders: NDArray[np.int64], layers: int) -> Bits:
    """The (layers, networks, switches) settings under which output j is input `orders[:, j]`.

    Waksman's looping algorithm. Each input goes to one half of its run: the two inputs of a first
    switch must part, and so must the two that a last switch needs. Those ties form even cycles.
    """
    networks, wires = orders.shape
    crossed = np.zeros((layers, networks, wires // 2), np.uint8)
    for network in range(networks):
        order = orders[network].copy()
        for layer in range(layers // 2):
            s = wires >> (layer + 1)
            output_of, half = np.empty(wires, np.int64), np.full(wires, -1)
            for j in range(wires):
                output_of[order[j]] = j
            for start in range(wires):
                wire = start
                while half[wire] < 0:
                    half[wire], half[wire ^ s] = 0, 1
                    wire = order[output_of[wire ^ s] ^ s]
            inner = np.empty(wires, np.int64)
            for j in range(wires):
                side = half[order[j]] * s
                inner[j & ~s | side] = order[j] & ~s | side
                if not j & s:
                    switch = j // (2 * s) * s + j % s
                    crossed[layer, network, switch] = half[j]
                    crossed[layers - 1 - layer, network, switch] = half[order[j]]
            order = inner
        for switch in range(wires // 2):
            crossed[layers // 2, network, switch] = order[2 * switch] & 1
    return crossed
