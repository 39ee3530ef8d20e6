"""The two-party channel, over one end of a gRPC stream."""

import contextlib
import queue
import threading
import time
from collections.abc import Iterator

import grpc

from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.wire.transport import explain
from slsi.protocol.errors import ProtocolError, SlsiError, UnavailableError

FRAME_SECONDS = 60.0
"""How long a party waits, in a computation, while no frame comes and none of its own leaves."""
PAIR_SECONDS = 900.0
"""The same between the two servers, whose connections may share a slow link. It is for a peer
that hangs, since pings find one that is frozen or cut off."""
_UNREAD_FRAMES = 64  # past this, flow control holds the peer back
_UNREAD_BYTES = 8 << 20  # likewise, where frames have no limit of their own
_BUNDLE_BYTES = 1 << 16


class StreamChannel:
    """gRPC drains `outgoing()`, and a thread started by `listen` fills the inbox."""

    def __init__(self, peer: str, frame_bytes: int | None = None, bundle: bool = False) -> None:
        """A frame of more than `frame_bytes` ends the stream.

        A message costs gRPC far more than a few kilobytes do. With `bundle`, small frames are held
        until this end must wait or calls `flush`, and then go as one.
        """
        self._frame_bytes, self._bundle = frame_bytes, bundle
        self.bundle_bytes = _BUNDLE_BYTES
        """Held frames go at once when they come to more than this."""
        self._held: list[bytes] = []
        self.timeout: float | None = FRAME_SECONDS
        self.heard = False
        """Whether any frame has come."""
        self._peer, self._last_left = peer, 0.0
        self._outbox: queue.SimpleQueue[pb.Frame | None] = queue.SimpleQueue()
        self._inbox: queue.SimpleQueue[bytes | SlsiError] = queue.SimpleQueue()
        self._room = threading.Semaphore(_UNREAD_FRAMES)
        self._closed = threading.Event()

    @property
    def closed(self) -> bool:
        return self._closed.is_set()

    def outgoing(self) -> Iterator[pb.Frame]:
        for frame in iter(self._outbox.get, None):
            yield frame
            self._last_left = time.monotonic()

    def listen(self, incoming: Iterator[pb.Frame]) -> None:
        threading.Thread(target=self._pump, args=(incoming,), daemon=True).start()

    def send(self, frame: bytes) -> None:
        self._held.append(frame)
        if not self._bundle or sum(map(len, self._held)) > self.bundle_bytes:
            self.flush()

    def flush(self) -> None:
        held, self._held = self._held, []
        if held:
            self._outbox.put(pb.Frame(data=held[0], more=held[1:]))

    def receive(self) -> bytes:
        if self._inbox.empty():
            self.flush()
        item = self._next()
        if isinstance(item, SlsiError):
            raise item
        self._room.release(self._weight(item))
        return item

    def close(self) -> None:
        self._closed.set()
        self.flush()
        self._outbox.put(None)
        self._room.release(_UNREAD_FRAMES)

    def _next(self) -> bytes | SlsiError:
        """The peer cannot answer what has not yet reached it."""
        if self.timeout is None:
            return self._inbox.get()
        seconds = self.timeout
        while seconds > 0:
            with contextlib.suppress(queue.Empty):
                return self._inbox.get(timeout=seconds)
            seconds = self._last_left + self.timeout - time.monotonic()
        return UnavailableError(f"{self._peer} sent nothing for {self.timeout} s")

    def _weight(self, data: bytes) -> int:
        """How many of the unread frames it counts as."""
        if self._frame_bytes:
            return 1
        return min(_UNREAD_FRAMES, 1 + len(data) * _UNREAD_FRAMES // _UNREAD_BYTES)

    def _pump(self, incoming: Iterator[pb.Frame]) -> None:
        ending: SlsiError = UnavailableError(f"{self._peer} closed the two-party stream")
        try:
            for data in (data for frame in incoming for data in (frame.data, *frame.more)):
                for _ in range(self._weight(data)):
                    self._room.acquire()
                if self.closed:
                    break
                if self._frame_bytes and len(data) > self._frame_bytes:
                    ending = ProtocolError(
                        f"{self._peer} sent a frame over the limit of {self._frame_bytes} bytes"
                    )
                    break
                self.heard = True
                self._inbox.put(data)
        except grpc.RpcError as error:
            with contextlib.suppress(AttributeError):  # a server's end gets no status
                ending = explain(error, self._peer)
        finally:
            self._closed.set()
            self._inbox.put(ending)
