"""The kill drill of sealed tables. Owners replace, delete and query whole files.

The kills go round the steps of a change, and round the victims, so 33 kills try every pairing.
After each, every owner checks its file at both servers before the next may come.
"""

import signal
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, nullcontext
from itertools import cycle, islice
from typing import cast

import numpy as np

from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ClusterError
from slsi.protocol.families.tables import TablesFamily
from slsi.protocol.parameters import Parameters
from slsi.scripts.jobs.drills import tripwire
from slsi.scripts.jobs.drills.kills import (
    DIM,
    RECOVERY_SECONDS,
    VICTIMS,
    Findings,
    Outcome,
    check_logs,
)
from slsi.scripts.jobs.drills.owners import FAULTS, TABLES, Owner, tally
from slsi.servers.operating.cluster import Cluster
from slsi.servers.tables.catalogue import Catalogue
from slsi.servers.tables.steps import Step
from slsi.servers.tables.store import KEPT

FLAGS = ("--tables", "--allow-lookups", "--table-count", str(TABLES), "--threshold", "0.99")
PARAMETERS = Parameters.choose(
    dim=DIM, tables=True, allow_lookups=True, table_count=TABLES, threshold=0.99
)
_AIMS = (*Step, None)
_WORK = "acknowledged_uploads acknowledged_deletions abandoned_changes checks queries seeds"


def run_tables_drill(
    kills: int, clients: int = 8, seed: int = 0, progress: Callable[[int], object] | None = None
) -> Outcome:
    began, stop, killed = time.monotonic(), threading.Event(), Counter[str]()
    rng, *streams = np.random.default_rng(seed).spawn(clients + 1)
    first = int(rng.integers(len(_AIMS) * len(VICTIMS)))
    rounds = islice(zip(cycle(_AIMS), cycle(VICTIMS), strict=False), first, first + kills)
    with tripwire.WiredCluster(PARAMETERS) as cluster, ThreadPoolExecutor(clients) as pool:
        owners = [
            Owner(cluster.add_client(f"client{number}"), cluster.folders, number % 2 == 0, stream)
            for number, stream in enumerate(streams)
        ]
        running = [pool.submit(owner.run, stop) for owner in owners]
        try:
            for step, victims in rounds:
                time.sleep(rng.uniform(0, 0.4))
                aimed = step and tripwire.halted_at(cluster.path, step, RECOVERY_SECONDS)
                with aimed or nullcontext():
                    cluster.stop(*victims, how=signal.SIGKILL)
                killed.update([_name(step), *(f"{role}_deaths" for role in victims)])
                cluster.start()
                _await_checks(owners, running)
                if progress:
                    progress(1)
            stop.set()
            for future, owner in zip(running, owners, strict=True):
                future.result()
                owner.finish()
        finally:
            stop.set()
            for owner in owners:
                owner.close()
        cluster.stop(how=signal.SIGKILL)  # a clean stop would tidy before the check
        errors = [error for owner in owners for error in owner.errors]
        checked, faults = check_tables(cluster, tally(owners), errors, starts=kills + 1)
    names = *(f"{role}_deaths" for role in Role), *map(_name, _AIMS)
    work = {"kills": kills, **{name: killed[name] for name in names}, "clients": clients, **checked}
    return Outcome(work, faults, sorted(set(errors)), time.monotonic() - began)


def check_tables(
    cluster: Cluster, counts: Counter[str], errors: Sequence[str], starts: int = 1
) -> Findings:
    """The owners' findings, and what the stopped servers' folders and logs add to them."""
    index, helper = cluster.folders[Role.INDEX], cluster.folders[Role.HELPER]
    terms = index.settings().terms
    family = cast(TablesFamily, terms.parameters.family)
    with closing(Catalogue(index.catalogue_file, terms, family)) as catalogue:
        named = {f"{file.shape.name.hex()}{KEPT}" for file in catalogue.files.values()}
    held = {path.name for path in helper.tables_folder.iterdir()}
    counts = counts + Counter(lost_files=len(named - held), leftovers=len(held - named))
    work, faults = check_logs(cluster, errors, starts)
    return (
        {name: counts[name] for name in _WORK.split()} | work,
        {name: counts[name] for name in FAULTS} | faults,
    )


def _name(step: Step | None) -> str:
    return f"kills_after_{step.replace(' ', '_')}" if step else "kills_at_any_moment"


def _await_checks(owners: Sequence[Owner], running: Sequence[Future[None]]) -> None:
    since = time.monotonic()
    while any(owner.checked < since for owner in owners):
        for future in filter(Future.done, running):
            future.result()
        if time.monotonic() > since + RECOVERY_SECONDS:
            errors = [error for owner in owners for error in owner.errors[-1:]]
            raise ClusterError("; ".join(["the clients did not recover from a kill", *errors[:1]]))
        time.sleep(0.02)
