"""What runs on a Dask worker: its end of a pair, which lasts from one task to the next."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, Protocol

import grpc

from slsi.proto.identity.certificates import Credentials
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.v1.workers_pb2_grpc import WorkerPairStub, add_WorkerPairServicer_to_server
from slsi.proto.wire.pulse import Pulse
from slsi.proto.wire.stream import PAIR_SECONDS, StreamChannel
from slsi.proto.wire.transport import make_server, open_channel
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import SlsiError, UnavailableError
from slsi.protocol.link import FRAME_BYTES, Link, Traffic
from slsi.servers.runtime.session import Witnessed

_BUNDLE_BYTES = 1 << 20


class Working(Protocol):
    """A session, as a worker uses it."""

    setup: tuple[int, int]

    @property
    def work(self) -> Callable[..., Any]: ...


Start = Callable[[Link], Working]

routes: list[Callable[[str], str]] = []
"""Each maps the peer's address to the one to call. A benchmark puts its shaped link here."""


@dataclass(frozen=True)
class Task:
    """Gives a failure and a result. Dask logs a task that raises, with its arguments."""

    work: Callable[[], Any] = field(repr=False)

    def __call__(self) -> tuple[str, Any]:
        try:
            return "", self.work()
        except Exception as error:
            return str(error) if isinstance(error, SlsiError) else type(error).__name__, None


class _End:
    session: Working

    def __init__(self, name: str, peer: str) -> None:
        self.channel = StreamChannel(peer, FRAME_BYTES, bundle=True)
        self.channel.bundle_bytes, self.channel.timeout = _BUNDLE_BYTES, PAIR_SECONDS
        self.link, self.steps = Link(Witnessed(self.channel)), 0
        self.stack = ExitStack()
        self.stack.callback(self.channel.close)
        self._name, self._called = name, threading.Lock()
        _ENDS[name] = self

    def listen(self, frames: Iterator[pb.Frame]) -> bool:
        """The end goes with its stream, so a server that is killed leaves nothing here."""

        def until_closed() -> Iterator[pb.Frame]:
            try:
                yield from frames
            finally:
                drop(self._name)

        if first := self._called.acquire(blocking=False):
            self.channel.listen(until_closed())
        return first

    def Pair(self, frames: Iterator[pb.Frame], context: grpc.ServicerContext) -> Iterator[pb.Frame]:
        """TLS admits one certificate alone, and this admits it once."""
        if self.listen(frames):
            yield from self.channel.outgoing()

    def close(self) -> None:
        self.listen(iter(()))  # if nobody came, this wakes the reader
        self.stack.close()


_ENDS: dict[str, _End] = {}


def listen(name: str, credentials: Credentials) -> str:
    """The helper's end. It takes a free port, on the host of its Dask address."""
    from distributed import get_worker

    host = get_worker().address.partition("://")[2].rpartition(":")[0]
    end = _End(name, "the index server's worker")
    server, port = make_server(f"{host}:0", credentials)
    add_WorkerPairServicer_to_server(end, server)
    server.start()
    end.stack.callback(server.stop, 0)
    return f"{host}:{port}"


def call(name: str, address: str, credentials: Credentials) -> None:
    """The index server's end."""
    end = _End(name, f"the helper's worker at {address}")
    for route in routes:
        address = route(address)
    connection = end.stack.enter_context(open_channel(address, Role.HELPER, credentials))
    end.stack.enter_context(Pulse(connection).felt())
    end.listen(WorkerPairStub(connection).Pair(end.channel.outgoing()))


def start(name: str, begin: Start) -> tuple[int, int]:
    """Greet the peer and run new base OTs. Returns the bytes that this took."""
    end = _step(name, 0)
    end.session = begin(end.link)
    end.channel.flush()
    return end.session.setup


def work(name: str, number: int, shares: tuple[Any, ...]) -> tuple[Any, Traffic]:
    end = _step(name, number)
    result = end.session.work(*shares)
    end.channel.flush()
    return result, end.link.take_traffic()


def drop(name: str) -> None:
    if end := _ENDS.pop(name, None):
        end.close()


def _step(name: str, number: int) -> _End:
    """Dask may run a task again. A share is used once, so that is refused."""
    end = _ENDS.get(name)
    if end is None or end.steps != number:
        raise UnavailableError("its stream to the other worker has ended")
    end.steps += 1
    return end
