"""A connection to a Dask scheduler, whose failures say what to do."""

import math
import time
from typing import Any

from slsi.protocol.errors import InputError, UnavailableError

CONNECT_SECONDS = 10.0
WORKERLESS_SECONDS = 30.0
"""Long enough for a dead worker to be restarted."""


def connect(address: str) -> Any:
    """A `distributed.Client` that has at least one worker."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask; install slsi with the extra `dask`") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"{address!r} is not a scheduler's address, HOST:PORT: {error}") from None
    except OSError:
        raise UnavailableError(
            f"no Dask scheduler answers at {address}; start one with `dask scheduler`"
        ) from None
    try:
        client.wait_for_workers(1, timeout=CONNECT_SECONDS)
    except TimeoutError:
        client.close()
        raise UnavailableError(_no_worker(address)) from None
    return client


def wait_for(
    client: Any, future: Any, patience: float = WORKERLESS_SECONDS, seconds: float = math.inf
) -> Any:
    """The future's result. Dask alone would wait for ever once its last worker is gone."""
    from distributed import CancelledError

    last_worker = start = time.monotonic()
    try:
        while True:
            try:
                return future.result(timeout=1)
            except TimeoutError:
                if future.done():  # only just, or with this very error
                    return future.result()
            if time.monotonic() - start > seconds:
                raise UnavailableError(f"a Dask worker gave no result in {seconds:g} s")
            if workers_of(client):
                last_worker = time.monotonic()
            elif time.monotonic() - last_worker > patience:
                raise UnavailableError(_no_worker("SCHEDULER"))
    except CancelledError:
        raise UnavailableError("Dask lost the work; see the scheduler's log") from None


def workers_of(client: Any) -> list[str]:
    """Their addresses. A scheduler that is gone has none."""
    try:
        return sorted(client.nthreads()) if client.status == "running" else []
    except OSError:
        return []


def _no_worker(address: str) -> str:
    return f"the Dask scheduler has no worker; start one with `dask worker {address}`"
