"""The helper server: holds clients' padded records until the index server asks to hash them."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, Protocol, TypeVar

import grpc
from grpc_health.v1.health import HealthServicer

from slsi.proto import limits
from slsi.proto.identity.certificates import CLIENT, INDEX
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.v1.search_pb2_grpc import add_HelperServicer_to_server
from slsi.proto.v1.workers_pb2_grpc import add_WorkersServicer_to_server
from slsi.proto.wire.stream import PAIR_SECONDS, StreamChannel
from slsi.protocol.errors import ClusterError, RefusedError, UnavailableError
from slsi.protocol.link import FRAME_BYTES, Link
from slsi.protocol.primitives.arrays import Bytes
from slsi.servers.helper.pending import PendingShares
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.runtime.service import PURPOSES, Service
from slsi.servers.workers import lanes
from slsi.servers.workers.pool import Pool

MOST_STREAMS = limits.CONNECTIONS + 4  # a few may be on their way out
_WORKER_SECONDS = 4.0  # for one to come free, before an invitation is declined
Order = TypeVar("Order")


class Follower(Protocol[Order]):
    """The helper's end of one connection."""

    def await_order(self) -> Order: ...

    def obey(self, order: Order, take: Callable[[pb.Claim], Bytes | None]) -> None: ...


class HelperService(Service):
    def __init__(self, folder: ServerFolder, health: HealthServicer) -> None:
        super().__init__(folder, health)
        self._pending = PendingShares(self.settings.share_seconds)
        self._streams = threading.BoundedSemaphore(MOST_STREAMS)
        self._pool = Pool(self.settings.workers) if self.settings.workers else None

    def attach(self, server: grpc.Server) -> None:
        add_HelperServicer_to_server(self, server)
        add_WorkersServicer_to_server(self, server)

    def close(self) -> None:
        if self._pool:
            self._pool.close()
        super().close()

    def tidy(self) -> None:
        super().tidy()
        self._pending.expire()

    def Deposit(self, request: pb.DepositRequest, context: grpc.ServicerContext) -> pb.Empty:
        with self.guard.admitted(context, "Deposit", CLIENT) as client:
            self._pending.withdraw(request.replaces, client)
            self._pending.put(*self._deposited(request, client))
            return pb.Empty()

    def Pair(self, frames: Iterator[pb.Frame], context: grpc.ServicerContext) -> Iterator[pb.Frame]:
        with self.guard.admitted(context, "Pair", INDEX):
            yield from self._stream(frames, self._follow_orders)

    def Direct(
        self, frames: Iterator[pb.Frame], context: grpc.ServicerContext
    ) -> Iterator[pb.Frame]:
        with self.guard.admitted(context, "Direct", INDEX):
            if self._pool is None:
                raise ClusterError(
                    "the helper has no Dask scheduler; its operator sets `workers` in server.json"
                )
            yield from self._stream(frames, partial(self._direct_worker, self._pool, context))

    def _stream(
        self, frames: Iterator[pb.Frame], follow: Callable[[StreamChannel], None]
    ) -> Iterator[pb.Frame]:
        with ThreadPoolExecutor(1) as worker:
            channel = StreamChannel("the index server", FRAME_BYTES, bundle=True)
            channel.listen(frames)
            outcome = worker.submit(follow, channel)
            for frame in channel.outgoing():
                yield frame
                self._pending.note_sending(channel)
            outcome.result()

    def _deposited(self, request: pb.DepositRequest, client: str) -> tuple[pb.Claim, Bytes]:
        return self.accept(request.submission, client, request.purpose)

    def _follower(self, channel: StreamChannel) -> Follower[Any]:
        return self.start_session(channel)

    def _follow(self, lane: Link) -> Follower[Any]:
        """A follower whose work a pair of Dask workers does."""
        return self._hashing()(lane)

    def _release(self, claim: pb.Claim) -> Bytes | None:
        """A share is charged when it is hashed, so one that nobody claims costs nothing."""
        if (share := self._pending.take(claim)) is not None:
            try:
                self.budgets.charge(claim.client, PURPOSES[claim.purpose], claim.rows)
            except RefusedError:  # the client sends it again, and `Deposit` then says why
                return None
        return share

    def _follow_orders(self, channel: StreamChannel) -> None:
        with closing(channel):
            if not self._streams.acquire(blocking=False):
                raise UnavailableError(f"the helper already serves {MOST_STREAMS} streams")
            try:
                with self._pending.connected(channel):
                    channel.timeout = PAIR_SECONDS
                    session = self._follower(channel)
                    while True:
                        self._obey_next(session, channel)
            finally:
                self._streams.release()

    def _direct_worker(
        self, pool: Pool, context: grpc.ServicerContext, channel: StreamChannel
    ) -> None:
        with closing(channel), ExitStack() as stack:
            try:
                seat = stack.enter_context(pool.reserved(_WORKER_SECONDS))
            except UnavailableError:
                lanes.decline(channel, "the helper has no free Dask worker")
                return
            seat.on_lost = context.cancel
            session = self._follow(lanes.accept(channel, seat, self._worker_session()))
            with self._pending.connected(channel):
                while True:
                    self._obey_next(session, channel)

    def _obey_next(self, session: Follower[Any], channel: StreamChannel) -> None:
        channel.timeout = None
        self._pending.note(channel, busy=False)
        order = session.await_order()
        self._pending.note(channel, busy=True)
        channel.timeout = PAIR_SECONDS
        session.obey(order, self._release)
