"""A server's signs of life, for a caller whose own pings would wait behind its data.

gRPC pings when a connection has brought nothing for a while, and hangs up if the answer is late.
On a slow link the ping queues behind all that the caller is sending. So the caller first asks for
a pulse: empty messages that come the other way, and make the ping needless until they stop.
"""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import grpc

from slsi.proto import limits
from slsi.proto.identity.certificates import CLIENT, holder

METHOD = "/slsi.v1.Link/Pulse"
BEAT_SECONDS = 2.0


class Pulse:
    """The caller's end, for one channel. Where a server gives none, pings alone must do."""

    def __init__(self, channel: grpc.Channel) -> None:
        self._ask: Any = channel.unary_stream(METHOD)
        self._lock, self._users = threading.Lock(), 0
        self._call: Any = None

    @contextmanager
    def felt(self) -> Iterator[None]:
        """The beats need only reach gRPC, so nothing reads them."""
        with self._lock:
            if not self._users or self._call.done():
                self._call = self._ask(b"")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._call.cancel()


class Pulses:
    """The server's end. A client gets one more only while it holds fewer than are free."""

    def __init__(self) -> None:
        self._lock, self._held = threading.Lock(), Counter[str]()

    def beat(self, _: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[bytes]:
        (certificate,) = context.auth_context()["x509_pem_cert"]
        caller, ended = holder(certificate), threading.Event()
        counted = Counter([caller.name] if caller.role == CLIENT else [])
        with self._lock:
            if counted and self._held[caller.name] >= limits.PULSES - self._held.total():
                return
            self._held += counted
        try:
            context.add_callback(ended.set)
            while context.is_active() and not ended.wait(BEAT_SECONDS):
                yield b""
        finally:
            with self._lock:
                self._held -= counted
