"""The kill drill: SIGKILL a throwaway cluster's servers while clients work, then check the store.

Half of the clients retry until a request succeeds. The others give up at the first error and never
touch those ids again, so that no retry can paper over a request that was half written.

The seed fixes the records, the victims and the pauses. Where in a request a kill lands also depends
on the scheduler. In a sealed cluster the kills go round the steps of a compaction, and the victims.
"""

import json
import signal
import threading
import time
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from itertools import cycle, islice
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.random import Generator

from slsi.clients import Client
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ClusterError, SlsiError, UnavailableError
from slsi.protocol.families.sealed import SealedFamily
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Codes, Floats
from slsi.scripts.common.experiment import joined_key
from slsi.scripts.jobs.drills.sealed import AIMS, Aim, Compactor, check_slots, opened_records
from slsi.scripts.jobs.drills.tripwire import WiredCluster
from slsi.servers import LocalCluster
from slsi.servers.index.store import Store
from slsi.servers.operating.cluster import Cluster
from slsi.servers.runtime.session import NEW_OTS

DIM, _BITS, _K = 16, 128, 3
_MOST_ROWS = 12
_LONGEST_PAUSE_SECONDS = 0.4
RECOVERY_SECONDS = 300
VICTIMS = ((Role.INDEX,), (Role.HELPER,), (Role.INDEX, Role.HELPER))
_VICTIM_CHANCES = (0.45, 0.45, 0.1)
_CHANGED = 0.2  # the share of requests whose records are then replaced or deleted
_SEALED_KEEP = 24
"""The requests whose records a client keeps. A sealed query scans them all, so with no bound a
drill's time would grow with the square of its kills."""
_KILLS_PER_COMPACTION = 5  # after so many, one is left to end
Findings = tuple[dict[str, int], dict[str, int]]
"""Counts of work, and of faults."""


@dataclass
class Batch:
    """The ids of one request, and what may be stored under them. None stands for nothing."""

    ids: list[str]
    possible: list[Floats | None] = field(default_factory=lambda: [None])

    @property
    def acknowledged(self) -> Floats | None:
        return self.possible[0] if len(self.possible) == 1 else None

    @property
    def deleted(self) -> bool:
        return all(records is None for records in self.possible)


@dataclass(frozen=True)
class Outcome:
    work: dict[str, int]
    faults: dict[str, int]
    errors: list[str]
    seconds: float

    @property
    def ok(self) -> bool:
        return not any(self.faults.values())


class Load(ABC):
    """One client's rounds of work."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.errors: list[str] = []
        self._stop = threading.Event()

    def run(
        self, stop: threading.Event, report: Callable[[float, str], object] | None = None
    ) -> None:
        """`report` hears when each round began, and its error if it had one."""
        self._stop = stop
        while not stop.is_set():
            began, failure = time.monotonic(), ""
            try:
                self._step()
            except SlsiError as error:
                failure = str(error)
                if not isinstance(error, UnavailableError):  # callers can retry only an outage
                    self.errors.append(failure)
            if report:
                report(began, failure)
            if failure:
                stop.wait(0.2)

    @abstractmethod
    def _step(self) -> None: ...


class Worker(Load):
    """One client, and its account of what the servers have told it."""

    def __init__(
        self,
        profile: Path,
        patient: bool,
        rng: Generator,
        keep: int | None = None,
        name: str | None = None,
    ) -> None:
        """With `keep`, it looks for the records of its older requests, and then deletes them."""
        super().__init__()
        self._keep, self._kept = keep, deque[Batch]()
        self.batches: list[Batch] = []
        self._name, self._rng = name or profile.name, rng
        self.client = Client(profile, retry_seconds=RECOVERY_SECONDS if patient else 0)

    def _step(self) -> None:
        rng, number = self._rng, len(self.batches)
        rows = int(rng.integers(2, _MOST_ROWS + 1))
        self.client.count()  # fails while the index server is down, before any id is in doubt
        batch = Batch([f"{self._name}/{number}/{row}" for row in range(rows)])
        self.batches.append(batch)
        self._kept.append(batch)
        self._write(batch, rng.normal(size=(rows, DIM)))
        if rng.random() < _CHANGED:
            self._write(batch, rng.normal(size=(rows, DIM)) if rng.random() < 0.5 else None)
        earlier = self.batches[rng.integers(len(self.batches))]
        if (records := earlier.acknowledged) is not None:
            self.look_for(earlier.ids, records)
        while self._keep and len(self._kept) > self._keep and not self._stop.is_set():
            self._retire(self._kept[0])
            self._kept.popleft()

    def _retire(self, batch: Batch) -> None:
        if (records := batch.acknowledged) is not None:
            self.look_for(batch.ids, records)
            self._write(batch, None)
            self.counts["retired"] += len(batch.ids)

    def _write(self, batch: Batch, records: Floats | None) -> None:
        batch.possible.append(records)
        if records is None:
            self.client.delete(batch.ids)
        else:
            self.client.enroll(records, batch.ids)
        batch.possible = [records]
        self.counts["writes"] += 1

    def look_for(self, ids: list[str], records: Floats) -> None:
        found = self.client.query(records)
        self.counts["queries"] += len(ids)
        self.counts["missed"] += sum(n not in near for n, near in zip(ids, found, strict=True))


def run_drill(
    kills: int,
    clients: int = 8,
    seed: int = 0,
    progress: Callable[[int], object] | None = None,
    sealed: bool = False,
) -> Outcome:
    began, stop = time.monotonic(), threading.Event()
    rng, *streams = np.random.default_rng(seed).spawn(clients + 1)
    options: dict[str, Any] = {"sealed": True} if sealed else {"bits": _BITS, "k": _K}
    parameters = Parameters.choose(dim=DIM, threshold=0.99, **options)
    killed: Counter[str] = Counter()
    keep = _SEALED_KEEP if sealed else None
    kind = WiredCluster if sealed else LocalCluster
    with kind(parameters) as cluster, ThreadPoolExecutor(clients) as pool:
        workers = [
            Worker(cluster.add_client(f"client{number}"), number % 2 == 0, stream, keep)
            for number, stream in enumerate(streams)
        ]
        running = [pool.submit(worker.run, stop) for worker in workers]
        compactor = Compactor(cluster, RECOVERY_SECONDS)
        try:
            for number, (aim, pause, victims) in enumerate(islice(_rounds(rng, sealed), kills)):
                _await_writes(workers)
                if sealed and number % _KILLS_PER_COMPACTION == 0:
                    compactor.finish_one()
                if sealed:
                    with compactor.interrupted(aim, pause):
                        cluster.stop(*victims, how=signal.SIGKILL)
                else:
                    time.sleep(pause)
                    cluster.stop(*victims, how=signal.SIGKILL)
                killed.update(victims)
                cluster.start()
                if progress:
                    progress(1)
            _await_writes(workers)
            stop.set()
            for future in running:
                future.result()
        finally:
            stop.set()
            for worker in workers:
                worker.client.close()
        cluster.stop(how=signal.SIGKILL)  # a clean stop would tidy the store before the check
        batches = [batch for worker in workers for batch in worker.batches]
        counts = sum((worker.counts for worker in workers), Counter[str]())
        errors = [error for worker in workers for error in worker.errors] + compactor.errors
        checked, faults = check_stopped(cluster, batches, counts, errors, starts=kills + 1)
    deaths = {f"{role}_deaths": killed[role] for role in Role}
    work = {"kills": kills, **deaths, "clients": clients, **checked}
    if sealed:
        work |= {"retired_records": counts["retired"], **compactor.counts}
    return Outcome(work, faults, sorted(set(errors)), time.monotonic() - began)


def _rounds(rng: Generator, sealed: bool) -> Iterator[tuple[Aim, float, tuple[Role, ...]]]:
    """For each kill: its aim, the pause before it if it has none, and its victims."""
    first = int(rng.integers(len(AIMS) * len(VICTIMS))) if sealed else 0
    for aim, victims in islice(zip(cycle(AIMS), cycle(VICTIMS), strict=False), first, None):
        pause = rng.uniform(0, _LONGEST_PAUSE_SECONDS)
        if sealed:
            yield aim, pause, victims
        else:
            yield None, pause, VICTIMS[rng.choice(len(VICTIMS), p=_VICTIM_CHANCES)]


def check_stopped(
    cluster: Cluster,
    batches: Sequence[Batch],
    counts: Counter[str],
    errors: Sequence[str],
    starts: int = 1,
) -> Findings:
    """Hold the servers' stores and logs against the clients' accounts."""
    ot_work, log_faults = check_logs(cluster, errors, starts)
    more_work, faults = (_check_sealed if cluster.sealed else _check_fingerprints)(cluster, batches)
    work = {
        "acknowledged_records": sum(len(b.ids) for b in batches if b.acknowledged is not None),
        "abandoned_requests": sum(len(batch.possible) > 1 for batch in batches),
        "queries": counts["queries"],
        **ot_work,
        **more_work,
    }
    return work, faults | {"missed_by_queries": counts["missed"]} | log_faults


def check_logs(cluster: Cluster, errors: Sequence[str], starts: int) -> Findings:
    runs = _ot_runs(cluster)
    return {"base_ot_runs": len(runs)}, {
        "repeated_base_ots": len(runs) - len(set(runs)),
        # Both servers must have logged a new run for each start, or the line above says nothing.
        "starts_without_base_ots": max(0, len(Role) * starts - len(runs)),
        "unexpected_errors": len(errors),
    }


def _check_fingerprints(cluster: Cluster, batches: Sequence[Batch]) -> Findings:
    family = cluster.folders[Role.INDEX].settings().terms.parameters.family
    key = joined_key(cluster)
    return {}, check_store(batches, _stored(cluster), lambda records: family.hash(records, key))


def _check_sealed(cluster: Cluster, batches: Sequence[Batch]) -> Findings:
    terms = cluster.folders[Role.INDEX].settings().terms
    family, key = cast(SealedFamily, terms.parameters.family), terms.public_key
    faults = check_store(batches, opened_records(cluster), lambda r: family.encode(r, key))
    faults["changed_records"] = faults.pop("changed_fingerprints")
    sent, slot_faults = check_slots(cluster)
    deleted = sum(len(batch.ids) for batch in batches if batch.deleted)
    return {"deleted_records": deleted, "slots_sent": sent}, faults | slot_faults


def check_store(
    batches: Sequence[Batch], stored: dict[str, bytes], hash_: Callable[[Floats], Codes]
) -> dict[str, int]:
    """Count what is wrong. Each batch must be, as a whole, in one of its possible states."""
    names = ("lost_records", "half_written_requests", "changed_fingerprints", "stray_records")
    lost = half = changed = 0
    stray = len(set(stored) - {name for batch in batches for name in batch.ids})
    for batch in batches:
        found = [stored.get(name) for name in batch.ids]
        states = [
            [None] * len(found) if records is None else [code.tobytes() for code in hash_(records)]
            for records in batch.possible
        ]
        if found in states:
            continue
        odd = [code for code, *fine in zip(found, *states, strict=True) if code not in fine]
        half += not odd
        lost += odd.count(None)
        if batch.deleted:
            stray += len(odd)
        else:
            changed += len(odd) - odd.count(None)
    return dict(zip(names, (lost, half, changed, stray), strict=True))


def _await_writes(workers: Sequence[Worker]) -> None:
    """Every client must get through again, so that each kill meets the full load."""
    before, give_up = [w.counts["writes"] for w in workers], time.monotonic() + RECOVERY_SECONDS
    while any(w.counts["writes"] == count for w, count in zip(workers, before, strict=True)):
        if time.monotonic() > give_up:
            errors = [error for worker in workers for error in worker.errors[-1:]]
            raise ClusterError("; ".join(["the clients did not recover from a kill", *errors[:1]]))
        time.sleep(0.01)


def _stored(cluster: Cluster) -> dict[str, bytes]:
    folder = cluster.folders[Role.INDEX]
    terms = folder.settings().terms
    width = terms.parameters.family.code_bytes
    with closing(Store(folder.store_file, terms.key_id, width)) as store:
        pairs = (pair for ids, codes in store.batches() for pair in zip(ids, codes, strict=True))
        return {name: code.tobytes() for name, code in pairs}


def _ot_runs(cluster: Cluster) -> list[str]:
    lines = (line for f in cluster.folders.values() for line in f.log_file.read_text().splitlines())
    return [json.loads(line)["run"] for line in lines if NEW_OTS in line]
