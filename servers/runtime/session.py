"""One connection between the servers, with the two ends' steps side by side."""

import hashlib
import logging
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from slsi.proto.identity.terms import Terms
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.wire.codec import parse
from slsi.protocol.engines import ENGINES
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ClusterError, ProtocolError, UnavailableError
from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.keys import Key
from slsi.protocol.link import SETUP, Channel, Link, Traffic
from slsi.protocol.ot.base import POINT_BYTES
from slsi.protocol.ot.methods import DEFAULT, FIXED_CODE, METHODS, SILENT
from slsi.protocol.primitives.arrays import Bytes, Codes

WIRE_VERSION = 1
CONTROL = "control"
NEW_OTS = "new base OTs"
_STOCK_OTS = 1 << 17

log = logging.getLogger(__name__)


class Witnessed:
    """A channel that logs a digest of the public point with which this server opens its base OTs.

    Each OT key, and the key under which tweaks are counted, is a hash of one such point. So the
    logs show, without a secret, whether a connection ever went back to an earlier one's keys.
    """

    def __init__(self, channel: Channel) -> None:
        self._channel, self._seen = channel, False

    def send(self, frame: bytes) -> None:
        if not self._seen and len(frame) == POINT_BYTES:
            self._seen = True
            log.info(NEW_OTS, extra={"fields": {"run": hashlib.sha256(frame).hexdigest()[:16]}})
        self._channel.send(frame)

    def receive(self) -> bytes:
        return self._channel.receive()


class Placed(Link, ABC):
    """A link that carries only orders and answers. A pair of workers does the two-party work."""

    setup: tuple[int, int]

    @abstractmethod
    def work(self, *shares: Any) -> Any:
        """The result of `work`, in the session at this operator's worker."""


def greet(role: Role, terms: Terms, link: Link, ot: str) -> str:
    """Check that the two agree, and return the index server's `ot`, as both can run it."""
    ots = [ot] if role is Role.INDEX else METHODS
    hello = pb.Hello(version=WIRE_VERSION, terms=terms.text, ots=ots, draws_codes=True)
    link.send_frame(hello.SerializeToString(), SETUP)
    theirs = parse(pb.Hello, link.receive_frame(SETUP))
    if theirs.version != WIRE_VERSION:
        raise ClusterError(
            f"the servers speak wire versions {WIRE_VERSION} and {theirs.version}; "
            "install the same slsi on both"
        )
    other = Role.HELPER if role is Role.INDEX else Role.INDEX
    terms.check(theirs.terms, f"{role} server", f"{other} server")
    named = list(theirs.ots) or [DEFAULT]
    ot, known = (ot, named) if role is Role.INDEX else (named[0], list(METHODS))
    if ot not in known:
        raise ClusterError(
            f"the helper does not know the OT method {ot!r:.40}; upgrade slsi there, or start the "
            f"index server with --ot {DEFAULT}"
        )
    return FIXED_CODE if METHODS[ot] is SILENT and not theirs.draws_codes else ot


def take_setup(link: Link) -> tuple[int, int]:
    """The bytes sent and received so far."""
    spent = link.take_traffic()
    return spent.sent.total(), spent.received.total()


def no_share() -> UnavailableError:
    return UnavailableError(
        "the helper holds no share for this request: it expired, was used, or never came; send "
        "the request again"
    )


class Session:
    """Greets the peer, runs new base OTs and warms up. After any error, drop it."""

    def __init__(
        self,
        role: Role,
        terms: Terms,
        family: TwoPartyFamily,
        key: Key,
        link: Link,
        ot: str = DEFAULT,
    ):
        self._terms, self._family, self._link = terms, family, link
        if isinstance(link, Placed):
            self.setup = link.setup
            return
        ot = greet(role, terms, link, ot)
        self._engine = ENGINES[terms.parameters.engine](role, key, link, ot=ot)
        # The first record also pays for the OTs of the key's bits and for loading the kernels.
        self._warm_up()
        before = self._engine.ots_spent
        self._warm_up()
        self._record_ots = np.subtract(self._engine.ots_spent, before)
        self.setup = take_setup(link)

    def _warm_up(self) -> None:
        """Evaluate a record that nobody knows, and reveal nothing."""
        noise = np.frombuffer(os.urandom(self._family.record_bytes), np.uint8)
        self._family.evaluate(self._engine, noise[None])

    def order_hashes(
        self, claims: Sequence[pb.Claim], pads: Sequence[Bytes]
    ) -> tuple[list[Codes | None], Traffic]:
        """The index server's step: each claim's fingerprints, or None if the helper lacks it."""
        self._link.take_traffic()  # that of chores
        self._link.send_frame(pb.Order(claims=claims).SerializeToString(), CONTROL)
        found = parse(pb.Receipt, self._link.receive_frame(CONTROL)).found
        if len(found) != len(claims):
            raise ProtocolError("the helper's receipt does not match the order")
        kept = [pad for pad, present in zip(pads, found, strict=True) if present]
        codes = self._hash(kept)
        parts = iter([] if codes is None else np.split(codes, np.cumsum([len(p) for p in kept])))
        return [next(parts) if present else None for present in found], self._link.take_traffic()

    @property
    def has_chore(self) -> bool:
        """Whether too few OTs are in stock to hash one more record."""
        if isinstance(self._link, Placed):
            return False
        return bool(np.any(self._record_ots > self._engine.ots_in_stock))

    def do_chore(self) -> None:
        """The index server's step when it has nothing to do."""
        self._link.send_frame(pb.Order().SerializeToString(), CONTROL)
        self._stock_up()

    def close(self) -> None:
        """It holds nothing that outlasts it."""

    def await_order(self) -> pb.Order:
        return parse(pb.Order, self._link.receive_frame(CONTROL))

    def obey(self, order: pb.Order, take: Callable[[pb.Claim], Bytes | None]) -> None:
        """The helper's step, for either order."""
        if not order.claims and not isinstance(self._link, Placed):
            self._stock_up()
            return
        most = self._terms.request_rows
        if len(order.claims) > most or sum(claim.rows for claim in order.claims) > most:
            raise ProtocolError(f"the index server ordered more than {most} records at once")
        shares = [take(claim) for claim in order.claims]
        receipt = pb.Receipt(found=[share is not None for share in shares])
        self._link.send_frame(receipt.SerializeToString(), CONTROL)
        self._hash([share for share in shares if share is not None])

    def _hash(self, shares: list[Bytes]) -> Codes | None:
        return self.work(np.concatenate(shares)) if shares else None

    def work(self, shares: Bytes) -> Codes | None:
        """The two-party part of an order."""
        if isinstance(self._link, Placed):
            codes: Codes | None = self._link.work(shares)
            return codes
        return self._family.run(self._engine, shares)

    def _stock_up(self) -> None:
        """Make the OTs for as many records as one extension gives, and for one at least."""
        records = max(1, _STOCK_OTS // max(1, int(self._record_ots.max())))
        self._engine.prepare(*(records * self._record_ots).tolist())
