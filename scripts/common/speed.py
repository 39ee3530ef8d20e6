"""This machine's speed at each kind of work that a forecast counts, measured in a moment.

Times are CPU seconds of this process, so they tell of the machine when it is otherwise idle.
"""

import queue
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, NamedTuple

import grpc
import numpy as np
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from slsi.proto.wire.transport import LOOPBACK
from slsi.protocol.engines.party import Role
from slsi.protocol.keys import Key
from slsi.protocol.link import FRAME_BYTES, Link, run_in_memory
from slsi.protocol.planning.work import Work
from slsi.protocol.sealed import ring
from slsi.protocol.sealed.gates import AT_ONCE, SealedEngine
from slsi.protocol.sealed.products import SLOTS, _add_products
from slsi.servers.runtime.cores import usable_cores

_TRIES = 3
_ECHO_SECONDS = 60


class Speed(NamedTuple):
    """The CPU seconds that one of each takes."""

    byte: float
    round: float
    ot: float
    product: float
    transform: float
    cores: int

    def cpu_seconds(self, work: Work) -> float:
        return (
            work.bytes * self.byte
            + work.rounds * self.round
            + work.ots * self.ot
            + work.products * self.product
            + work.transforms * self.transform
        )


@cache
def measure(method: str = "softspoken") -> Speed:
    """Once for a process. The kernels must also load, and compile if they never have."""
    first, second = (partial(_party, role, method) for role in Role)
    parties = run_in_memory(first, second)
    ot, step = map(sum, zip(*parties, strict=True))
    byte, trip = _wire()
    return Speed(byte, step + trip, ot, _product(), _transform(), usable_cores())


def _seconds(work: Callable[[], object], clock: Callable[[], float] = time.thread_time) -> float:
    """The median of a few tries, after one that warms up."""
    work()
    times = []
    for _ in range(_TRIES):
        start = clock()
        work()
        times.append(clock() - start)
    return float(np.median(times))


def _party(role: Role, method: str, link: Link) -> tuple[float, float]:
    """One party's time for an OT and for a round, from many comparisons and from a single one."""
    engine = SealedEngine(role, Key.generate(), link, ot=method)

    def compare(count: int) -> None:
        words = np.arange(count, dtype=np.uint64)
        engine.select(engine.take_bit(words.astype(np.uint32), 23), words, 8, "swap")

    many = _seconds(partial(compare, AT_ONCE)) * (1 + _TRIES) / sum(engine.ots_spent)
    link.take_traffic()
    one = _seconds(partial(compare, 1)) * (1 + _TRIES)
    return many, one / link.traffic.rounds


def _product() -> float:
    rows, queries = np.ones((SLOTS, 128), np.uint64), np.ones((16, 128), np.uint64)
    out = np.zeros((SLOTS, len(queries)), np.uint64)
    seconds = _seconds(partial(_add_products, rows, np.arange(SLOTS), queries, out))
    return seconds / (rows.size * len(queries))


def _transform() -> float:
    polynomials = np.ones((16, ring.DEGREE), np.uint64)
    return _seconds(lambda: ring.from_limbs(ring.limbs(polynomials))) / (4 * len(polynomials))


def _wire() -> tuple[float, float]:
    """The time for a byte, with TLS's cipher at both ends, and for a round trip."""
    frame, cipher = bytes(FRAME_BYTES), AESGCM(bytes(16))
    ciphered = 2 * _seconds(partial(cipher.encrypt, bytes(12), frame, None))
    with _echo() as echo:
        trip = _seconds(lambda: [echo(b"x") for _ in range(10)], time.process_time) / 10
        carried = _seconds(partial(echo, frame), time.process_time) / 2
    return (carried + ciphered) / FRAME_BYTES, trip


@contextmanager
def _echo() -> Iterator[Callable[[bytes], object]]:
    """A gRPC stream over loopback, which sends each frame back."""
    server = grpc.server(ThreadPoolExecutor(1), options=[("grpc.so_reuseport", 0)])
    handlers: dict[str, Any] = {
        "Echo": grpc.stream_stream_rpc_method_handler(lambda frames, _: frames)
    }
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("speed", handlers)])
    address = f"{LOOPBACK}:{server.add_insecure_port(f'{LOOPBACK}:0')}"
    outbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    server.start()
    try:
        with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
            call: Any = channel.stream_stream("/speed/Echo")
            replies = call(iter(outbox.get, b""), _ECHO_SECONDS)

            def echo(frame: bytes) -> object:
                outbox.put(frame)
                return next(replies)

            yield echo
    finally:
        outbox.put(b"")
        server.stop(None)
