"""Two-party work on two local Dask clusters: several pairs of workers beside one."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from slsi.clients import Client
from slsi.proto.wire.relay import PRESETS, Relay
from slsi.protocol.errors import ClusterError
from slsi.protocol.tables.placement import pass_count
from slsi.scripts.bench.running import CALL_SECONDS, check_link, shaped, timed
from slsi.scripts.common.watching import stage
from slsi.servers import LocalCluster
from slsi.servers.operating.scratch import Scratch
from slsi.servers.runtime.cores import usable_cores
from slsi.servers.workers import ends
from slsi.servers.workers.local import LocalDask
from slsi.servers.workers.schedulers import connect

_DIM = 256
_PAIRING_SECONDS = 300
_STEADY_SECONDS = 1.0  # in which a pair that has just lost a worker is noticed
_FILE_ROWS, _TABLES = 2000, 4
_Load = tuple[int, Callable[[], object]]
"""An amount of work, and the call that does it."""


def run(pairs: int, link: str | None, requests: int, seed: int) -> dict[str, Any]:
    """`speedup` is that of the kind which gains less."""
    check_link(link, ())
    rng = np.random.default_rng(seed)
    kinds: dict[str, dict[str, Any]] = {}
    with (
        Scratch() as folder,
        LocalDask(folder / "index", 1) as index,
        LocalDask(folder / "helper", 1) as helper,
    ):
        settings = {"workers": [index.address, helper.address], "connections": 1}
        if link:
            _shape_pairs(index.address, link)
        for name, unit, options, prepare, counts in (
            ("tables", "slots", {"tables": True, "table_count": _TABLES}, _tables, (1, pairs)),
            ("hashing", "records", {"bits": 256, "k": 4}, _hashing, (pairs, 1)),
        ):
            with (
                stage(f"timing {name}", None),
                LocalCluster(None, settings=settings, dim=_DIM, **options) as cluster,
                shaped(cluster, link),
                Client(cluster.profile, timeout=CALL_SECONDS, warn=lambda _: None) as client,
            ):
                rates = {}
                for count in counts:
                    _resize(cluster, (index, helper), count)
                    prepare(client, rng, count)[1]()  # each pair loads its kernels
                    amount, work = prepare(client, rng, requests * count)
                    before = cluster.status().workers["requests"]
                    rates[count] = amount / timed(work)
                    after = cluster.status().workers
                    if after["pairs"] != count or after["requests"] == before:
                        raise ClusterError("a pair of workers broke up while it was timed")
            kinds[name] = {
                "unit": unit,
                "one_pair_per_s": rates[1],
                "all_pairs_per_s": rates[pairs],
                "speedup": rates[pairs] / rates[1],
            }
    return {
        "pairs": pairs,
        "link": link,
        "cores": usable_cores(),
        "kinds": kinds,
        "speedup": min(kind["speedup"] for kind in kinds.values()),
        "versus": "one pair of workers",
    }


def _hashing(client: Client, rng: np.random.Generator, requests: int) -> _Load:
    records = rng.normal(size=(requests * client.profile.terms.request_rows, _DIM))
    return len(records), partial(client.query, records)


def _tables(client: Client, rng: np.random.Generator, requests: int) -> _Load:
    """As many whole passes over a small file as fit in so many requests, and one at least."""
    if not client.tables.files():
        client.enroll(rng.normal(size=(_FILE_ROWS, _DIM)))
    (file,) = client.tables.files()
    tables = requests * (file.shape.request_slots // file.slots)
    rows = max(1, tables // file.tables) * file.slots
    queries = rng.normal(size=(rows, _DIM))
    return pass_count(rows, file.slots) * file.shape.total, partial(client.query, queries)


def _resize(cluster: LocalCluster, dasks: Sequence[LocalDask], count: int) -> None:
    for dask in dasks:
        while len(dask.workers) < count:
            dask.add_worker()
        while len(dask.workers) > count:
            dask.remove_worker()
    give_up, steady_since = time.monotonic() + _PAIRING_SECONDS, time.monotonic()
    while time.monotonic() - steady_since < _STEADY_SECONDS:
        if (state := cluster.status().workers).get("pairs") != count:
            steady_since = time.monotonic()
        if time.monotonic() > give_up:
            raise ClusterError(f"{count} pairs of workers did not form: {state.get('problem')}")
        time.sleep(0.2)


def _shape_pairs(scheduler: str, link: str) -> None:
    """Have each of the index server's workers, now or later, call its peer through a relay."""
    from distributed import WorkerPlugin

    class Shaping(WorkerPlugin):  # type: ignore[misc]
        def setup(self, worker: object) -> None:
            ends.routes.append(lambda address: Relay(address, PRESETS[link]).address)

    with closing(connect(scheduler)) as client:
        client.register_plugin(Shaping())
