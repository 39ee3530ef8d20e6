"""The index server: learns each fingerprint, stores it, and finds its neighbours."""

import threading
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import grpc
import numpy as np
from grpc_health.v1.health import HealthServicer

from slsi.proto.identity.certificates import CLIENT, OPERATOR
from slsi.proto.v1 import search_pb2 as pb
from slsi.protocol.errors import InputError, SlsiError
from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.primitives.arrays import Bytes, Codes, pack, unpack
from slsi.servers.index.base import IndexBase, check_active, check_top, checked_ids
from slsi.servers.index.costs import Costs
from slsi.servers.index.groups import groups
from slsi.servers.index.neighbours import Match, NeighbourIndex
from slsi.servers.index.neighbours.shards import Workers
from slsi.servers.index.neighbours.tables import Tables
from slsi.servers.index.pairing import Pairing
from slsi.servers.index.store import Store
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.runtime.service import PURPOSES
from slsi.servers.runtime.session import Session, no_share

_Hashed = tuple[Codes, pb.PairCost]


class IndexService(IndexBase):
    _store: Store

    def __init__(self, folder: ServerFolder, health: HealthServicer) -> None:
        super().__init__(folder, health)
        parameters = self.terms.parameters
        self._store = Store(folder.store_file, self.terms.key_id, self.family.code_bytes)
        self._workers = Workers(self.settings.scheduler) if self.settings.scheduler else None
        self._neighbours = NeighbourIndex(
            self.family.bits,
            parameters.hamming_radius,
            parameters.agreement,
            parameters.stage_recall,
            self.settings.table_bytes,
            build=self._workers.build if self._workers else Tables,
        )
        self._neighbours.load(self._store.batches())
        self._writing = threading.Lock()  # keeps the store and the tables in step
        self._costs = Costs()
        self._pairing: Pairing[Session, tuple[pb.Claim, Bytes], _Hashed] | None = None
        if isinstance(self.family, TwoPartyFamily):
            run = partial(_hash_together, self._costs)
            self._pairing = self._pair(folder, self.start_session, run, self._hashing())
        else:
            self._set_ready(True)

    def describe(self) -> dict[str, Any]:
        return self._neighbours.describe() | {"unerased": int(self._store.is_behind)}

    def tidy(self) -> None:
        super().tidy()
        if self._writing.acquire(blocking=False):
            try:
                self._store.tidy()
            finally:
                self._writing.release()

    def close(self) -> None:
        if self._pairing:
            self._pairing.close()
        with self._writing:
            self._store.close()
        if self._workers:
            self._workers.close()
        super().close()

    def Enroll(self, request: pb.EnrollRequest, context: grpc.ServicerContext) -> pb.EnrollReply:
        with self.guard.admitted(context, "Enroll", CLIENT) as client:
            ids = self._ids_to_enroll(request, client)
            codes, cost = self._fingerprints(
                request.submission, client, pb.PURPOSE_ENROLL, context, ids
            )
            with self._writing:
                check_active(context)
                before = len(self._store)
                self._store.put(client, ids, codes)
                self._neighbours.add(ids, codes)
                replaced = before + len(ids) - len(self._store)
                caution = self._store.check_erased() if replaced else ""
                return pb.EnrollReply(cost=cost, replaced=replaced, caution=caution)

    def Query(self, request: pb.QueryRequest, context: grpc.ServicerContext) -> pb.QueryReply:
        with self.guard.admitted(context, "Query", CLIENT) as client:
            check_top(request)
            if request.HasField("threshold"):
                self.terms.parameters.check_threshold(request.threshold)
            codes, cost = self._fingerprints(request.submission, client, pb.PURPOSE_QUERY, context)
            found = self._neighbours.search(codes, request.top)
            ids = [[match.id for match in matches] for matches in found]
            self.view.note(
                "sent", client, "results", ticket=request.submission.ticket.hex(), ids=ids
            )
            return pb.QueryReply(results=map(self._result, found), cost=cost)

    def Delete(self, request: pb.Ids, context: grpc.ServicerContext) -> pb.Ids:
        with self.guard.admitted(context, "Delete", CLIENT) as client, self._writing:
            ids = checked_ids(request.ids)
            self.view.note("received", client, "delete", ids=ids)
            deleted = self._store.delete(client, ids)
            self._neighbours.remove(deleted)
            return pb.Ids(ids=deleted, caution=self._store.check_erased())

    def Compact(self, request: pb.CompactRequest, context: grpc.ServicerContext) -> pb.CompactReply:
        with self.guard.admitted(context, "Compact", OPERATOR):
            raise InputError("only a sealed cluster has blocks to compact")

    def Lost(self, request: pb.Empty, context: grpc.ServicerContext) -> Iterator[pb.LostRecords]:
        with self.guard.admitted(context, "Lost", OPERATOR):
            raise InputError(
                "only a sealed cluster can lose half of a record; this one's helper stores none"
            )

    def Cluster(
        self, request: pb.ClusterRequest, context: grpc.ServicerContext
    ) -> Iterator[pb.Groups]:
        with self.guard.admitted(context, "Cluster", OPERATOR):
            if batches := list(self._store.batches()):
                ids = [name for names, _ in batches for name in names]
                codes = np.concatenate([codes for _, codes in batches])
                yield from groups(ids, codes, self.terms.parameters, request)

    def _fingerprints(
        self,
        submission: pb.Submission,
        client: str,
        purpose: pb.Purpose,
        context: grpc.ServicerContext,
        ids: Sequence[str] = (),
    ) -> tuple[Codes, pb.PairCost]:
        claim, rows = self.accept(submission, client, purpose)
        with self._charged(claim):
            if self._pairing:
                # The first request of each size goes alone, which measures its cost.
                size = len(rows) if len(rows) in self._costs.alone else None
                codes, cost = self._placed(self._pairing).submit(
                    (claim, rows), context.time_remaining(), size, context.is_active
                )
            else:
                codes, cost = pack(unpack(rows, self.family.bits)), pb.PairCost()
        self.view.note(
            "computed" if self._pairing else "received",
            client,
            "fingerprints",
            codes,
            ticket=claim.ticket.hex(),
            purpose=PURPOSES[purpose],
            ids=ids,
        )
        return codes, cost

    def _result(self, matches: list[Match]) -> pb.Neighbours:
        result = pb.Neighbours(ids=[match.id for match in matches])
        if self.terms.parameters.release_scores:
            distances = np.array([match.distance for match in matches])
            result.scores.extend(self.family.similarity(1 - distances / self.family.bits))
        return result


def _hash_together(
    costs: Costs, session: Session, requests: list[tuple[pb.Claim, Bytes]]
) -> list[_Hashed | SlsiError]:
    hashed, traffic = session.order_hashes(*zip(*requests, strict=True))
    if len(hashed) == 1 and hashed[0] is not None:
        costs.alone.setdefault(len(hashed[0]), traffic)
    return [
        no_share() if codes is None else (codes, costs.as_if_alone(claim, session.setup))
        for (claim, _), codes in zip(requests, hashed, strict=True)
    ]
