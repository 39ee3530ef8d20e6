"""Starts and stops server processes."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from slsi.proto.documents import write_failure, write_file
from slsi.protocol.errors import SlsiError
from slsi.servers.runtime.system import need_posix

_STOP_SECONDS = 10
_PROBE_BYTES = 1 << 16

_HAS_VFORK = sys.platform == "linux"
"""Elsewhere `subprocess` forks, which runs gRPC's fork handlers, and those now and then abort the
child. It spawns instead if it need neither close descriptors nor start a session, so there the
child does both itself, with `_DETACH`."""
_DETACH = """
import os, sys
os.setsid()
os.closerange(3, max(map(int, os.listdir("/dev/fd"))) + 1)
os.execv(sys.argv[1], sys.argv[1:])
"""


class Child:
    """A module run in a process of its own, with its output appended to a log.

    It has its own session, so Ctrl-C reaches only the parent, which then stops it in order.
    """

    def __init__(self, module: str, folder: Path, log: Path, tethered: bool) -> None:
        need_posix()
        self._log = log
        command = [sys.executable, "-P", "-m", module, str(folder.resolve())]
        if not _HAS_VFORK:
            command = [sys.executable, "-I", "-S", "-c", _DETACH, *command]
        try:
            log.touch(mode=0o600)
            output = log.open("ab")
        except OSError as error:
            raise write_failure(log, error) from None
        with output:
            self._log_start = output.tell()
            self.process = subprocess.Popen(
                [*command, "--tethered"] if tethered else command,
                stdin=subprocess.PIPE if tethered else subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=_HAS_VFORK,
                close_fds=_HAS_VFORK,
                env={"GRPC_VERBOSITY": "NONE", "OPENBLAS_NUM_THREADS": "1", **os.environ},
            )

    def failure(self) -> str | None:
        """Why the process has ended, or None if it has not."""
        if self.process.poll() is None:
            return None
        with self._log.open("rb") as log:
            log.seek(self._log_start)
            for line in reversed(log.readlines()):
                with contextlib.suppress(ValueError, KeyError, TypeError):
                    entry = json.loads(line)
                    if entry["event"] == "cannot serve":
                        return str(entry["reason"])
        probe = self._log.with_name(".probe")
        try:  # on a full disk, it could not even log its reason
            write_file(probe, bytes(_PROBE_BYTES))
            probe.unlink()
        except SlsiError as error:
            return str(error).replace(str(probe), f"in {probe.parent}")
        return f"it ended with status {self.process.returncode}; see {self._log}"

    def stop(self, how: signal.Signals = signal.SIGTERM) -> None:
        self.process.send_signal(how)
        try:
            self.process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        if self.process.stdin:
            self.process.stdin.close()


def stop_by_pid(running: Callable[[], int | None], how: signal.Signals = signal.SIGTERM) -> None:
    """Stop a server that another command started. `running` gives its pid while it lives."""
    need_posix()
    for number in (how, signal.SIGKILL):
        if pid := running():
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)
            give_up = time.monotonic() + _STOP_SECONDS
            while _alive(pid) and time.monotonic() < give_up:
                time.sleep(0.02)


def _alive(pid: int) -> bool:
    import psutil

    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
