"""A file's plan and secret, encrypted so that every client can read them and no server can."""

import json
import os
from dataclasses import dataclass, field

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from pydantic import Field

from slsi.clients.tables.encoding import TablePlan
from slsi.proto import limits
from slsi.proto.wire.files import Shape
from slsi.protocol.errors import InputError, ProtocolError
from slsi.protocol.keys import Key
from slsi.protocol.model import Model

VERSION = 1
_NONCE_BYTES, _TAG_BYTES = 12, 16


class _Contents(Model):
    version: int = VERSION
    secret: str = Field(pattern="^[0-9a-f]{64}$", repr=False)
    scanned: bool
    within: bool
    predicted_recall: float = Field(ge=0, le=1)
    plan: TablePlan


@dataclass(frozen=True)
class StoredFile:
    """An owner's file, as a client knows it."""

    owner: str
    shape: Shape
    secret: Key = field(repr=False)
    """Keys the file's hashes."""
    plan: TablePlan = field(repr=False)
    scanned: bool
    """Whether every query meets every row, in the place of tables."""
    within: bool
    """Whether it is arranged to meet itself, and so serves no other query."""
    predicted_recall: float

    @property
    def rows(self) -> int:
        return self.shape.rows

    @property
    def tables(self) -> int:
        return self.shape.tables

    @property
    def slots(self) -> int:
        return self.shape.slots

    def sealed(self, clients_key: Key) -> bytes:
        """Of one length, whatever the plan."""
        contents = _Contents(
            secret=self.secret.shares[0].hex(),
            scanned=self.scanned,
            within=self.within,
            predicted_recall=round(self.predicted_recall, 4),
            plan=self.plan,
        )
        text, room = contents.model_dump_json().encode(), _room()
        if len(text) > room:
            raise InputError(f"the plan of these tables is over {room:,} bytes; use fewer tables")
        nonce = os.urandom(_NONCE_BYTES)
        return nonce + _cipher(clients_key).encrypt(nonce, text.ljust(room), _bound(self.shape))

    @classmethod
    def opened(cls, owner: str, shape: Shape, sealed: bytes, clients_key: Key) -> "StoredFile":
        """Another client wrote it, so anything may be wrong with it."""
        try:
            nonce, rest = sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:]
            given = json.loads(_cipher(clients_key).decrypt(nonce, rest, _bound(shape)))
            version = given["version"]
            contents = _Contents(**given) if version == VERSION else None
        except (InvalidTag, ValueError, TypeError, KeyError, RecursionError):
            raise ProtocolError("its plan is malformed") from None
        if contents is None:
            raise ProtocolError(f"its plan has the version {version!r:.10}; upgrade slsi")
        secret = Key((bytes.fromhex(contents.secret),))
        scanned, within, recall = contents.scanned, contents.within, contents.predicted_recall
        return cls(owner, shape, secret, contents.plan, scanned, within, recall)


def _room() -> int:
    return limits.SEALED_PLAN_BYTES - _NONCE_BYTES - _TAG_BYTES


def _cipher(clients_key: Key) -> AESGCM:
    return AESGCM(clients_key.stream("tables/plans", 32).tobytes())


def _bound(shape: Shape) -> bytes:
    """A plan opens only beside the shape that it was written for."""
    return shape.name + " ".join(map(str, shape.sizes.values())).encode()
