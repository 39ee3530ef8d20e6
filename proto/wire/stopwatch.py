"""A party's CPU time, step by step."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import thread_time


class Stopwatch:
    """Counts this thread's CPU time, so waiting for a peer, or for a core, counts for nothing."""

    def __init__(self) -> None:
        self.seconds: dict[int, float] = {}

    @contextmanager
    def __call__(self, step: int) -> Iterator[None]:
        start = thread_time()
        yield
        self.seconds[step] = self.seconds.get(step, 0) + thread_time() - start
