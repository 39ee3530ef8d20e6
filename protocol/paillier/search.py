"""The seven steps in order, for each party. Both are taken to follow the protocol.

The server receives a public key and its proof, ciphertexts under it, and uniform curve points. How
many of each follows from the terms alone.
"""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Self, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator

from slsi.protocol.errors import InputError
from slsi.protocol.families.universal import Universal
from slsi.protocol.keys import Key
from slsi.protocol.link import Link
from slsi.protocol.model import Model
from slsi.protocol.paillier import embedding, hamming, transfer
from slsi.protocol.paillier.keys import PrivateKey, PublicKey, has_proof
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Bits, Codes, Entropy, Floats
from slsi.protocol.records.vectors import as_vectors

PUBLIC_KEY = "public key"
STEPS = {
    1: "encrypt the query",
    2: "project",
    3: "quantise, and encrypt the hash",
    4: "hash the records",
    5: "compute the distances",
    6: "decrypt the distances",
    7: "transfer the records",
}
MOST_ENTRIES = 1 << 24
"""Rows times `most_matches`. Step 7 sends 16 bytes for each."""
_MASKS_AHEAD = 64  # about as many as the server can make while the client encrypts

Watch: TypeAlias = Callable[[int], AbstractContextManager[object]]
"""Entered around a party's work on each step, by number."""


class Terms(Model):
    """All that is public."""

    parameters: Parameters
    rows: int = Field(ge=1)
    most_matches: int = Field(default=16, ge=1, le=1024)
    published: bool = False
    """As in the paper: one embedding key for all queries, which a client can recover."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not isinstance(self.parameters.family, Universal):
            raise ValueError(
                f"the Paillier search needs the family universal, not {self.parameters.family.name}"
            )
        if self.rows * self.most_matches > MOST_ENTRIES:
            raise ValueError(
                f"rows times most_matches is at most {MOST_ENTRIES:,}; lower one of them"
            )
        return self

    @property
    def family(self) -> Universal:
        return cast(Universal, self.parameters.family)

    def check_room(self, key_bits: int) -> None:
        """Refuses a key too short for one projection, the widest number that is packed."""
        embedding.projection_packing(PublicKey(1 << (key_bits - 1)), self.family)

    def check_records(self, records: Floats) -> None:
        self.family.check(records)
        if len(records) != self.rows:
            raise InputError(f"the terms say {self.rows} rows, but there are {len(records)}")

    def encode(self, query: ArrayLike) -> NDArray[np.int32]:
        """One vector in fixed point. The family refuses any that could overflow a slot."""
        return np.asarray(self.family.encode([query]).view("<i4")[0])


class Server:
    def __init__(
        self,
        terms: Terms,
        records: Floats,
        insecure: bool = False,
        entropy: Entropy = os.urandom,
        *,
        unproven_keys: bool = False,
        on_unproven: Callable[[], None] = lambda: None,
    ) -> None:
        """`on_unproven` is called for each key that is admitted without its proof."""
        self._unproven, self._on_unproven = unproven_keys, on_unproven
        self.terms, self._insecure, self._entropy = terms, insecure, entropy
        self._records = np.ascontiguousarray(as_vectors(records, terms.family.dim), "<f8")
        terms.check_records(self._records)
        self._fixed = Key.generate(1, entropy) if terms.published else None
        self._codes: Codes | None = None

    def answer(self, link: Link, watch: Watch = nullcontext) -> Key:
        """One query. Returns the embedding key that it used."""
        terms, family, entropy = self.terms, self.terms.family, self._entropy
        secret = self._fixed or Key.generate(1, entropy)
        with watch(2):
            frame = link.receive_frame(PUBLIC_KEY)
            key = PublicKey.parse(frame, self._insecure, entropy, unproven=self._unproven)
            if not has_proof(frame):
                self._on_unproven()
            packing = embedding.projection_packing(key, family)
            key.prepare(min(len(packing), _MASKS_AHEAD))
            affine = embedding.Embedding.of(family, secret)
            embedding.send_projections(link, packing, affine, None if terms.published else entropy)
        with watch(4):
            codes = self._hashes(secret)
        with watch(5):
            replies = len(hamming.distance_packing(key, terms.rows, family.bits))
            key.prepare(min(replies, _MASKS_AHEAD))
            hamming.send_distances(link, key, codes, family.bits)
        with watch(7):
            transfer.send_records(link, self._records.view(np.uint8), terms.most_matches, entropy)
        return secret

    def _hashes(self, secret: Key) -> Codes:
        codes = self._codes
        if codes is None:
            codes = self.terms.family.hash(self._records, secret)
        if self._fixed:
            self._codes = codes
        return codes


@dataclass(frozen=True)
class Answer:
    hash: Bits
    distances: NDArray[np.int64]
    """From `hash` to the hash of each of the server's rows."""
    matches: int
    """How many lie within the Hamming radius. Only the nearest `most_matches` are fetched."""
    rows: list[int]
    """Those fetched: the nearest first, then the lowest row."""
    delivery: transfer.Delivery

    def records(self) -> Floats:
        dim = (self.delivery.sealed.shape[1] - transfer.TAG_BYTES) // 8
        return np.frombuffer(b"".join(self.delivery.open()), "<f8").reshape(-1, dim)


def project(
    link: Link,
    terms: Terms,
    key: PrivateKey,
    fixed: NDArray[np.int32],
    watch: Watch = nullcontext,
    *,
    prove: bool = True,
) -> list[int]:
    """The client's half as far as the quantiser. `fixed` is from `terms.encode`."""
    packing = embedding.projection_packing(key, terms.family)
    with watch(1):
        link.send_frame(key.proven if prove else key.to_bytes(), PUBLIC_KEY)
        embedding.send_query(link, key, fixed)
    with watch(3):
        return embedding.receive_projections(link, key, packing)


def ask(
    link: Link,
    terms: Terms,
    key: PrivateKey,
    fixed: NDArray[np.int32],
    watch: Watch = nullcontext,
    entropy: Entropy = os.urandom,
    *,
    prove: bool = True,
) -> Answer:
    """The client's half. With no match it still runs step 7, where the paper stops."""
    family, most = terms.family, terms.most_matches
    projections = project(link, terms, key, fixed, watch, prove=prove)
    with watch(3):
        hashed = embedding.quantise(family, projections)
        hamming.send_hash(link, key, hashed)
    with watch(6):
        distances = hamming.receive_distances(link, key, terms.rows, family.bits)
        matches = int((distances <= terms.parameters.hamming_radius).sum())
        rows = distances.argsort(kind="stable")[: min(matches, most)].tolist()
    with watch(7):
        delivery = transfer.receive_records(link, rows, (terms.rows, 8 * family.dim), most, entropy)
    return Answer(hashed, distances, matches, rows, delivery)
