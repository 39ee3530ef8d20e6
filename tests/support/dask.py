"""Real `dask scheduler` and `dask worker` processes, on loopback."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager
from types import SimpleNamespace

from distributed import Client

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def dask_cluster(folder, workers=2):
    file, processes = folder / "scheduler.json", []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK, "--scheduler-file", file]
        processes.append(subprocess.Popen(command, **QUIET))
        return processes[-1]

    def add_worker():
        return start("worker", "--no-nanny", "--nthreads", "1", "--local-directory", folder)

    try:
        scheduler = start("scheduler", "--port", "0")
        started = [add_worker() for _ in range(workers)]
        while not (file.exists() and file.read_text().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            if workers:
                client.wait_for_workers(workers, timeout=120)
            yield SimpleNamespace(
                address=address,
                scheduler=scheduler,
                workers=started,
                add_worker=add_worker,
                client=client,
            )
    finally:
        for process in processes:
            process.kill()
            process.wait()
