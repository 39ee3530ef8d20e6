"""Fewer large requests at once on a slow link, so that each one arrives soon after it began."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from slsi.proto import limits

QUICK_SECONDS, SLOW_SECONDS = 2.0, 8.0


class Throttle:
    """For calls whose time is the link's. It admits one at first, and more while they are quick."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._allowed, self._running = 1, 0

    @contextmanager
    def admitted(self) -> Iterator[None]:
        with self._changed:
            self._changed.wait_for(lambda: self._running < self._allowed)
            self._running += 1
        began, seconds = time.monotonic(), None
        try:
            yield
            seconds = time.monotonic() - began
        finally:
            with self._changed:
                if seconds is None:  # those who wait should learn of an outage together
                    self._allowed = limits.CHANNEL_CALLS
                elif seconds < QUICK_SECONDS:
                    self._allowed = min(limits.CHANNEL_CALLS, self._allowed + 1)
                elif seconds > SLOW_SECONDS:
                    self._allowed = max(1, min(self._allowed, self._running) // 2)
                self._running -= 1
                self._changed.notify_all()
