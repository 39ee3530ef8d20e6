"""What a piece of work cost: time, rounds, and bytes by link, direction and phase."""

import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from slsi.protocol.link import SETUP

TO_HELPER, TO_INDEX = ("index", "helper"), ("helper", "index")


class Cost:
    """Bytes are message payloads, without the framing of TLS and HTTP/2. Thread-safe."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self.records = 0
        self.rounds = 0
        """Round trips between the servers, summed over requests."""
        self._bytes: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
        self._first: dict[tuple[str, str, str], float] = {}
        self._lock = threading.Lock()

    def add_bytes(
        self, sender: str, receiver: str, phase: str, count: float, at: float | None = None
    ) -> None:
        """`at` is when they were sent, by `perf_counter`, if that was not just now."""
        with self._lock:
            self._first.setdefault((sender, receiver, phase), at or perf_counter())
            phases = self._bytes[sender, receiver]
            phases[phase] = phases.get(phase, 0) + count

    def add_work(self, records: int, rounds: int) -> None:
        with self._lock:
            self.records += records
            self.rounds += rounds

    @contextmanager
    def timed(self) -> Iterator[None]:
        start = perf_counter()
        try:
            yield
        finally:
            with self._lock:
                self.seconds += perf_counter() - start

    def flows(self) -> list[tuple[str, str, str, int]]:
        """Each (sender, receiver, phase, bytes)."""
        with self._lock:
            return [
                (*ends, phase, round(count))
                for ends, phases in sorted(self._bytes.items())
                for phase, count in sorted(phases.items())
            ]

    def timeline(self) -> list[tuple[float, str, str, str, int]]:
        """The flows in the order in which they began, each with that time, by `perf_counter`."""
        flows = [(self._first[flow[:3]], *flow) for flow in self.flows()]
        return sorted(flows, key=lambda flow: flow[0])

    def add(self, other: "Cost") -> None:
        for at, sender, receiver, phase, count in other.timeline():
            self.add_bytes(sender, receiver, phase, count, at)
        self.add_work(other.records, other.rounds)
        self.seconds += other.seconds

    @property
    def bytes_per_record(self) -> float:
        """Both directions between the servers, set-up excluded."""
        between = sum(
            count
            for sender, receiver, phase, count in self.flows()
            if (sender, receiver) in (TO_HELPER, TO_INDEX) and phase != SETUP
        )
        return between / self.records if self.records else 0.0

    def as_json(self) -> dict[str, Any]:
        by_direction: dict[str, dict[str, int]] = defaultdict(dict)
        for sender, receiver, phase, count in self.flows():
            by_direction[f"{sender}->{receiver}"][phase] = count
        return {
            "seconds": self.seconds,
            "records": self.records,
            "rounds": self.rounds,
            "bytes_per_record": self.bytes_per_record,
            "bytes": dict(by_direction),
        }
