"""The helper of sealed tables: it stores the padded slots, which are noise without their seed."""

from collections.abc import Callable
from typing import Any

import grpc
import numpy as np
from grpc_health.v1.health import HealthServicer

from slsi.proto.identity.certificates import CLIENT
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.v1 import tables_pb2
from slsi.proto.v1.tables_pb2_grpc import add_TablesHelperServicer_to_server
from slsi.proto.wire.files import WHOLE_FILES, Shape
from slsi.proto.wire.stream import StreamChannel
from slsi.protocol.errors import InputError
from slsi.protocol.link import Link
from slsi.protocol.primitives.arrays import Bytes
from slsi.servers.helper.service import HelperService
from slsi.servers.runtime.budget import ENROLL
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.tables.claims import compare_claim
from slsi.servers.tables.session import BUNDLE_BYTES, Follower, family_of, worker_session
from slsi.servers.tables.store import SlotStore


class TablesHelperService(HelperService):
    def __init__(self, folder: ServerFolder, health: HealthServicer) -> None:
        super().__init__(folder, health)
        self._family = family_of(self.terms)
        self._store = SlotStore(folder.tables_folder, self.terms.key_id, self._family)

    def attach(self, server: grpc.Server) -> None:
        super().attach(server)
        add_TablesHelperServicer_to_server(self, server)

    def tidy(self) -> None:
        super().tidy()
        self._store.expire(self.settings.share_seconds + self._pending.backlog)

    def Begin(self, request: tables_pb2.BeginRequest, context: grpc.ServicerContext) -> pb.Empty:
        with self.guard.admitted(context, "Begin", CLIENT) as client:
            self.terms.check(request.terms, "helper server", "client's profile")
            shape = Shape.checked(request.shape, self._family)
            self.budgets.check(client, ENROLL, shape.total)
            self._store.begin(client, shape)
            self.view.note("received", client, "file", None, file=shape.name.hex(), **shape.sizes)
            return pb.Empty()

    def Put(self, request: tables_pb2.Part, context: grpc.ServicerContext) -> pb.Empty:
        with self.guard.admitted(context, "Put", CLIENT) as client:
            padded = request.slots
            shape = self._store.put(client, request.file, request.number, padded)
            slots = np.frombuffer(padded, np.uint8).reshape(-1, shape.layout.stored.itemsize)
            first = request.number * shape.part_slots
            self.view.note("received", client, "slots", slots, file=shape.name.hex(), first=first)
            return pb.Empty()

    def Offer(self, request: tables_pb2.CompareRequest, context: grpc.ServicerContext) -> pb.Empty:
        with self.guard.admitted(context, "Offer", CLIENT) as client:
            self._pending.withdraw(request.replaces, client)
            if (file := self._store.named(request.where.file)) is None:
                return pb.Empty()  # the index server will say that it is gone
            claim, numbers = compare_claim(self, request, client, file.shape)
            share, width = request.seed + request.slots, file.shape.layout.query.itemsize
            if (size := len(share) - len(request.seed)) != len(numbers) * width:
                raise InputError(
                    f"{len(numbers):,} slots take {len(numbers) * width:,} bytes, not {size:,}"
                )
            kept = np.frombuffer(share, np.uint8)
            about = {"ticket": claim.ticket.hex(), "answer_key": request.seed.hex()}
            self.view.note("received", client, "share", kept[-size:].reshape(-1, width), **about)
            self._pending.put(claim, kept)
            return pb.Empty()

    def _deposited(self, request: pb.DepositRequest, client: str) -> tuple[pb.Claim, Bytes]:
        raise InputError(WHOLE_FILES)

    def _worker_session(self) -> Callable[[Link], Any]:
        return worker_session(self.settings.role, self.terms, self.settings.ot)

    def _follow(self, lane: Link) -> Follower:
        return Follower(self.terms, lane, self._store, self.budgets)

    def _follower(self, channel: StreamChannel) -> Follower:
        channel.bundle_bytes = BUNDLE_BYTES
        return Follower(self.terms, self._link(channel), self._store, self.budgets)
