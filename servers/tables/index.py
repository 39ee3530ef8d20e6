"""The index server of sealed tables: it holds a seed for each file, and sees no id or result."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NoReturn, TypeVar

import grpc
import numpy as np
from grpc_health.v1.health import HealthServicer

from slsi.proto import limits
from slsi.proto.identity.certificates import CLIENT, OPERATOR
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.v1 import tables_pb2
from slsi.proto.v1.tables_pb2_grpc import add_TablesIndexServicer_to_server
from slsi.proto.wire.files import WHOLE_FILES, Shape
from slsi.proto.wire.stream import StreamChannel
from slsi.protocol.errors import ClusterError, InputError, RefusedError, SlsiError, UnavailableError
from slsi.protocol.link import Link
from slsi.protocol.tables.pads import SEED_BYTES
from slsi.servers.index.base import IndexBase, check_active
from slsi.servers.index.costs import Costs
from slsi.servers.index.pairing import Pairing
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.tables.catalogue import Catalogue, ListedFile
from slsi.servers.tables.claims import compare_claim
from slsi.servers.tables.session import BUNDLE_BYTES, Leader, family_of, worker_session
from slsi.servers.tables.settling import Coordinator

T = TypeVar("T")


class _Connection:
    """A session, which settles the files when it starts and in its idle moments.

    That of a pair of workers has no coordinator, and only compares.
    """

    def __init__(self, session: Leader, coordinator: Coordinator | None) -> None:
        self._session, self._coordinator = session, coordinator
        self.do_chore()

    @property
    def has_chore(self) -> bool:
        return self._coordinator is not None and (
            self._coordinator.has_chore or not self._session.in_step
        )

    def do_chore(self) -> None:
        if self._coordinator:
            self.run([self._coordinator.settle])

    def close(self) -> None:
        """It holds nothing that outlasts it."""

    def run(self, work: list[Callable[[Leader], Any]]) -> list[Any]:
        try:
            return [step(self._session) for step in work]
        except SlsiError as error:
            if self._session.in_step:
                return [error]
            raise


class TablesIndexService(IndexBase):
    _pairing: Pairing[_Connection, Callable[[Leader], Any], Any]
    _store: Catalogue

    def __init__(self, folder: ServerFolder, health: HealthServicer) -> None:
        super().__init__(folder, health)
        self._family, self._costs = family_of(self.terms), Costs()
        self._store = Catalogue(folder.catalogue_file, self.terms, self._family)
        self._coordinator = Coordinator(self._store)
        self._pairing = self._pair(folder, self._connect, _Connection.run, self._lead)

    def attach(self, server: grpc.Server) -> None:
        super().attach(server)
        add_TablesIndexServicer_to_server(self, server)

    def close(self) -> None:
        self._pairing.close()
        self._store.close()
        super().close()

    def describe(self) -> dict[str, Any]:
        files, lost = self._store.files.values(), self._coordinator.lost_files()
        return {
            "sealed": True,
            "tables": True,
            "files": len(files),
            "slots": sum(file.shape.total for file in files),
            "lost": sum(file.shape.rows for file in lost),
            "lost_files": len(lost),
            "damaged": len(self._store.broken),
            "strays": self._coordinator.strays,
            "unerased": max(len(self._store.unsettled()), not self._store.forgotten),
        }

    def Files(
        self, request: tables_pb2.FilesRequest, context: grpc.ServicerContext
    ) -> tables_pb2.FileList:
        with self.guard.admitted(context, "Files", CLIENT):
            listing, known = tables_pb2.FileList(), set(request.known[: limits.FILES])
            for owner, file in sorted(self._store.files.items()):
                name = file.shape.name
                listing.files.add(
                    owner=owner,
                    shape=file.shape.message,
                    plan=b"" if name in known else file.plan,
                    lost=name in self._coordinator.lost,
                )
            for owner in sorted(self._store.broken):
                listing.files.add(owner=owner, lost=True)
            return listing

    def Commit(
        self, request: tables_pb2.CommitRequest, context: grpc.ServicerContext
    ) -> tables_pb2.Change:
        with self.guard.admitted(context, "Commit", CLIENT) as client:
            self.terms.check(request.terms, "index server", "client's profile")
            shape = Shape.checked(request.shape, self._family)
            if len(request.seed) != SEED_BYTES or len(request.plan) != limits.SEALED_PLAN_BYTES:
                raise InputError(
                    f"a file comes with a seed of {SEED_BYTES} bytes, and a plan of "
                    f"{limits.SEALED_PLAN_BYTES:,}"
                )
            file = ListedFile(client, shape, request.seed, request.plan)
            if (present := self._store.named(shape.name)) == file:  # the first reply was lost
                return tables_pb2.Change(caution=self._settled(client, context))
            if present:
                raise InputError("this file's name is in use; draw a new one for every upload")
            for kind, data in (("seed", file.seed), ("plan", file.plan)):
                self._note(client, kind, data, file=shape.name.hex(), **shape.sizes)

            def commit(session: Leader) -> int:
                return self._coordinator.commit(session, file, partial(check_active, context))

            with self._charged(pb.Claim(client=client, purpose=pb.PURPOSE_ENROLL), shape.total):
                rows = self._jointly(commit, context)
            return tables_pb2.Change(rows=rows, caution=self._settled(client, context))

    def Remove(
        self, request: tables_pb2.RemoveRequest, context: grpc.ServicerContext
    ) -> tables_pb2.Change:
        """It needs no helper: without the seed, the other half is noise."""
        with self.guard.admitted(context, "Remove", CLIENT) as client:
            self.view.note("received", client, "delete")

            def check_wanted() -> None:
                check_active(context)
                if (file := self._store.files.get(client)) and file.shape.name != request.file:
                    raise RefusedError(
                        "this client enrolled a new file meanwhile, which is not deleted; run the "
                        "command again to delete that one"
                    )

            rows = self._coordinator.replace(client, None, check_wanted)
            return tables_pb2.Change(rows=rows, caution=self._settled(client, context))

    def Compare(
        self, request: tables_pb2.CompareRequest, context: grpc.ServicerContext
    ) -> tables_pb2.CompareReply:
        with self.guard.admitted(context, "Compare", CLIENT) as client:
            if (file := self._store.named(request.where.file)) is None:
                return tables_pb2.CompareReply(gone=True)
            claim, numbers = compare_claim(self, request, client, file.shape)
            self._note(client, "query seed", request.seed, ticket=claim.ticket.hex())

            def compare(session: Leader) -> tables_pb2.CompareReply:
                check_active(context)
                answers, traffic = session.compare(claim, file, numbers, request.seed)
                self.view.note("sent", client, "answers", answers, ticket=claim.ticket.hex())
                cost = self._costs.of(client, traffic, session.setup)
                return tables_pb2.CompareReply(answers=answers.tobytes(), cost=cost)

            try:
                with self._charged(claim):
                    reply: tables_pb2.CompareReply = self._placed(self._pairing).submit(
                        compare, context.time_remaining(), wanted=context.is_active
                    )
                    return reply
            except ClusterError as error:
                if not isinstance(error, UnavailableError):  # the helper may have found damage
                    self._jointly(self._coordinator.settle, context)
                name = file.shape.name
                if self._store.named(name) and name not in self._coordinator.lost:
                    raise
                return tables_pb2.CompareReply(gone=True)  # the client then asks what is left

    def Compact(self, request: pb.CompactRequest, context: grpc.ServicerContext) -> pb.CompactReply:
        """Files are erased whole, so only strays and failed erasures are left for it."""
        with self.guard.admitted(context, "Compact", OPERATOR):
            settle = partial(self._coordinator.settle, drop_strays=request.drop_strays)
            erased = self._jointly(settle, context)
            if self._coordinator.strays:
                raise ClusterError(
                    "the helper holds files that the index server does not know; restore the "
                    "index server's backup that goes with them, or erase them with --drop-strays"
                )
            for owner in self._store.unsettled() or {""}:
                if caution := self._coordinator.caution(owner):
                    raise ClusterError(caution)
            return pb.CompactReply(destroyed=erased, blocks=len(self._store.files))

    def Lost(self, request: pb.Empty, context: grpc.ServicerContext) -> Iterator[pb.LostRecords]:
        """A file stands for its records, whose ids no server knows."""
        with self.guard.admitted(context, "Lost", OPERATOR):
            self._jointly(self._coordinator.settle, context)
            names = {f.owner: f.shape.name.hex() for f in self._coordinator.lost_files()}
            names |= {owner: f"the damaged entry of {owner}" for owner in self._store.broken}
            lost = [pb.LostRecord(id=name, owner=owner) for owner, name in names.items()]
            yield pb.LostRecords(records=lost)

    def Cluster(self, request: pb.ClusterRequest, context: grpc.ServicerContext) -> NoReturn:
        with self.guard.admitted(context, "Cluster", OPERATOR):
            raise InputError(
                "these tables are sealed, so the index server cannot see which records are near "
                "each other; a client that has the records can group them with `slsi dedupe`"
            )

    def _by_id(self, request: object, context: grpc.ServicerContext) -> Any:
        with self.guard.admitted(context, "a call for single records", CLIENT):
            raise InputError(WHOLE_FILES)

    Enroll = Query = Delete = Owned = CheckOwner = _by_id

    def _note(self, client: str, kind: str, data: bytes, **details: Any) -> None:
        self.view.note("received", client, kind, np.frombuffer(data, np.uint8)[None], **details)

    def _settled(self, owner: str, context: grpc.ServicerContext) -> str:
        with suppress(ClusterError):
            self._jointly(self._coordinator.settle, context)
        return self._coordinator.caution(owner)

    def _connect(self, channel: StreamChannel) -> _Connection:
        channel.bundle_bytes = BUNDLE_BYTES
        session = Leader(self.terms, self._link(channel), self.settings.ot)
        return _Connection(session, self._coordinator)

    def _lead(self, lane: Link) -> _Connection:
        return _Connection(Leader(self.terms, lane, self.settings.ot), None)

    def _worker_session(self) -> Callable[[Link], Any]:
        return worker_session(self.settings.role, self.terms, self.settings.ot)

    def _jointly(self, work: Callable[[Leader], T], context: grpc.ServicerContext) -> T:
        result: T = self._pairing.submit(work, context.time_remaining(), wanted=context.is_active)
        return result
