"""Both operators' Dask clusters on this host, for a trial. They keep no secret from each other."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Self

from slsi.proto.wire.transport import LOOPBACK
from slsi.protocol.errors import ClusterError

_START_SECONDS = 120
_ON_LOOPBACK = ["--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
_TETHERED = """
import os, runpy, threading
threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
runpy.run_module("dask", run_name="__main__")
"""


class LocalDask:
    """A scheduler and its workers on loopback, for a `with` block. They end with this process."""

    def __init__(self, folder: Path, workers: int, port: int = 0) -> None:
        self._folder, self._count, self._port = folder, workers, port
        self._file, self._log = folder / "scheduler.json", folder / "dask.log"
        self.workers: list[subprocess.Popen[bytes]] = []

    def __enter__(self) -> Self:
        self._folder.mkdir(parents=True)
        self.scheduler = self._start("scheduler", "--port", str(self._port))
        for _ in range(self._count):
            self.add_worker()
        return self

    def __exit__(self, *_: object) -> None:
        for process in (*self.workers, self.scheduler):
            process.kill()
            process.communicate()

    @property
    def address(self) -> str:
        """It waits for the scheduler to listen."""
        give_up = time.monotonic() + _START_SECONDS
        while not (self._file.exists() and self._file.read_text().endswith("}")):
            if self.scheduler.poll() is not None or time.monotonic() > give_up:
                last = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
                raise ClusterError(f"Dask did not start; it comes with the extra `dask`: {last}")
            time.sleep(0.05)
        return str(json.loads(self._file.read_text())["address"])

    def add_worker(self) -> None:
        options = "--no-nanny", "--nthreads", "1", "--local-directory", str(self._folder)
        self.workers.append(self._start("worker", *options))

    def remove_worker(self) -> None:
        worker = self.workers.pop()
        worker.kill()
        worker.communicate()

    def _start(self, *arguments: str) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-P", "-c", _TETHERED, *arguments, *_ON_LOOPBACK]
        with self._log.open("ab") as log:
            return subprocess.Popen(
                [*command, "--scheduler-file", str(self._file)],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env={"GRPC_VERBOSITY": "NONE", "OPENBLAS_NUM_THREADS": "1", **os.environ},
            )
