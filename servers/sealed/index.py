"""The index server of a sealed cluster: it knows ids and owners, and sees no score or result."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

import grpc
from grpc_health.v1.health import HealthServicer

from slsi.proto import limits
from slsi.proto.identity.certificates import CLIENT, OPERATOR
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.wire.stream import StreamChannel
from slsi.protocol.errors import InputError, SlsiError, UnavailableError
from slsi.protocol.primitives.arrays import Bytes
from slsi.protocol.sealed.bracket import MOST_TOP
from slsi.protocol.sealed.search import queries_at_once
from slsi.servers.index.base import IndexBase, check_active, check_top, checked_ids
from slsi.servers.index.costs import Costs
from slsi.servers.index.pairing import Pairing
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.sealed.keeping import Keeper
from slsi.servers.sealed.session import Leader
from slsi.servers.sealed.side import open_side, with_question
from slsi.servers.sealed.steps import Step

T = TypeVar("T")


class _Connection:
    """A session, with the keeper's chores for its idle moments."""

    def __init__(self, session: Leader, keeper: Keeper) -> None:
        self.session, self._keeper = session, keeper
        keeper.joined()

    @property
    def has_chore(self) -> bool:
        return self._keeper.has_chore or not self.session.in_step

    def do_chore(self) -> None:
        self._check()
        self._keeper.do_chore(self.session)
        self.session.forget_traffic()

    def close(self) -> None:
        self._keeper.left(self.session)

    def run(self, work: list[Callable[[Leader], Any]]) -> list[Any]:
        self._check()
        try:
            return [step(self.session) for step in work]
        except SlsiError as error:
            if self.session.in_step:
                return [error]
            raise
        finally:
            self.session.forget_traffic()

    def _check(self) -> None:
        if not self.session.in_step:
            raise UnavailableError("the connection to the helper broke")


class SealedIndexService(IndexBase):
    _pairing: Pairing[_Connection, Callable[[Leader], Any], Any]

    def __init__(self, folder: ServerFolder, health: HealthServicer) -> None:
        super().__init__(folder, health)
        self._side, self._costs = open_side(folder), Costs()
        self._store, self._keeper = self._side.store.ledger, Keeper(self._side)
        self._pairing = self._pair(folder, self._connect, _Connection.run)

    def close(self) -> None:
        self._pairing.close()
        self._side.store.close()
        super().close()

    def describe(self) -> dict[str, Any]:
        return {
            "sealed": True,
            "blocks": len(self._side.store.roster()),
            "lost": self._keeper.lost,
            "strays": self._keeper.strays,
            "unerased": self._keeper.unerased,
        }

    def Enroll(self, request: pb.EnrollRequest, context: grpc.ServicerContext) -> pb.EnrollReply:
        with self.guard.admitted(context, "Enroll", CLIENT) as client:
            ids = self._ids_to_enroll(request, client)
            claim, pad = self.accept(request.submission, client, pb.PURPOSE_ENROLL)
            self.view.note("received", client, "ids", ticket=claim.ticket.hex(), ids=ids)

            def enroll(session: Leader) -> pb.EnrollReply:
                shares, check = session.admit(claim, pad), partial(check_active, context)
                replaced, caution = self._keeper.enroll(session, client, ids, shares, check)
                cost = self._costs.of(client, session.take_traffic(), session.setup)
                return pb.EnrollReply(cost=cost, replaced=replaced, caution=caution)

            with self._charged(claim):
                return self._jointly(enroll, context)

    def Query(self, request: pb.QueryRequest, context: grpc.ServicerContext) -> pb.QueryReply:
        with self.guard.admitted(context, "Query", CLIENT) as client:
            check_top(request)
            if min(request.top, len(self._store)) > MOST_TOP:
                raise InputError(f"sealed search gives up to {MOST_TOP:,} results; lower --top")
            claim, pad = self.accept(request.submission, client, pb.PURPOSE_QUERY)
            claim = with_question(claim, request, self.terms.parameters)
            with self._charged(claim):
                return self._jointly(partial(self._query, claim, pad, context), context)

    def Delete(self, request: pb.Ids, context: grpc.ServicerContext) -> pb.Ids:
        with self.guard.admitted(context, "Delete", CLIENT) as client:
            ids = checked_ids(request.ids)
            self.view.note("received", client, "delete", ids=ids)
            check = partial(check_active, context)
            delete = partial(self._keeper.delete, owner=client, ids=ids, check=check)
            deleted, caution = self._jointly(delete, context)
            return pb.Ids(ids=deleted, caution=caution)

    def Compact(self, request: pb.CompactRequest, context: grpc.ServicerContext) -> pb.CompactReply:
        """In short steps, between which other requests go on."""
        with self.guard.admitted(context, "Compact", OPERATOR):
            before, moved = self._side.store.roster().keys(), 0
            close = partial(self._keeper.close_all, drop_strays=request.drop_strays)
            worn = self._jointly(close, context)
            for block in worn:
                while step := self._jointly(partial(self._keeper.move_some, block=block), context):
                    moved += step
            self._side.store.ledger.rewrite()
            Step.REWRITTEN.done()
            self._jointly(partial(self._keeper.check_destroyed, blocks=worn), context)
            after = self._side.store.roster().keys()
            return pb.CompactReply(moved=moved, destroyed=len(before - after), blocks=len(after))

    def Lost(self, request: pb.Empty, context: grpc.ServicerContext) -> Iterator[pb.LostRecords]:
        with self.guard.admitted(context, "Lost", OPERATOR):
            lost = self._jointly(self._keeper.lost_entries, context)
            for start in range(0, len(lost), limits.ROWS):
                part = lost[start : start + limits.ROWS]
                yield pb.LostRecords(records=[pb.LostRecord(id=e.id, owner=e.owner) for e in part])

    def Cluster(
        self, request: pb.ClusterRequest, context: grpc.ServicerContext
    ) -> Iterator[pb.Groups]:
        with self.guard.admitted(context, "Cluster", OPERATOR):
            raise InputError(
                "this cluster is sealed, so the index server cannot see which records are near "
                "each other; a client that has the records can group them with `slsi dedupe`"
            )

    def _connect(self, channel: StreamChannel) -> _Connection:
        return _Connection(Leader(self._side, self._link(channel), channel.flush), self._keeper)

    def _jointly(self, work: Callable[[Leader], T], context: grpc.ServicerContext) -> T:
        result: T = self._pairing.submit(work, context.time_remaining(), wanted=context.is_active)
        return result

    def _query(
        self, claim: pb.Claim, pad: Bytes, context: grpc.ServicerContext, session: Leader
    ) -> pb.QueryReply:
        shares = session.admit(claim, pad)
        reply = pb.QueryReply(label_key=self._keeper.label_key)
        step = queries_at_once(len(self._store), claim.top)
        for start in range(0, len(shares), step):
            if not context.is_active():
                raise UnavailableError("the call ended before its queries were answered")
            (labels, scores), left_out = session.scan(claim, shares[start : start + step])
            self.view.note("sent", claim.client, "answers", labels, ticket=claim.ticket.hex())
            reply.answers.add(
                queries=len(labels),
                entries=labels.shape[1],
                labels=labels.tobytes(),
                scores=scores.tobytes(),
            )
            reply.left_out = max(reply.left_out, left_out)
        reply.cost.CopyFrom(self._costs.of(claim.client, session.take_traffic(), session.setup))
        return reply
