"""A proof that gcd(n, phi(n)) = 1, without which re-randomising hides only part of a ciphertext.

It is the n-th roots modulo n of numbers hashed from n. If a prime p divides both n and phi(n), at
most one unit in p has such a root. The verifier has ruled out every p under 2**16 by division, so
a false proof passes with a chance under 2**-128 for each n tried.
"""

import hashlib

import gmpy2

from slsi.protocol.primitives.arrays import byte_length

SMALL_PRIMES = gmpy2.primorial(1 << 16)
ROOTS = 8
_LABEL = b"slsi/v1/paillier/modulus/"


def prove(n: int, phi: int) -> list[int]:
    exponent = gmpy2.invert(n, phi)
    return [int(gmpy2.powmod(value, exponent, n)) for value in hashed_values(n)]


def is_proof(n: int, roots: list[int]) -> bool:
    if len(roots) != ROOTS or gmpy2.gcd(n, SMALL_PRIMES) != 1:
        return False
    return all(
        gmpy2.gcd(root, n) == 1 and gmpy2.powmod(root, n, n) == value
        for root, value in zip(roots, hashed_values(n), strict=True)
    )


def hashed_values(n: int) -> list[int]:
    """Each within 2**-128 of uniform modulo n."""
    width = byte_length(n.bit_length())
    streams = (
        hashlib.shake_256(_LABEL + bytes([place]) + n.to_bytes(width, "little"))
        for place in range(ROOTS)
    )
    return [int.from_bytes(stream.digest(width + 16), "little") % n for stream in streams]
