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
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from slsi.proto.identity.profile import PROFILE_FILE, Profile
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ClusterError
from slsi.scripts.jobs.drills.kills import Batch, Load, Worker
from slsi.scripts.jobs.drills.owners import File, Owner, tally
from slsi.servers.runtime.folder import ServerFolder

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


def _print(value: object) -> None:
    with _PRINTING:
        sys.stdout.write(json.dumps(value, default=np.ndarray.tolist) + "\n")
        sys.stdout.flush()


def _until_input_closes(loads: Sequence[Load]) -> None:
    def report(number: int, began: float, error: str) -> None:
        _print(Round(number, began, time.monotonic(), error))

    stop = threading.Event()
    with ThreadPoolExecutor(len(loads)) as pool:
        running = [pool.submit(load.run, stop, partial(report, n)) for n, load in enumerate(loads)]
        sys.stdin.read()
        stop.set()
    for future in running:
        future.result()


def _work(profile: Path, streams: list[Generator]) -> None:
    workers = [Worker(profile, n % 2 == 0, rng, name=f"client{n}") for n, rng in enumerate(streams)]
    _until_input_closes(workers)
    for worker in workers:
        worker.client.close()
    batches = [(b.ids, b.possible) for worker in workers for b in worker.batches]
    counts = sum((worker.counts for worker in workers), Counter[str]())
    _print({"batches": batches, "counts": counts, "errors": [e for w in workers for e in w.errors]})


def _own(profile: Path, streams: list[Generator]) -> None:
    """In sealed tables each client is an owner. The first has the file that the set-up enrolled."""
    folders = server_folders_under(profile.parents[1])
    records = np.loadtxt(profile.with_name("records.csv"), delimiter=",")
    enrolled = File([str(row) for row in range(len(records))], records)
    owners = [Owner(profile, folders, True, streams[0], enrolled)] + [
        Owner(profile.with_name(f"client{n}"), folders, n % 2 == 0, streams[n])
        for n in range(1, len(streams))
    ]
    _until_input_closes(owners)
    for owner in owners:
        owner.finish()
        owner.close()
    _print(
        {"batches": [], "counts": tally(owners), "errors": [e for o in owners for e in o.errors]}
    )


def server_folders_under(root: Path) -> dict[Role, ServerFolder]:
    """Each lies in its host's folder."""
    return {role: ServerFolder(root / role / role) for role in Role}


if __name__ == "__main__":
    _profile, _count, _seed = Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
    _load = _own if Profile.read(_profile / PROFILE_FILE).terms.parameters.tables else _work
    _load(_profile, np.random.default_rng(_seed).spawn(_count))
