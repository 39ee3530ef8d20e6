"""All-but-one OT from a GGM tree: 2**depth seeds, of which the receiver misses the one it names.

Each level costs one base OT. The sender masks the XOR of all left children with one key and of
all right children with the other. The receiver opens the side that leads away from its hole, and
that gives the one child it could not derive. Bit `level` of a leaf's number is its turn there.
"""

import hashlib
from collections.abc import Sequence
from functools import reduce

from slsi.protocol.primitives.aes import BLOCK_BYTES


def grow(keys: Sequence[tuple[bytes, bytes]]) -> tuple[list[bytes], bytes]:
    """Every leaf, and the message from which the receiver gets all but one."""
    nodes, message = list(keys[0]), b""
    for masks in keys[1:]:
        sides = [[_child(node, side) for node in nodes] for side in (0, 1)]
        message += b"".join(
            reduce(_xor, children, mask) for children, mask in zip(sides, masks, strict=True)
        )
        nodes = sides[0] + sides[1]
    return nodes, message


def regrow(keys: Sequence[bytes], hole: int, message: bytes) -> dict[int, bytes]:
    """Every leaf but `hole`. `keys[level]` was chosen with the complement of that bit of `hole`."""
    nodes = {~hole & 1: keys[0]}
    for level in range(1, len(keys)):
        away = ~hole >> level & 1
        start = (2 * (level - 1) + away) * BLOCK_BYTES
        masked_sum = _xor(message[start : start + BLOCK_BYTES], keys[level])
        sibling = reduce(_xor, (_child(node, away) for node in nodes.values()), masked_sum)
        nodes = {
            number | side << level: _child(node, side)
            for number, node in nodes.items()
            for side in (0, 1)
        }
        nodes[hole % (1 << level) | away << level] = sibling
    return nodes


def _child(node: bytes, side: int) -> bytes:
    return hashlib.sha256(b"slsi/v1/ggm/" + bytes([side]) + node).digest()[:BLOCK_BYTES]


def _xor(a: bytes, b: bytes) -> bytes:
    return (int.from_bytes(a) ^ int.from_bytes(b)).to_bytes(BLOCK_BYTES)
