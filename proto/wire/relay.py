"""A link with latency and limited bandwidth: a TCP relay on loopback, below TLS and gRPC."""

import contextlib
import math
import queue
import socket
import threading
import time
from collections.abc import Callable

from pydantic import Field

from slsi.proto.wire.transport import LOOPBACK
from slsi.protocol.model import Model

_PIECE_BYTES = 1 << 16
_PIECES_IN_FLIGHT = 1024
_PIECE_SECONDS = 0.05
_QUEUE_SECONDS = 0.5  # as a router's; the rest waits at its sender, so that connections take turns


class Shape(Model):
    latency_ms: float = Field(0, ge=0, le=2000)
    """One way."""
    megabits: float | None = Field(None, ge=0.1)
    """A second, in each direction."""


PRESETS = {
    "lan": Shape(latency_ms=0.25, megabits=1000),
    "wan": Shape(latency_ms=20, megabits=100),
}


class _Wire:
    """One direction. All the connections through a relay share its bandwidth."""

    def __init__(self, shape: Shape) -> None:
        self._shape, self._free_at = shape, 0.0
        self._lock = threading.Lock()
        per_second = (shape.megabits or math.inf) / 8e-6
        self.piece_bytes = int(min(_PIECE_BYTES, _PIECE_SECONDS * per_second))

    def await_room(self) -> None:
        if (seconds := self._free_at - time.monotonic() - _QUEUE_SECONDS) > 0:
            time.sleep(seconds)

    def arrival(self, size: int) -> float:
        with self._lock:
            sending = 8e-6 * size / self._shape.megabits if self._shape.megabits else 0
            self._free_at = max(self._free_at, time.monotonic()) + sending
            return self._free_at + self._shape.latency_ms / 1000


class _Flow:
    """One connection, as a NAT sees it."""

    def __init__(self, idle_seconds: float) -> None:
        self._idle_seconds, self._last = idle_seconds, time.monotonic()

    def passes(self) -> bool:
        """Once it has been idle for too long, nothing ever does."""
        if known := time.monotonic() - self._last <= self._idle_seconds:
            self._last = time.monotonic()
        return known


class Relay:
    """Whoever calls `address` reaches `target`, as if over a link of this shape.

    A connection that carries nothing for `idle_seconds` is forgotten, and neither end is told.
    """

    def __init__(self, target: str, shape: Shape, idle_seconds: float = math.inf) -> None:
        self._idle_seconds = idle_seconds
        host, _, port = target.rpartition(":")
        self._target, self._wires = (host, int(port)), (_Wire(shape), _Wire(shape))
        self._listener = socket.create_server((LOOPBACK, 0))
        self.address = f"{LOOPBACK}:{self._listener.getsockname()[1]}"
        _background(self._accept)

    def close(self) -> None:
        """Connections that are open last until either end closes them."""
        _hang_up(self._listener)
        self._listener.close()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                _background(self._join, self._listener.accept()[0])

    def _join(self, caller: socket.socket) -> None:
        with contextlib.suppress(OSError), caller, socket.create_connection(self._target) as callee:
            for end in (caller, callee):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            flow = _Flow(self._idle_seconds)
            back = _background(_carry, callee, caller, self._wires[1], flow)
            _carry(caller, callee, self._wires[0], flow)
            back.join()


def _carry(source: socket.socket, sink: socket.socket, wire: _Wire, flow: _Flow) -> None:
    on_the_way: queue.Queue[tuple[float, bytes] | None] = queue.Queue(_PIECES_IN_FLIGHT)

    def deliver() -> None:
        for arrival, piece in iter(on_the_way.get, None):
            time.sleep(max(0.0, arrival - time.monotonic()))
            try:
                sink.sendall(piece)
            except OSError:
                _hang_up(source)
        if flow.passes():
            _hang_up(sink)

    delivery = _background(deliver)
    with contextlib.suppress(OSError):
        while piece := source.recv(wire.piece_bytes):
            if flow.passes():
                on_the_way.put((wire.arrival(len(piece)), piece))
                wire.await_room()
    on_the_way.put(None)
    delivery.join()


def _hang_up(end: socket.socket) -> None:
    with contextlib.suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)


def _background(work: Callable[..., None], *arguments: object) -> threading.Thread:
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread
