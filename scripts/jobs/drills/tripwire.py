"""A sealed server that halts at a chosen step, so that a kill can be aimed at that step.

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

from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ClusterError
from slsi.servers import LocalCluster
from slsi.servers.sealed import steps as compaction
from slsi.servers.tables import steps as tables

_HALTED = "halted"
_MOVING = "moving"  # a file that exists while a compaction moves records
_OUTSIDE_MOVES = compaction.Step.CLOSED, compaction.Step.REWRITTEN
_POLL_SECONDS = 0.01


class WiredCluster(LocalCluster):
    server_module = "slsi.scripts.jobs.drills.tripwire"


@contextmanager
def halted_at(
    cluster: Path, step: tables.Step | compaction.Step, seconds: float, role: Role | None = None
) -> Iterator[None]:
    """The block runs while a server has just done this step, and not begun the next.

    Both servers take a compaction's steps, so those need a `role`.
    """
    (cluster / (f"{role} {step}" if role else step)).touch()
    give_up = time.monotonic() + seconds
    while not (cluster / _HALTED).exists():
        if time.monotonic() > give_up:
            raise ClusterError(f"no server reached the step `{step}` in {seconds:.0f} s")
        time.sleep(_POLL_SECONDS)
    try:
        yield
    finally:
        (cluster / _HALTED).unlink()


def forget_move(cluster: Path) -> None:
    """Call it after a kill, since a move that is cut short never says that it ended."""
    (cluster / _MOVING).unlink(missing_ok=True)


def _halt_if_set(wire: Path) -> None:
    with suppress(FileNotFoundError):
        halted = wire.rename(wire.with_name(_HALTED))
        while halted.exists():
            time.sleep(_POLL_SECONDS)


def _trip_in_tables(record: logging.LogRecord) -> bool:
    _halt_if_set(Path(sys.argv[1]).with_name(record.getMessage()))
    return False


def _trip_in_compaction(record: logging.LogRecord) -> bool:
    server, step = Path(sys.argv[1]), record.getMessage()
    if step == compaction.Step.RECOVERED:
        server.with_name(_MOVING).touch()
    if step in _OUTSIDE_MOVES or server.with_name(_MOVING).exists():
        _halt_if_set(server.with_name(f"{server.name} {step}"))
    if step == compaction.Step.MOVED:
        forget_move(server.parent)
    return False


if __name__ == "__main__":
    for _log, _trip in (tables.log, _trip_in_tables), (compaction.log, _trip_in_compaction):
        _log.setLevel(logging.DEBUG)
        _log.addFilter(_trip)
    runpy.run_module("slsi.servers", run_name="__main__")
