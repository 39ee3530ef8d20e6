"""Random 1-of-2 OT from Diffie-Hellman: Chou and Orlandi (2015), on Ed25519's prime-order group.

    sender                         receiver, with choice c
    A = aG               ------>
                         <------   B = bG + cA
    key 0 = H(aB)                  key c = H(bA)
    key 1 = H(aB - aA)

B is uniform whatever c is. The other key needs a*a*G, which is a Diffie-Hellman problem.
"""

import hashlib

import numpy as np
from nacl import bindings as sodium

from slsi.protocol.errors import ProtocolError
from slsi.protocol.link import SETUP, Link
from slsi.protocol.primitives.aes import BLOCK_BYTES
from slsi.protocol.primitives.arrays import Bits, Entropy

POINT_BYTES = 32


def send_random(
    link: Link, count: int, entropy: Entropy
) -> tuple[list[tuple[bytes, bytes]], bytes]:
    """Both keys of `count` OTs, and the public point A, which names this run."""
    a = _scalar(entropy)
    point_a = sodium.crypto_scalarmult_ed25519_base_noclamp(a)
    link.send(np.frombuffer(point_a, np.uint8), SETUP)
    shift = sodium.crypto_scalarmult_ed25519_noclamp(a, point_a)
    keys = []
    for i, point_b in enumerate(_receive_points(link, count)):
        zero = sodium.crypto_scalarmult_ed25519_noclamp(a, point_b)
        one = sodium.crypto_core_ed25519_sub(zero, shift)
        keys.append((_key(i, point_a, point_b, zero), _key(i, point_a, point_b, one)))
    return keys, point_a


def receive_random(link: Link, choices: Bits, entropy: Entropy) -> tuple[list[bytes], bytes]:
    """The chosen key of each OT, and the public point A."""
    (point_a,) = _receive_points(link, 1)
    scalars = [_scalar(entropy) for _ in choices]
    points = []
    for b, choice in zip(scalars, choices, strict=True):
        blind = sodium.crypto_scalarmult_ed25519_base_noclamp(b)
        points.append((blind, sodium.crypto_core_ed25519_add(blind, point_a))[choice])
    link.send(np.frombuffer(b"".join(points), np.uint8), SETUP)
    keys = [
        _key(i, point_a, point_b, sodium.crypto_scalarmult_ed25519_noclamp(b, point_a))
        for i, (b, point_b) in enumerate(zip(scalars, points, strict=True))
    ]
    return keys, point_a


def _scalar(entropy: Entropy) -> bytes:
    return sodium.crypto_core_ed25519_scalar_reduce(entropy(64))


def _receive_points(link: Link, count: int) -> list[bytes]:
    points = [row.tobytes() for row in link.receive(np.uint8, (count, POINT_BYTES), SETUP)]
    if not all(map(sodium.crypto_core_ed25519_is_valid_point, points)):
        raise ProtocolError("the peer sent a point outside the prime-order group")
    return points


def _key(index: int, point_a: bytes, point_b: bytes, shared: bytes) -> bytes:
    transcript = b"slsi/v1/base-ot/" + index.to_bytes(4, "little") + point_a + point_b + shared
    return hashlib.sha256(transcript).digest()[:BLOCK_BYTES]
