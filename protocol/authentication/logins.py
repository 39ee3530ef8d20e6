"""Authentication and identification (Boufounos and Rane 2011, section IV-B).

A device hashes a reading, and the server looks for enrolled users within the Hamming radius.

    server      the server keeps            the device keeps            an attempt's proof
    trusted     the vector, the key         the key                     an HMAC under the key
    untrusted   the hash, a public key      the key, a signing key      an Ed25519 signature

As published there is no challenge and no proof, so whoever overhears a hash can send it again. Here
the proof covers a challenge and the whole attempt. With a trusted server the challenge also gives
each attempt an embedding key of its own. That a challenge is used once is the caller's to enforce.
"""

import hmac
import os
import struct
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self, cast

import numpy as np
from nacl.bindings import crypto_core_ed25519_is_valid_point
from nacl.exceptions import BadSignatureError
from nacl.signing import SigningKey, VerifyKey
from pydantic import StrictBool, model_validator

from slsi.protocol.errors import InputError, ProtocolError
from slsi.protocol.families.universal import Universal
from slsi.protocol.keys import Key
from slsi.protocol.model import Model
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Bytes, Entropy, Floats, hamming, pack, unpack

CHALLENGE_BYTES = 32
CREDENTIAL_BYTES = 32
_SIGNATURE_BYTES = 64
_LABEL = b"slsi/v1/authentication/"


@dataclass(frozen=True)
class Entry:
    """All that the server keeps of one user."""

    template: bytes = field(repr=False)
    """The encoded vector if the server is trusted, and else its hash."""
    credential: bytes = field(repr=False)
    """The embedding key if the server is trusted, and else the public signing key."""

    def __bytes__(self) -> bytes:
        return self.template + self.credential

    @classmethod
    def from_bytes(cls, row: bytes) -> Self:
        return cls(row[:-CREDENTIAL_BYTES], row[-CREDENTIAL_BYTES:])


@dataclass(frozen=True)
class Attempt:
    code: bytes
    claim: int | None = None
    """Who the person claims to be. With no claim, the server identifies them."""
    device: int | None = None
    """Whose key made the hash. An untrusted server is told only when there is no claim."""
    challenge: bytes = b""
    proof: bytes = b""

    def statement(self) -> bytes:
        """What the proof covers."""
        numbers = [-1 if number is None else number for number in (self.claim, self.device)]
        head = struct.pack("<qqI", *numbers, len(self.challenge))
        return _LABEL + b"attempt/" + head + self.challenge + self.code


@dataclass(frozen=True)
class Verdict:
    users: list[int]
    prover: bytes | None = field(default=None, repr=False)
    """The credential under which the attempt's proof holds, near or not."""


class Scheme(Model):
    """What is public."""

    parameters: Parameters
    trusted: StrictBool = True
    published: StrictBool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not isinstance(self.parameters.family, Universal):
            raise ValueError("authentication takes the family universal")
        return self

    @property
    def family(self) -> Universal:
        return cast(Universal, self.parameters.family)

    @property
    def shares_one_key(self) -> bool:
        """The paper's trusted server has one key for all its users."""
        return self.trusted and self.published

    @property
    def template_bytes(self) -> int:
        return self.family.record_bytes if self.trusted else self.family.code_bytes

    def vectors(self, *templates: bytes) -> Floats:
        """What a trusted server's templates hold."""
        return self.family.decode(_rows(*templates))

    def check_entry(self, entry: Entry) -> None:
        if len(entry.template) != self.template_bytes:
            raise InputError(
                f"a template takes {self.template_bytes} bytes, not {len(entry.template)}"
            )
        if len(entry.credential) != CREDENTIAL_BYTES:
            raise InputError(f"a key takes {CREDENTIAL_BYTES} bytes, not {len(entry.credential)}")
        if self.trusted:
            self.family.check(self.vectors(entry.template))
            return
        self._check_code(entry.template)
        if not crypto_core_ed25519_is_valid_point(entry.credential):
            raise InputError("the public signing key is not a valid Ed25519 point")

    def matches(self, entries: Mapping[int, Entry], attempt: Attempt) -> list[int]:
        """The paper's set G, in order. An unknown user, like a bad proof, matches nobody."""
        return self.judge(entries, attempt).users

    def judge(self, entries: Mapping[int, Entry], attempt: Attempt) -> Verdict:
        """The proof comes first, and no step depends on whether the hash is near."""
        self._check_code(attempt.code)
        users = sorted(entries) if attempt.claim is None else [attempt.claim]
        if not users or users[0] not in entries:
            return Verdict([])
        if not self.trusted:
            return self._judge_hashes(entries, users, attempt)
        holder = users[0] if self.published else attempt.device
        if holder is None or holder not in entries or attempt.claim not in (None, holder):
            return Verdict([])
        key = Key((entries[holder].credential,))
        if not self.published:
            if not hmac.compare_digest(attempt.proof, _tag(key, attempt)):
                return Verdict([])
            key = _key_for(key, attempt.challenge)
        codes = self.family.hash(self.vectors(*(entries[user].template for user in users)), key)
        prover = None if self.published else entries[holder].credential
        return Verdict(self._near(users, codes, attempt), prover)

    def _judge_hashes(
        self, entries: Mapping[int, Entry], users: list[int], attempt: Attempt
    ) -> Verdict:
        """An attempt that names neither user nor device has its signature tried on everybody."""
        prover = None
        if not self.published:
            named = [user for user in users if attempt.device in (None, user)]
            users = [user for user in named if _signed(entries[user], attempt)]
            if not users:
                return Verdict([])
            prover = entries[users[0]].credential
        codes = _rows(*(entries[user].template for user in users))
        return Verdict(self._near(users, codes, attempt), prover)

    def _near(self, users: list[int], codes: Bytes, attempt: Attempt) -> list[int]:
        near = hamming(codes, _rows(attempt.code)) <= self.parameters.hamming_radius
        return [users[row] for row in np.flatnonzero(near)]

    def _check_code(self, code: bytes) -> None:
        bits = self.family.bits
        if len(code) != self.family.code_bytes or pack(unpack(_rows(code), bits)).tobytes() != code:
            raise InputError(f"a hash has {bits} bits, in {self.family.code_bytes} bytes")


@dataclass(frozen=True)
class Device:
    """One user's secrets. It keeps no reading and no hash."""

    scheme: Scheme
    user: int
    key: Key
    signer: SigningKey | None = field(default=None, repr=False)

    @classmethod
    def generate(cls, scheme: Scheme, user: int, entropy: Entropy = os.urandom) -> Self:
        """For an untrusted server. A trusted one issues the key."""
        return cls(scheme, user, Key.generate(1, entropy), SigningKey(entropy(CREDENTIAL_BYTES)))

    def entry(self, reading: Floats) -> Entry:
        family = self.scheme.family
        if self.signer is None:
            return Entry(family.encode(reading[None]).tobytes(), self.key.shares[0])
        return Entry(family.hash(reading[None], self.key).tobytes(), bytes(self.signer.verify_key))

    def attempt(self, reading: Floats, claim: int | None, challenge: bytes = b"") -> Attempt:
        scheme = self.scheme
        if not scheme.published and len(challenge) != CHALLENGE_BYTES:
            raise ProtocolError(f"a challenge has {CHALLENGE_BYTES} bytes, not {len(challenge)}")
        fresh = scheme.trusted and not scheme.published
        key = _key_for(self.key, challenge) if fresh else self.key
        code = scheme.family.hash(reading[None], key).tobytes()
        if scheme.published:
            return Attempt(code, claim)
        device = self.user if fresh or claim is None else None
        return self.prove(Attempt(code, claim, device, challenge))

    def prove(self, attempt: Attempt) -> Attempt:
        if self.signer is None:
            return replace(attempt, proof=_tag(self.key, attempt))
        return replace(attempt, proof=self.signer.sign(attempt.statement()).signature)


def _rows(*rows: bytes) -> Bytes:
    return np.frombuffer(b"".join(rows), np.uint8).reshape(len(rows), -1)


def _key_for(key: Key, challenge: bytes) -> Key:
    return Key((hmac.digest(key.shares[0], _LABEL + b"key/" + challenge, "sha256"),))


def _tag(key: Key, attempt: Attempt) -> bytes:
    return hmac.digest(key.shares[0], attempt.statement(), "sha256")


def _signed(entry: Entry, attempt: Attempt) -> bool:
    if len(attempt.proof) != _SIGNATURE_BYTES:
        return False
    try:
        VerifyKey(entry.credential).verify(attempt.statement(), attempt.proof)
    except BadSignatureError:
        return False
    return True
