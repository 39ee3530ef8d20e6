"""One connection between sealed servers. The index server gives orders, and the helper obeys.

A block is filled by the connection that opened it, and by no other. So no slot can be sent twice
across connections, restarts or restores: whatever ends a connection closes its block for good.
"""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.wire.codec import parse
from slsi.protocol.errors import InputError, ProtocolError
from slsi.protocol.link import Link, Traffic
from slsi.protocol.primitives.aes import Prg
from slsi.protocol.primitives.arrays import Bytes, Words
from slsi.protocol.primitives.mixing import Longs
from slsi.protocol.sealed import answers, search
from slsi.protocol.sealed.answers import Answer
from slsi.protocol.sealed.bracket import MOST_TOP
from slsi.protocol.sealed.gates import SealedEngine
from slsi.protocol.sealed.inputs import admit
from slsi.protocol.sealed.labels import BLOCK, is_label
from slsi.protocol.sealed.products import SLOTS, OpenBlock, Places, Probe
from slsi.servers.runtime.session import CONTROL, greet, no_share, take_setup
from slsi.servers.sealed.ledger import Entry
from slsi.servers.sealed.side import Side
from slsi.servers.sealed.steps import Step
from slsi.servers.sealed.store import Roster

SLOTS_SENT = "slots sent"
_MOST_BLOCKS = 1 << 15  # a roster of so many takes 128 MiB

log = logging.getLogger(__name__)


class _Session:
    """The steps that both servers take alike. After an error in one, drop the session."""

    def __init__(self, side: Side, link: Link, flush: Callable[[], None]) -> None:
        self._side, self._store, self._link, self._flush = side, side.store, link, flush
        ot = greet(side.role, side.terms, link, side.ot)
        self._engine = SealedEngine(side.role, side.key, link, ot=ot)
        self._block: OpenBlock | None = None
        self.block_name = 0
        """Of the block that it fills."""
        self._warm_up()
        self.setup = take_setup(link)

    def _warm_up(self) -> None:
        """Load the kernels, on a record and scores that nobody knows."""
        family = self._side.family
        noise = np.frombuffer(os.urandom(family.record_bytes), np.uint8)[None]
        shares, _ = admit(self._engine, family, noise, True)
        Probe(self._link, self._side.public, shares, os.urandom)
        products = np.frombuffer(os.urandom(16), np.uint64).reshape(2, 1)
        search.answer(
            self._engine, family, products, np.zeros((2, 2 * BLOCK), np.uint8), 1, 1, True
        )

    def _admit(self, claim: pb.Claim, share: Bytes) -> tuple[Words, Places]:
        """The shares, and the rows that are unfit."""
        asking = claim.purpose == pb.PURPOSE_QUERY
        shares, fit = admit(self._engine, self._side.family, share, asking)
        return shares, np.flatnonzero(fit == 0)

    def _recover(self, slots: pb.Slots) -> Words:
        with self._store.reading():
            block = self._store.block(slots.block, np.array(slots.places, np.intp))
        shares = search.recover(self._engine, self._side.public, block)
        Step.RECOVERED.done()
        return shares

    def _exchange(self, fill: pb.Fill, shares: Words) -> Longs:
        """The rows that this server is to hold."""
        if fill.first == 0:
            self._block = None  # its pads are as large as a block
            self._block = OpenBlock(self._link, self._side.public, os.urandom)
            self._store.add_block(fill.block, self._block)
            self.block_name = fill.block
        if self._block is None or fill.block != self.block_name:
            raise ProtocolError("the peer named a block that this connection did not open")
        self._store.reserve(fill.block, fill.first, len(shares))
        sent = {"block": f"{fill.block:016x}", "first": fill.first, "count": len(shares)}
        log.info(SLOTS_SENT, extra={"fields": sent})
        rows = self._block.fill(fill.first, shares)
        self._flush()
        Step.SENT.done()
        return rows

    def _scan(
        self, claim: pb.Claim, shares: Words, start: Callable[[], None]
    ) -> tuple[Answer, int]:
        """Search the slots that both servers hold. Also gives how many more this one holds.

        The index server's order goes out in `start`, once its records stand still. So the helper
        cannot have erased one of them by the time that it looks at its own.
        """
        with self._store.reading():
            start()
            mine = self._store.roster()
            self._send_roster(mine)
            theirs = self._receive_roster()
            both = {
                name: np.flatnonzero(mine[name] & theirs[name]) for name in mine if name in theirs
            }
            both = {name: places for name, places in both.items() if len(places)}
            labels = self._store.labels(both)
            probe = Probe(self._link, self._side.public, shares, os.urandom)
            self._flush()
            products = probe.meet((self._store.block(*item) for item in both.items()), len(labels))
        parameters = self._side.terms.parameters
        threshold = claim.threshold if claim.HasField("threshold") else parameters.threshold
        top, scored = min(claim.top, MOST_TOP), parameters.release_scores
        half = search.answer(
            self._engine, self._side.family, products, labels, top, threshold, scored
        )
        return half, count(mine) - len(labels)

    def _send_roster(self, roster: Roster) -> None:
        self._link.send(np.array([len(roster)], np.uint32), "roster")
        self._link.send(np.array(list(roster), np.uint64), "roster")
        self._link.send_bits(np.array(list(roster.values()), np.uint8), "roster")

    def _receive_roster(self) -> Roster:
        blocks = int(self._link.receive(np.uint32, (1,), "roster")[0])
        if blocks > _MOST_BLOCKS:
            raise ProtocolError(f"the peer named more than {_MOST_BLOCKS} blocks")
        names = self._link.receive(np.uint64, (blocks,), "roster").tolist()
        live = self._link.receive_bits((blocks, SLOTS), "roster").view(np.bool_)
        return dict(zip(names, live, strict=True))


class Leader(_Session):
    in_step = True
    """False from the start of an order to its end. An error between orders spares the session."""
    _closed_block = 0

    @property
    def is_backed_up(self) -> bool:
        """Whether a backup of either server may hold a secret of the block that it fills."""
        return self.block_name == self._closed_block or self._store.is_backed_up(self.block_name)

    def take_traffic(self) -> Traffic:
        return self._link.take_traffic()

    def forget_traffic(self) -> None:
        """So that no request's cost shows other work."""
        self._link.take_traffic()

    def admit(self, claim: pb.Claim, pad: Bytes) -> Words:
        """Shares of the records whose other half the helper holds. It keeps its own."""
        with self._ordering() as order:
            order(admit=claim)
            found = any(self._receipt().found)
            admitted = self._admit(claim, pad) if found else None
        if admitted is None:
            raise no_share()
        shares, unfit = admitted
        if len(unfit):
            raise InputError(
                f"record {unfit[0]} of the request is not of the length that this cluster takes, "
                "so none of it was used; encode records as slsi's client does"
            )
        return shares

    def recover(self, block: int, places: Places) -> Words:
        """New shares of stored records. The helper keeps its own."""
        slots = pb.Slots(block=block, places=places.tolist())
        with self._ordering() as order:
            order(recover=slots)
            return self._recover(slots)

    def fill(self, block: int, first: int, shares: Words, labels: Sequence[bytes]) -> None:
        """Afterwards the helper holds the records. Here they are written, and not yet committed."""
        fill = pb.Fill(block=block, first=first, labels=labels)
        with self._ordering() as order:
            order(fill=fill)
            self._store.write(block, first, self._exchange(fill, shares))
            self._receipt()
        Step.FILLED.done()

    def scan(self, claim: pb.Claim, shares: Words) -> tuple[Answer, int]:
        """The padded answer to the next queries, and the number of records left out."""
        with self._ordering() as order:
            half, left_out = self._scan(claim, shares, lambda: order(scan=len(shares)))
            padded = answers.hand_over(self._engine, half, None)
        if padded is None:
            raise ProtocolError("the index server got no answer")
        return padded, left_out

    def tidy(self, judge: Callable[[Roster], Roster]) -> tuple[Roster, int]:
        """`judge` gets the helper's roster, and names what to erase from each block.

        Those blocks that it names, and that are then empty, are destroyed. Returns the roster,
        and the number of dropped records that the helper has yet to erase.
        """
        with self._ordering() as order:
            order(tidy=pb.Empty())
            theirs = self._receive_roster()
            self._send_roster(judge(theirs))
            unerased = self._receipt().unerased
        return theirs, unerased

    def _receipt(self) -> pb.Receipt:
        receipt = parse(pb.Receipt, self._link.receive_frame(CONTROL))
        self._closed_block = receipt.closed_block
        return receipt

    @contextmanager
    def _ordering(self) -> Iterator[Callable[..., None]]:
        def order(**step: Any) -> None:
            self._link.send_frame(pb.SealedOrder(**step).SerializeToString(), CONTROL)
            self._flush()

        self.in_step = False
        yield order
        self._flush()
        self.in_step = True


class Follower(_Session):
    """It keeps the shares of one request or move at a time, and uses each once."""

    _shares: Words = np.empty((0, 0), np.uint32)
    _claim = pb.Claim()
    _pad: Prg | None = None

    def await_order(self) -> pb.SealedOrder:
        self._flush()
        return parse(pb.SealedOrder, self._link.receive_frame(CONTROL))

    def obey(self, order: pb.SealedOrder, take: Callable[[pb.Claim], Bytes | None]) -> None:
        match order.WhichOneof("step"):
            case "admit":
                self._keep_deposit(order.admit, take(order.admit))
            case "recover" if 0 < len(order.recover.places) <= SLOTS:
                self._claim = pb.Claim(purpose=pb.PURPOSE_ENROLL)
                self._shares = self._recover(order.recover)
            case "fill" if all(map(is_label, order.fill.labels)):
                self._store_shares(order.fill)
            case "scan":
                shares = self._spend(pb.PURPOSE_QUERY, order.scan)
                half, _ = self._scan(self._claim, shares, lambda: None)
                answers.hand_over(self._engine, half, self._pad)
            case "tidy":
                self._tidy()
            case _:
                raise ProtocolError("the index server gave an order that makes no sense")

    def _keep_deposit(self, claim: pb.Claim, deposit: Bytes | None) -> None:
        """A deposit is the padded records, and then the answer key."""
        self._send_receipt(found=deposit is not None)
        self._shares, self._claim = self._shares[:0], claim
        if deposit is not None:
            share, key = np.split(deposit, [-answers.KEY_BYTES])
            shares, unfit = self._admit(claim, share.reshape(claim.rows, -1))
            if not len(unfit):
                self._shares, self._pad = shares, Prg(key.tobytes())

    def _store_shares(self, fill: pb.Fill) -> None:
        shares = self._spend(pb.PURPOSE_ENROLL, len(fill.labels))
        rows = self._exchange(fill, shares)
        with self._store.filling(fill.block, fill.first, len(rows)):
            self._store.write(fill.block, fill.first, rows)
            places = enumerate(fill.labels, fill.first)
            self._store.commit(added=[Entry(fill.block, *place) for place in places])
        self._send_receipt()

    def _spend(self, purpose: pb.Purpose, rows: int) -> Words:
        if self._claim.purpose != purpose or not 0 < rows <= len(self._shares):
            raise ProtocolError("the index server ordered work on records that were not admitted")
        shares, self._shares = self._shares[:rows], self._shares[rows:]
        return shares

    def _tidy(self) -> None:
        held = self._store.roster()
        self._send_roster(held)
        dead = self._receive_roster()
        if any(name not in held or (gone & ~held[name]).any() for name, gone in dead.items()):
            raise ProtocolError("the index server ordered a slot erased that holds no record here")
        slots = [(name, place) for name in dead for place in np.flatnonzero(dead[name]).tolist()]
        if slots:
            self._store.commit(dropped=slots)
        for name in dead:
            self._store.destroy_if_empty(name)
        self._store.scrub(wait=False)
        self._send_receipt()

    def _send_receipt(self, found: bool = True) -> None:
        """It has the deposit, or its part of an order is on its disk."""
        closed = self.block_name if self._store.is_backed_up(self.block_name) else 0
        receipt = pb.Receipt(found=[found], unerased=self._store.unerased, closed_block=closed)
        self._link.send_frame(receipt.SerializeToString(), CONTROL)


def count(roster: Roster) -> int:
    return sum(int(np.count_nonzero(live)) for live in roster.values())
