"""The clients of the two-host drill: a process on a host of their own, and the drill's end of it.

The process prints a JSON line for each round of work. When its input closes, it prints its account.
"""

import json
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from slsi.protocol.errors import ClusterError, SlsiError
from slsi.scripts.jobs.drills.kills import Batch, Worker

_PRINTING = threading.Lock()


class Round(NamedTuple):
    """An enrolment and what follows it. Linux gives all processes the same monotonic clock."""

    client: int
    began: float
    ended: float
    error: str


class Clients:
    """They work from the start, and until `finish`. Those with odd numbers never retry."""

    def __init__(self, prefix: Sequence[str], profile: Path, count: int, seed: int) -> None:
        self.count = count
        self.rounds: list[Round] = []
        self._account: dict[str, Any] = {}
        command = [*prefix, sys.executable, "-P", "-m", __name__, *map(str, (profile, count, seed))]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def check(self) -> None:
        if (status := self._process.poll()) is not None and not self._account:
            raise ClusterError(f"the drill's clients ended with status {status}")

    def finish(self) -> tuple[list[Batch], Counter[str], list[str]]:
        """What they were told, their counts, and the errors that were no outage."""
        if self._process.stdin:
            self._process.stdin.close()
        self._reader.join()
        self._process.wait()
        self.check()
        batches = [
            Batch(ids, [None if records is None else np.array(records) for records in possible])
            for ids, possible in self._account["batches"]
        ]
        return batches, Counter(self._account["counts"]), self._account["errors"]

    def _read(self) -> None:
        if self._process.stdout:
            with self._process.stdout as lines:
                for line in map(json.loads, lines):
                    if isinstance(line, dict):
                        self._account = line
                    else:
                        self.rounds.append(Round(*line))


class _Reporting(Worker):
    def __init__(self, profile: Path, number: int, rng: np.random.Generator) -> None:
        super().__init__(profile, number % 2 == 0, rng)
        self._name, self._number = f"client{number}", number

    def _step(self) -> None:
        began = time.monotonic()
        try:
            super()._step()
        except SlsiError as error:
            _print(Round(self._number, began, time.monotonic(), str(error)))
            raise
        _print(Round(self._number, began, time.monotonic(), ""))


def _print(value: object) -> None:
    with _PRINTING:
        sys.stdout.write(json.dumps(value, default=np.ndarray.tolist) + "\n")
        sys.stdout.flush()


def _work(profile: Path, count: int, seed: int) -> None:
    streams, stop = np.random.default_rng(seed).spawn(count), threading.Event()
    workers = [_Reporting(profile, number, rng) for number, rng in enumerate(streams)]
    with ThreadPoolExecutor(count) as pool:
        running = [pool.submit(worker.run, stop) for worker in workers]
        sys.stdin.read()
        stop.set()
    for future, worker in zip(running, workers, strict=True):
        future.result()
        worker.client.close()
    _print(
        {
            "batches": [(b.ids, b.possible) for worker in workers for b in worker.batches],
            "counts": sum((worker.counts for worker in workers), Counter[str]()),
            "errors": [error for worker in workers for error in worker.errors],
        }
    )


if __name__ == "__main__":
    _work(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
