"""The index server: learns each fingerprint, stores it, and finds its neighbours."""

import json
import threading
from collections.abc import Iterator, Sequence
from functools import partial

import grpc
import numpy as np
from grpc_health.v1 import health_pb2
from grpc_health.v1.health import HealthServicer

from slsi.proto import limits
from slsi.proto.identity.certificates import CLIENT, INDEX, OPERATOR
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.v1.search_pb2_grpc import add_IndexServicer_to_server
from slsi.proto.wire.codec import check_ids
from slsi.proto.wire.transport import READY
from slsi.protocol.errors import InputError, UnavailableError
from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.primitives.arrays import Codes, pack, unpack
from slsi.servers.index.groups import groups
from slsi.servers.index.neighbours import Match, NeighbourIndex
from slsi.servers.index.neighbours.shards import Workers
from slsi.servers.index.neighbours.tables import Tables
from slsi.servers.index.pairing import Pairing
from slsi.servers.index.store import Store
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.runtime.service import PURPOSES, Service

_LONGEST_HASH_SECONDS = 600.0


class IndexService(Service):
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
        self._pairing = self._pair(folder) if isinstance(self.family, TwoPartyFamily) else None
        if not self._pairing:
            self._set_ready(True)

    def _pair(self, folder: ServerFolder) -> Pairing:
        helper = self.settings.helper
        if helper is None:
            raise InputError(f"{folder.settings_file} does not say where the helper is")
        credentials = partial(folder.credentials, INDEX, helper.authority.encode())
        credentials()  # an unfit certificate stops the server now; a renewed one is read later
        self._set_ready(False)
        rows = self.terms.request_rows
        return Pairing(helper.address, credentials, self.start_session, rows, self._set_ready)

    def _set_ready(self, ready: bool) -> None:
        states = health_pb2.HealthCheckResponse
        self.health.set(READY, states.SERVING if ready else states.NOT_SERVING)

    def attach(self, server: grpc.Server) -> None:
        add_IndexServicer_to_server(self, server)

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
            ids = _checked_ids(request.ids)
            if len(ids) != request.submission.matrix.rows:
                raise InputError(
                    f"{len(ids)} ids came with {request.submission.matrix.rows} records"
                )
            self._store.check_owner(client, ids)
            codes, cost = self._fingerprints(
                request.submission, client, pb.PURPOSE_ENROLL, context, ids
            )
            with self._writing:
                # A caller that gave up may have sent a newer record for these ids since.
                if not context.is_active():
                    raise UnavailableError("the call ended before its records were stored")
                before = len(self._store)
                self._store.put(client, ids, codes)
                self._neighbours.add(ids, codes)
                return pb.EnrollReply(cost=cost, replaced=before + len(ids) - len(self._store))

    def Query(self, request: pb.QueryRequest, context: grpc.ServicerContext) -> pb.QueryReply:
        with self.guard.admitted(context, "Query", CLIENT) as client:
            if request.top < 1 or request.top * request.submission.matrix.rows > limits.RESULTS:
                raise InputError(f"a request asks for 1 to {limits.RESULTS} results in all")
            codes, cost = self._fingerprints(request.submission, client, pb.PURPOSE_QUERY, context)
            found = self._neighbours.search(codes, request.top)
            ids = [[match.id for match in matches] for matches in found]
            self.view.note(
                "sent", client, "results", ticket=request.submission.ticket.hex(), ids=ids
            )
            return pb.QueryReply(results=map(self._result, found), cost=cost)

    def Delete(self, request: pb.Ids, context: grpc.ServicerContext) -> pb.Ids:
        with self.guard.admitted(context, "Delete", CLIENT) as client, self._writing:
            ids = _checked_ids(request.ids)
            self.view.note("received", client, "delete", ids=ids)
            deleted = self._store.delete(client, ids)
            self._neighbours.remove(deleted)
            return pb.Ids(ids=deleted)

    def CheckOwner(self, request: pb.Ids, context: grpc.ServicerContext) -> pb.Empty:
        with self.guard.admitted(context, "CheckOwner", CLIENT) as client:
            self._store.check_owner(client, _checked_ids(request.ids))
            return pb.Empty()

    def Status(self, request: pb.Empty, context: grpc.ServicerContext) -> pb.StatusReply:
        with self.guard.admitted(context, "Status", CLIENT, OPERATOR):
            problem = self._pairing.problem if self._pairing else None
            return pb.StatusReply(
                records=len(self._store),
                problem=str(problem or ""),
                problem_may_pass=isinstance(problem, UnavailableError),
                search=json.dumps(self._neighbours.describe()),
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
        self.budgets.charge(client, PURPOSES[purpose], len(rows))
        if self._pairing:
            timeout = min(context.time_remaining(), _LONGEST_HASH_SECONDS)
            try:
                codes, cost = self._pairing.hash(claim, rows, timeout)
            except UnavailableError:  # nothing came of it, and the client will send it again
                self.budgets.refund(client, PURPOSES[purpose], len(rows))
                raise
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


def _checked_ids(ids: Sequence[str]) -> list[str]:
    if len(ids) > limits.ROWS:
        raise InputError(f"a request holds at most {limits.ROWS} ids, not {len(ids)}")
    check_ids(ids)
    return list(ids)
