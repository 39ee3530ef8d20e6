"""What the index server does whichever kind of search it serves."""

import json
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

import grpc
from grpc_health.v1 import health_pb2

from slsi.proto import limits
from slsi.proto.identity.certificates import CLIENT, INDEX, OPERATOR, holder
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.v1.search_pb2_grpc import add_IndexServicer_to_server
from slsi.proto.wire.codec import check_ids
from slsi.proto.wire.stream import StreamChannel
from slsi.proto.wire.transport import READY
from slsi.protocol.errors import InputError, SlsiError, UnavailableError
from slsi.protocol.planning.work import connections
from slsi.servers.index.pairing import Pairing, Q, R, W
from slsi.servers.runtime.cores import usable_cores
from slsi.servers.runtime.database import Database
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.runtime.service import PURPOSES, Service
from slsi.servers.runtime.session import Placed

if TYPE_CHECKING:
    from slsi.servers.index.crew import Crew


class IndexBase(Service):
    _store: Database
    _pairing: Pairing[Any, Any, Any] | None
    _crew: "Crew[Any, Any, Any] | None" = None

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """How it searches."""

    def attach(self, server: grpc.Server) -> None:
        add_IndexServicer_to_server(self, server)

    def tidy(self) -> None:
        super().tidy()
        if self._crew:
            self._crew.tidy()

    def close(self) -> None:
        if self._crew:
            self._crew.close()
        super().close()

    def CheckOwner(self, request: pb.Ids, context: grpc.ServicerContext) -> pb.Empty:
        with self.guard.admitted(context, "CheckOwner", CLIENT) as client:
            self._store.check_owner(client, checked_ids(request.ids))
            return pb.Empty()

    def Owned(self, request: pb.Page, context: grpc.ServicerContext) -> pb.Ids:
        with self.guard.admitted(context, "Owned", CLIENT) as client:
            return pb.Ids(ids=self._store.ids_of(client, request.after, limits.ROWS))

    def Status(self, request: pb.Empty, context: grpc.ServicerContext) -> pb.StatusReply:
        with self.guard.admitted(context, "Status", CLIENT, OPERATOR):
            problem = self._pairing.problem if self._pairing else None
            search, count = self.describe(), self._pairing.connections if self._pairing else 0
            if self._crew:
                count = max(count, self._crew.pairs)
                (certificate,) = context.auth_context()["x509_pem_cert"]
                if holder(certificate).role == OPERATOR:  # it counts other clients' requests
                    search["workers"] = self._crew.describe()
            return pb.StatusReply(
                records=len(self._store),
                problem=str(problem or ""),
                problem_may_pass=isinstance(problem, UnavailableError),
                connections=count,
                search=json.dumps(search),
            )

    def _pair(
        self,
        folder: ServerFolder,
        start_session: Callable[[StreamChannel], W],
        run: Callable[[W, list[Q]], Sequence[R | SlsiError]],
        lead: Callable[[Placed], W] | None = None,
    ) -> Pairing[W, Q, R]:
        """`lead` starts a session whose work a pair of Dask workers does."""
        helper = self.settings.helper
        if helper is None:
            raise InputError(f"{folder.settings_file} does not say where the helper is")
        credentials = partial(folder.credentials, INDEX, helper.authority.encode())
        credentials()  # an unfit certificate stops the server now; a renewed one is read later
        self._set_ready(False)
        rows = self.terms.request_rows
        sealed = self.terms.parameters.sealed or self.terms.parameters.tables
        count = self.settings.connections or connections(self.settings.ot, sealed, usable_cores())
        if lead and (scheduler := self.settings.workers):
            from slsi.servers.index.crew import Crew

            start = self._worker_session()
            self._crew = Crew(scheduler, helper.address, credentials, start, lead, run, rows)
        return Pairing(
            helper.address, credentials, start_session, run, rows, self._set_ready, count
        )

    def _placed(self, own: Pairing[W, Q, R]) -> Pairing[W, Q, R]:
        """The pairs of workers while there are any, and otherwise the server's own connections."""
        return self._crew if self._crew and self._crew.pairs else own

    def _set_ready(self, ready: bool) -> None:
        states = health_pb2.HealthCheckResponse
        self.health.set(READY, states.SERVING if ready else states.NOT_SERVING)

    def _ids_to_enroll(self, request: pb.EnrollRequest, client: str) -> list[str]:
        ids, rows = checked_ids(request.ids), request.submission.matrix.rows
        if len(ids) != rows:
            raise InputError(f"{len(ids)} ids came with {rows} records")
        self._store.check_owner(client, ids)
        return ids

    @contextmanager
    def _charged(self, claim: pb.Claim, amount: int | None = None) -> Iterator[None]:
        spending = claim.client, PURPOSES[claim.purpose], amount or claim.rows
        self.budgets.charge(*spending)
        try:
            yield
        except UnavailableError:  # nothing came of it, and the client will send it again
            self.budgets.refund(*spending)
            raise


def check_top(request: pb.QueryRequest) -> None:
    if request.top < 1 or request.top * request.submission.matrix.rows > limits.RESULTS:
        raise InputError(f"a request asks for 1 to {limits.RESULTS} results in all")


def check_active(context: grpc.ServicerContext) -> None:
    """A caller that gave up may have sent a newer record for the same ids since."""
    if not context.is_active():
        raise UnavailableError("the call ended before its change was made")


def checked_ids(ids: Sequence[str]) -> list[str]:
    if len(ids) > limits.ROWS:
        raise InputError(f"a request holds at most {limits.ROWS} ids, not {len(ids)}")
    check_ids(ids)
    return list(ids)
