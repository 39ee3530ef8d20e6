"""A server of sealed tables that halts at a chosen step, so that a kill can be aimed at that step.

Most steps last a millisecond, and a kill at a random moment would hardly ever meet them. The drill
sets the wire with a file beside the servers' folders. The server that trips it renames the file,
and waits until it is gone.
"""

import logging
import runpy
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from slsi.protocol.errors import ClusterError
from slsi.servers.tables import steps
from slsi.servers.tables.steps import Step

_HALTED = "halted"
_POLL_SECONDS = 0.01


@contextmanager
def halted_at(cluster: Path, step: Step, seconds: float) -> Iterator[None]:
    """The block runs while a server has just done this step, and not begun the next."""
    (cluster / step).touch()
    give_up = time.monotonic() + seconds
    while not (cluster / _HALTED).exists():
        if time.monotonic() > give_up:
            raise ClusterError(f"no server reached the step `{step}` in {seconds:.0f} s")
        time.sleep(_POLL_SECONDS)
    try:
        yield
    finally:
        (cluster / _HALTED).unlink()


def _trip(record: logging.LogRecord) -> bool:
    cluster = Path(sys.argv[1]).parent
    with suppress(FileNotFoundError):
        (cluster / record.getMessage()).rename(cluster / _HALTED)
        while (cluster / _HALTED).exists():
            time.sleep(_POLL_SECONDS)
    return False


if __name__ == "__main__":
    steps.log.setLevel(logging.DEBUG)
    steps.log.addFilter(_trip)
    runpy.run_module("slsi.servers", run_name="__main__")
