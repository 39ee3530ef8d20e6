"""A limit on failed logins. It is kept in memory, so a restart clears it."""

import math
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable

from slsi.protocol.errors import RefusedError

MOST_FAILURES = 10
FORGIVEN_SECONDS = 60
"""For each failure."""


class Failures:
    """The caller holds a lock around each call."""

    def __init__(self, most: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._most, self._clock = most, clock
        self._clear_at: OrderedDict[Hashable, float] = OrderedDict()

    def count(self, source: Hashable, failed: bool, people: int = 1) -> None:
        """Refuses a source that is over its limit, whether this login failed or not.

        A source that speaks for many `people` has the allowance of them all.
        """
        now, each = self._clock(), FORGIVEN_SECONDS / people
        while self._clear_at and next(iter(self._clear_at.values())) <= now:
            self._clear_at.popitem(last=False)
        owed = max(0.0, self._clear_at.get(source, now) - now)
        if (wait := owed - (self._most * people - 1) * each) > 1e-6:
            raise RefusedError(f"too many logins have failed; try again in {math.ceil(wait)} s")
        if failed:
            self._clear_at[source] = now + owed + each
            self._clear_at.move_to_end(source)
