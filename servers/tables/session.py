"""One connection between the servers of sealed tables, with the two ends' steps side by side."""

import os
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from slsi.proto.identity.terms import Terms
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.v1 import tables_pb2
from slsi.proto.wire.codec import parse
from slsi.proto.wire.files import Shape
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ClusterError, ProtocolError, SlsiError, UnavailableError
from slsi.protocol.families.tables import TableCodes, TablesFamily
from slsi.protocol.keys import Key
from slsi.protocol.link import Link, Traffic
from slsi.protocol.primitives.aes import Prg
from slsi.protocol.primitives.arrays import Bytes
from slsi.protocol.primitives.mixing import Longs
from slsi.protocol.tables import pads
from slsi.protocol.tables.comparison import SlotEngine, slots_at_once
from slsi.protocol.tables.slots import LABEL_STEP, Layout, Slots
from slsi.servers.runtime.budget import ENROLL, Budgets
from slsi.servers.runtime.session import CONTROL, Placed, greet, no_share, take_setup
from slsi.servers.tables.catalogue import ListedFile
from slsi.servers.tables.store import SlotStore

BUNDLE_BYTES = 1 << 20
"""A step sends megabytes before it waits, and gRPC's cost is by the message: this saves a fifth."""


def family_of(terms: Terms) -> TablesFamily:
    family = terms.parameters.family
    if not isinstance(family, TablesFamily):
        raise ClusterError(f"{family.name} is not a family of sealed tables")
    return family


class _End:
    """Greets the peer, runs new base OTs and warms up."""

    def __init__(self, role: Role, terms: Terms, link: Link, ot: str) -> None:
        self._parameters, self._family, self._link = terms.parameters, family_of(terms), link
        if isinstance(link, Placed):
            self.setup = link.setup
            return
        # A comparison uses no seed share, so the engine gets a key that means nothing.
        self._engine = SlotEngine(role, Key.generate(), link, ot=greet(role, terms, link, ot))
        layout = Layout(2, not isinstance(self._family, TableCodes), LABEL_STEP)
        seed = os.urandom(pads.SEED_BYTES)
        stored = pads.stored_pad(seed, layout, np.arange(2, dtype=np.uint64))
        self._engine.compare(layout, stored, pads.query_pad(seed, layout, 2), 0, True)
        self.setup = take_setup(link)

    def work(self, claim: pb.Claim, layout: Layout, stored: Slots, asked: Slots) -> Bytes:
        """The two-party part of a comparison."""
        if isinstance(self._link, Placed):
            threshold = claim.threshold if claim.HasField("threshold") else None
            half: Bytes = self._link.work(pb.Claim(threshold=threshold), layout, stored, asked)
            return half
        return pads.joined(list(self._compare(claim, layout, stored, asked)))

    def _compare(
        self, claim: pb.Claim, layout: Layout, stored: Slots, asked: Slots
    ) -> Iterator[pads.Half]:
        parameters, step = self._parameters, slots_at_once(layout)
        threshold = claim.threshold if claim.HasField("threshold") else parameters.threshold
        least = self._family.least(threshold, parameters.recall)
        for start in range(0, len(stored), step):
            own = slice(start, start + step)
            yield self._engine.compare(
                layout, stored[own], asked[own], least, parameters.release_scores
            )


def worker_session(role: Role, terms: Terms, ot: str) -> Callable[[Link], _End]:
    """A worker only compares: it gets no file's seed, no answer's key and no client's name."""
    return partial(_End, role, terms, ot=ot)


class Leader(_End):
    """The index server's end. If a step raises while it is not `in_step`, drop the connection."""

    def __init__(self, terms: Terms, link: Link, ot: str) -> None:
        super().__init__(Role.INDEX, terms, link, ot)
        self.in_step = True

    def compare(
        self, claim: pb.Claim, file: ListedFile, numbers: Longs, seed: bytes
    ) -> tuple[Bytes, Traffic]:
        """The answers, still under the helper's pad."""
        self._link.take_traffic()  # that of chores
        self._order(tables_pb2.TablesOrder(compare=claim))
        self.in_step, layout = False, file.shape.layout
        stored = pads.stored_pad(file.seed, layout, numbers)
        asked = pads.query_pad(seed, layout, len(numbers))
        own = self.work(claim, layout, stored, asked)
        padded = self._link.receive(np.uint8, own.shape, "answer")
        self.in_step = True
        answers = pads.combine(padded, own, self._parameters.release_scores)
        return answers, self._link.take_traffic()

    def keep(self, owner: str, shape: Shape) -> None:
        self.held()  # the helper heeds only the connection that asked for its files last
        self._order(
            tables_pb2.TablesOrder(keep=tables_pb2.OwnedFile(owner=owner, shape=shape.message))
        )

    def erase(self, name: bytes) -> None:
        self._order(tables_pb2.TablesOrder(erase=name))

    def held(self) -> list[tables_pb2.OwnedFile]:
        """The helper's files. One that it cannot read is `lost`, and may have no owner."""
        order = tables_pb2.TablesOrder(list=pb.Empty())
        return list(parse(tables_pb2.FileList, self._ask(order)).files)

    def _order(self, order: tables_pb2.TablesOrder) -> None:
        outcome = parse(tables_pb2.Outcome, self._ask(order))
        if outcome.failure:
            raise (UnavailableError if outcome.may_pass else ClusterError)(outcome.failure[:1000])

    def _ask(self, order: tables_pb2.TablesOrder) -> bytes:
        if not self.in_step:
            raise UnavailableError("the connection to the helper broke")
        self.in_step = False
        self._link.send_frame(order.SerializeToString(), CONTROL)
        reply = self._link.receive_frame(CONTROL)
        self.in_step = True
        return reply


class Follower(_End):
    """The helper's end. A step that it cannot take is answered, and the connection goes on."""

    def __init__(self, terms: Terms, link: Link, store: SlotStore, budgets: Budgets) -> None:
        super().__init__(Role.HELPER, terms, link, terms.parameters.ot)
        self._store, self._budgets = store, budgets

    def await_order(self) -> tables_pb2.TablesOrder:
        return parse(tables_pb2.TablesOrder, self._link.receive_frame(CONTROL))

    def obey(self, order: tables_pb2.TablesOrder, take: Callable[[pb.Claim], Bytes | None]) -> None:
        step = order.WhichOneof("step")
        if step is None:
            raise ProtocolError("the index server sent an unknown order; install the same slsi")
        if step == "list":
            self._link.send_frame(self._listing().SerializeToString(), CONTROL)
            return
        outcome, shares = tables_pb2.Outcome(), None
        try:
            if step == "compare":
                shares = self._shares(order.compare, take)
            elif step == "keep":
                self._keep(order.keep.owner, Shape.checked(order.keep.shape, self._family))
            else:
                self._store.erase(order.erase)
        except SlsiError as error:
            outcome.failure, outcome.may_pass = str(error), isinstance(error, UnavailableError)
        self._link.send_frame(outcome.SerializeToString(), CONTROL)
        if shares:
            own = self.work(order.compare, *shares[1:])
            padded = pads.pad_answers(Prg(shares[0]), own, self._parameters.release_scores)
            self._link.send(padded, "answer")

    def _shares(
        self, claim: pb.Claim, take: Callable[[pb.Claim], Bytes | None]
    ) -> tuple[bytes, Layout, Slots, Slots]:
        """The client gave this same claim to `Offer`, which checked it."""
        file = self._store.named(claim.where.file)
        if file is None or (share := take(claim)) is None:
            raise no_share()
        layout = file.shape.layout
        stored = self._store.read(file, file.shape.visited(claim.where, self._family.allow_lookups))
        key, asked = share[: pads.SEED_BYTES], share[pads.SEED_BYTES :]
        return key.tobytes(), layout, stored, asked.view(layout.query)

    def _keep(self, owner: str, shape: Shape) -> None:
        self._store.complete(owner, shape)
        self._budgets.charge(owner, ENROLL, shape.total)
        try:
            self._store.keep(owner, shape, self)
        except SlsiError:
            self._budgets.refund(owner, ENROLL, shape.total)
            raise

    def _listing(self) -> tables_pb2.FileList:
        listing = tables_pb2.FileList()
        for file in self._store.kept(self):
            damaged = file.shape.name in self._store.damaged
            listing.files.add(owner=file.owner, shape=file.shape.message, lost=damaged)
        for name in self._store.unreadable():
            listing.files.add(shape=tables_pb2.FileShape(name=name), lost=True)
        return listing
