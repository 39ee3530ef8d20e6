"""Arrays between two parties, over any ordered channel, with every byte counted."""

import math
import queue
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.errors import ProtocolError, UnavailableError
from slsi.protocol.primitives.arrays import Bits, byte_length, pack, unpack

R = TypeVar("R")
T = TypeVar("T", bound=np.generic)

FRAME_BYTES = 1 << 20
SETUP = "setup"
"""The phase of all that a connection does only once."""
STOCK = "stock"
"""The phase of OTs made ahead. Their bytes move to the phase that spends them."""


class Channel(Protocol):
    """Ordered, reliable frames. `send` does not wait for the peer; `receive` has a time limit."""

    def send(self, frame: bytes) -> None: ...

    def receive(self) -> bytes: ...


@dataclass
class Traffic:
    """Payload bytes by phase, and the times that a party sent and then had to wait."""

    sent: Counter[str] = field(default_factory=Counter)
    received: Counter[str] = field(default_factory=Counter)
    rounds: int = 0
    work_rounds: int = 0
    """The rounds that there would be with every OT in stock, which earlier work cannot change."""
    ots: Counter[bool] = field(default_factory=Counter)
    """Those spent, by whether this party sent the bytes that made them."""


class Link:
    """One party's end. Both ends know the shape of each array, so only its bytes travel."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._awaiting_reply = self._awaiting_work = False
        self.traffic = Traffic()

    def take_traffic(self) -> Traffic:
        """What was spent since the last call. Unspent stock stays on the books."""
        spent, self.traffic = self.traffic, Traffic()
        self.traffic.sent[STOCK] = spent.sent.pop(STOCK, 0)
        self.traffic.received[STOCK] = spent.received.pop(STOCK, 0)
        return spent

    def send_frame(self, frame: bytes, phase: str) -> None:
        self.traffic.sent[phase] += len(frame)
        self._awaiting_reply = True
        self._awaiting_work |= phase != STOCK
        self._channel.send(frame)

    def receive_frame(self, phase: str) -> bytes:
        frame = self._channel.receive()
        self.traffic.received[phase] += len(frame)
        self.traffic.rounds += self._awaiting_reply
        self._awaiting_reply = False
        if phase != STOCK:
            self.traffic.work_rounds += self._awaiting_work
            self._awaiting_work = False
        return frame

    def send(self, array: NDArray[Any], phase: str) -> None:
        raw = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
        for start in range(0, len(raw), FRAME_BYTES):
            self.send_frame(raw[start : start + FRAME_BYTES].tobytes(), phase)

    def receive(self, dtype: type[T], shape: tuple[int, ...], phase: str) -> NDArray[T]:
        """A read-only array of exactly this shape, or a `ProtocolError`."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        frames = []
        for start in range(0, size, FRAME_BYTES):
            frame, expected = self.receive_frame(phase), min(FRAME_BYTES, size - start)
            if len(frame) != expected:
                raise ProtocolError(
                    f"the peer sent {len(frame)} bytes in the {phase} phase, not {expected}"
                )
            frames.append(frame)
        return np.frombuffer(b"".join(frames), dtype).reshape(shape)

    def send_bits(self, bits: Bits, phase: str) -> None:
        self.send(pack(bits.reshape(-1)), phase)

    def receive_bits(self, shape: tuple[int, ...], phase: str) -> Bits:
        count = math.prod(shape)
        return unpack(self.receive(np.uint8, (byte_length(count),), phase), count).reshape(shape)


class MemoryChannel:
    """A channel between two threads."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._inbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._outbox = self._inbox

    @classmethod
    def pair(cls, timeout: float = 120) -> tuple["MemoryChannel", "MemoryChannel"]:
        left, right = cls(timeout), cls(timeout)
        left._outbox, right._outbox = right._inbox, left._inbox
        return left, right

    def send(self, frame: bytes) -> None:
        self._outbox.put(frame)

    def receive(self) -> bytes:
        try:
            frame = self._inbox.get(timeout=self._timeout)
        except queue.Empty:
            raise UnavailableError(f"the peer sent nothing for {self._timeout:g} s") from None
        if frame is None:
            raise UnavailableError("the peer closed the channel")
        return frame

    def close(self) -> None:
        self._outbox.put(None)


def run_in_memory(
    first: Callable[[Link], R], second: Callable[[Link], R], link: type[Link] = Link
) -> list[R]:
    """Run two parties in two threads, each with its end of a link, and return both results."""

    def run(party: Callable[[Link], R], channel: MemoryChannel) -> R:
        with closing(channel):
            return party(link(channel))

    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(run, (first, second), MemoryChannel.pair()))
