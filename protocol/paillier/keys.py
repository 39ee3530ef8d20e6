"""Paillier keys from phe, with the checks that it leaves out, and ciphertexts on a link.

A ciphertext of m is (1 + m n) r**n mod n**2. The mask r**n is nearly all of the cost and does not
depend on m, so a party can make its masks ahead. Each is uniform, and used once.
"""

import operator
import os
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, TypeAlias

import gmpy2
import phe

from slsi.protocol.errors import InputError, ProtocolError
from slsi.protocol.link import Link
from slsi.protocol.paillier import modulus
from slsi.protocol.primitives.arrays import Entropy, byte_length

Ciphertext: TypeAlias = Any
"""A `gmpy2.mpz`."""

SECURE_BITS, LEAST_BITS, MOST_BITS = 2048, 128, 8192
_PROVEN = b"\0"  # starts a key with its proof. A bare n is odd, so it never starts so


def check_key_bits(bits: int, insecure: bool) -> None:
    if not LEAST_BITS <= bits <= MOST_BITS or bits % 2:  # phe never finds a key of odd length
        raise InputError(
            f"a Paillier key has an even number of bits from {LEAST_BITS} to {MOST_BITS}, "
            f"not {bits}; use {SECURE_BITS}"
        )
    if bits < SECURE_BITS and not insecure:
        raise InputError(
            f"a Paillier key of {bits} bits is too short; use {SECURE_BITS} or more, or, for a "
            "test, set insecure"
        )


def random_below(bound: int, entropy: Entropy) -> int:
    """Within 2**-128 of uniform."""
    return int(int.from_bytes(entropy(byte_length(bound.bit_length()) + 16), "little") % bound)


def _integer(value: int) -> int:
    try:
        return operator.index(value)
    except TypeError:
        raise InputError(
            f"Paillier takes integers, not {type(value).__name__}; scale and round the value first"
        ) from None


def has_proof(frame: bytes) -> bool:
    return len(_key_and_roots(frame)) > 1


def _key_and_roots(frame: bytes) -> list[int]:
    if not frame.startswith(_PROVEN):
        return [int.from_bytes(frame, "little")]
    width, rest = divmod(len(frame) - 1, 1 + modulus.ROOTS)
    if rest or not width:
        raise ProtocolError("the client's key is refused: it and its proof have the wrong length")
    return [int.from_bytes(frame[at : at + width], "little") for at in range(1, len(frame), width)]


class PublicKey:
    """What the server can do under the client's key."""

    def __init__(self, n: int, entropy: Entropy = os.urandom) -> None:
        self.n, self.square, self.bits = gmpy2.mpz(n), gmpy2.mpz(n) ** 2, n.bit_length()
        self._width = byte_length(2 * self.bits)
        self._entropy = entropy
        self._masks: list[Ciphertext] = []

    @staticmethod
    def parse(
        frame: bytes, insecure: bool, entropy: Entropy = os.urandom, *, unproven: bool = False
    ) -> "PublicKey":
        """Another party's key. With `unproven`, it may come without its proof."""
        n, *roots = _key_and_roots(frame)
        try:
            check_key_bits(n.bit_length(), insecure)
        except InputError as error:
            raise ProtocolError(f"the client's key is refused: {error}") from None
        if gmpy2.gcd(n, modulus.SMALL_PRIMES) != 1 or gmpy2.is_power(n) or gmpy2.is_prime(n, 1):
            raise ProtocolError("the client's key is not a product of two large, distinct primes")
        if not roots and not unproven:
            raise ProtocolError(
                "the client's key comes with no proof that it is well formed; upgrade the client's "
                "slsi, or start the server with unproven_keys=True"
            )
        if roots and not modulus.is_proof(n, roots):
            raise ProtocolError("the client's key fails its proof that gcd(n, phi(n)) = 1")
        return PublicKey(n, entropy)

    def to_bytes(self) -> bytes:
        return int(self.n).to_bytes(byte_length(self.bits), "little")

    def prepare(self, count: int) -> None:
        """Have at least `count` masks ready."""
        while len(self._masks) < count:
            self._masks.append(self._new_mask())

    def encrypt(self, plaintext: int) -> Ciphertext:
        """A negative number stands for its residue modulo n."""
        plaintext = _integer(plaintext)
        self.prepare(1)
        return self.add(self._masks.pop(), plaintext)

    def add(self, ciphertext: Ciphertext, plaintext: int) -> Ciphertext:
        """Adds no randomness. The extra n makes the factor as long for a 0 as for a 1."""
        return ciphertext * (1 + (_integer(plaintext) % self.n + self.n) * self.n) % self.square

    def rerandomise(self, ciphertext: Ciphertext) -> Ciphertext:
        """The same plaintext, with no trace of how it was computed."""
        return ciphertext * self.encrypt(0) % self.square

    def send(self, link: Link, ciphertexts: Iterable[Ciphertext], phase: str) -> None:
        """One a frame, all of one length, so that the peer works while the rest are made."""
        for ciphertext in ciphertexts:
            link.send_frame(int(ciphertext).to_bytes(self._width, "little"), phase)

    def receive(self, link: Link, count: int, phase: str) -> Iterator[Ciphertext]:
        for _ in range(count):
            frame = link.receive_frame(phase)
            if len(frame) != self._width:
                raise ProtocolError(
                    f"a ciphertext of the {phase} has {len(frame)} bytes, not {self._width}"
                )
            ciphertext = gmpy2.mpz(int.from_bytes(frame, "little"))
            if ciphertext >= self.square or gmpy2.gcd(ciphertext, self.n) != 1:
                raise ProtocolError(f"a number in the {phase} is no ciphertext under this key")
            yield ciphertext

    def _new_mask(self) -> Ciphertext:
        return gmpy2.powmod(self._random_unit(self.n), self.n, self.square)

    def _random_unit(self, bound: int) -> int:
        while gmpy2.gcd(unit := random_below(bound, self._entropy), bound) != 1:
            pass
        return unit


class PrivateKey(PublicKey):
    """The client's key. Knowing the primes, it makes masks about three times as fast."""

    def __init__(self, secret: phe.PaillierPrivateKey, entropy: Entropy = os.urandom) -> None:
        super().__init__(secret.public_key.n, entropy)
        self._secret = secret
        self._lift = gmpy2.invert(secret.psquare, secret.qsquare)

    @staticmethod
    def generate(bits: int = SECURE_BITS, *, insecure: bool = False) -> "PrivateKey":
        check_key_bits(bits, insecure)
        return PrivateKey(phe.generate_paillier_keypair(n_length=bits)[1])

    @cached_property
    def proven(self) -> bytes:
        """The public key and its proof, for `parse`."""
        n, phi = int(self.n), (self._secret.p - 1) * (self._secret.q - 1)
        numbers, width = (n, *modulus.prove(n, phi)), byte_length(self.bits)
        return _PROVEN + b"".join(number.to_bytes(width, "little") for number in numbers)

    def decrypt(self, ciphertext: Ciphertext) -> int:
        """From 0 to n - 1."""
        return int(self._secret.raw_decrypt(_integer(ciphertext)))

    def _new_mask(self) -> Ciphertext:
        """Modulo p**2, the n-th powers are the p-th powers, and r**p depends only on r mod p."""
        secret = self._secret
        at_p = gmpy2.powmod(self._random_unit(secret.p), secret.p, secret.psquare)
        at_q = gmpy2.powmod(self._random_unit(secret.q), secret.q, secret.qsquare)
        return at_p + (at_q - at_p) * self._lift % secret.qsquare * secret.psquare
