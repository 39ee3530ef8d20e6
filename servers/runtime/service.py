"""What the index server and the helper have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import grpc
from grpc_health.v1.health import HealthServicer

from slsi.proto import limits
from slsi.proto.identity.certificates import CLIENT
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.wire.codec import decode_matrix
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ClusterError, InputError
from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.families.sealed import SealedFamily
from slsi.protocol.link import Channel, Link
from slsi.protocol.primitives.arrays import Bytes
from slsi.servers.runtime.budget import ENROLL, QUERY
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.runtime.guard import Guard
from slsi.servers.runtime.rate import RateLimit
from slsi.servers.runtime.register import LiveRegister
from slsi.servers.runtime.session import Session, Witnessed
from slsi.servers.runtime.view import Recorder

PURPOSES = {pb.PURPOSE_ENROLL: ENROLL, pb.PURPOSE_QUERY: QUERY}
_REPORT_SECONDS = 60


class Service(ABC):
    def __init__(self, folder: ServerFolder, health: HealthServicer) -> None:
        self.settings = folder.settings()
        self.terms = self.settings.terms
        self.family = self.terms.parameters.family
        self.health = health
        rate = RateLimit(self.settings.requests_per_second)
        self.guard = Guard(LiveRegister(folder), rate)
        self.budgets = folder.budgets()
        self._key = folder.checked_seed_share()
        self.view = Recorder(folder.view_file if self.settings.record_view else None)

    @abstractmethod
    def attach(self, server: grpc.Server) -> None: ...

    def tidy(self) -> None:
        """Called about once a second."""
        self.guard.report(after=_REPORT_SECONDS)

    def close(self) -> None:
        self.guard.report()
        self.view.close()
        self.budgets.close()

    def CheckBudget(self, request: pb.Spending, context: grpc.ServicerContext) -> pb.Empty:
        with self.guard.admitted(context, "CheckBudget", CLIENT) as client:
            if request.purpose not in PURPOSES:
                raise InputError("a request needs a purpose")
            self.budgets.check(client, PURPOSES[request.purpose], request.records)
            return pb.Empty()

    def ClientsKey(self, request: pb.Empty, context: grpc.ServicerContext) -> pb.KeyPart:
        with self.guard.admitted(context, "ClientsKey", CLIENT):
            return pb.KeyPart(part=self._key.clients_part())

    def start_session(self, channel: Channel) -> Session:
        return self._hashing()(self._link(channel))

    def _worker_session(self) -> Callable[[Link], Any]:
        """What a Dask worker is sent, to start its session with."""
        return self._hashing()

    def _hashing(self) -> Callable[[Link], Session]:
        if not isinstance(self.family, TwoPartyFamily):
            raise ClusterError(f"the servers disagree: {self.family.name} needs no two-party hash")
        role, ot = self.settings.role, self.settings.ot
        return partial(Session, role, self.terms, self.family, self._key, ot=ot)

    def _link(self, channel: Channel) -> Link:
        peer = Role.HELPER if self.settings.role is Role.INDEX else Role.INDEX
        return self.view.link(Witnessed(channel), peer)

    def accept(
        self, submission: pb.Submission, client: str, purpose: pb.Purpose
    ) -> tuple[pb.Claim, Bytes]:
        """Check a client's batch. Returns the claim that names it, and its rows."""
        self.terms.check(submission.terms, f"{self.settings.role} server", "client's profile")
        if len(submission.ticket) != limits.TICKET_BYTES or purpose not in PURPOSES:
            raise InputError(f"a request needs a purpose and a {limits.TICKET_BYTES}-byte ticket")
        width, shared = self.family.code_bytes, False
        if isinstance(self.family, TwoPartyFamily | SealedFamily):
            width, shared = self.family.record_bytes, True
        rows = decode_matrix(submission.matrix, width, self.terms.request_rows)
        self.budgets.check(client, PURPOSES[purpose], len(rows))
        if shared:
            ticket = submission.ticket.hex()
            self.view.note(
                "received", client, "share", rows, ticket=ticket, purpose=PURPOSES[purpose]
            )
        claim = pb.Claim(ticket=submission.ticket, client=client, purpose=purpose, rows=len(rows))
        return claim, rows
