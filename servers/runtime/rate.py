"""A limit on how often something may happen, for each name: a token bucket."""

import threading
import time
from collections.abc import Callable

from slsi.proto import limits


class RateLimit:
    def __init__(self, per_second: float, clock: Callable[[], float] = time.monotonic) -> None:
        self.per_second, self._clock = per_second, clock
        self._burst = max(1.0, per_second * limits.BURST_SECONDS)
        self._buckets: dict[str, tuple[float, float]] = {}
        self._lock = threading.Lock()

    def allows(self, name: str) -> bool:
        """Take one of the name's tokens, if it has one. A refusal costs none."""
        with self._lock:
            now = self._clock()
            tokens, then = self._buckets.get(name, (self._burst, now))
            tokens = min(self._burst, tokens + (now - then) * self.per_second)
            self._buckets[name] = tokens - (tokens >= 1), now
            return tokens >= 1
