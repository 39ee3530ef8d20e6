"""Runs independent trials, in local processes or on a Dask cluster, with the same results.

A trial is a plain function of its arguments. It never gets a seed share of a real cluster.
"""

import signal
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import TypeVar

from joblib import Parallel, cpu_count, delayed, parallel_config
from threadpoolctl import threadpool_limits

from slsi.protocol.errors import SlsiError
from slsi.scripts.common.watching import stage
from slsi.servers.index.scheduler import connect, wait_for

A = TypeVar("A")
R = TypeVar("R")

_MOST_PROCESSES = 4  # each holds its own copy of the data


def spread(
    what: str,
    trial: Callable[[A], R],
    cases: Sequence[A],
    scheduler: str | None = None,
    brief: bool = False,
) -> list[R]:
    """`trial` of each case, in order, under a progress bar named `what`.

    Ctrl-C, or any error, ends the local workers in the middle of their trials. Trials that are
    too `brief` to repay the start of local workers run in this process.
    """
    results: list[R] = []
    if not cases:
        return results
    running = _run(partial(_on_one_thread, trial), cases, scheduler, brief)
    with stage(what, len(cases)) as advance, closing(running):
        for result in running:
            results.append(result)
            advance(1)
    return results


def _run(
    trial: Callable[[A], R], cases: Sequence[A], scheduler: str | None, brief: bool
) -> Generator[R, None, None]:
    if scheduler:
        yield from _run_on_dask(trial, cases, scheduler)
        return
    if brief:
        yield from map(trial, cases)
        return
    workers = min(cpu_count(), _MOST_PROCESSES, len(cases))
    with parallel_config("loky", initializer=_leave_interrupts_to_parent):
        pool = Parallel(workers, return_as="generator")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*adjusting the input task iterator")
        yield from pool(map(delayed(trial), cases))


def _leave_interrupts_to_parent() -> None:
    """A terminal sends Ctrl-C to every worker as well, and each would print a traceback."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _run_on_dask(trial: Callable[[A], R], cases: Sequence[A], scheduler: str) -> Iterator[R]:
    """The scheduler keeps each task, and so runs again those of a worker that dies."""
    with connect(scheduler) as client, warnings.catch_warnings():
        from distributed import KilledWorker

        warnings.filterwarnings("ignore", "Sending large graph")
        for future in [client.submit(partial(trial, case), pure=False) for case in cases]:
            try:
                yield wait_for(client, future)
            except KilledWorker:
                raise SlsiError(
                    "a trial ended every Dask worker that ran it; give the workers more memory"
                ) from None


def _on_one_thread(trial: Callable[[A], R], case: A) -> R:
    """Sums of floats depend on how BLAS splits them, and so on the number of threads."""
    with threadpool_limits(1):
        return trial(case)
