"""Real Dask clusters, one for each operator, under real servers."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from types import SimpleNamespace

import numpy as np
import pytest

from slsi.clients import Client
from slsi.clients.taking import in_batches
from slsi.protocol import Parameters
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import InputError
from slsi.servers.operating.local import LocalCluster
from slsi.servers.operating.provision import init_cluster
from slsi.servers.workers.local import LocalDask
from slsi.servers.workers.schedulers import connect
from support.clusters import at_cosine, wait_until

RNG = np.random.default_rng(0)
RECORDS = RNG.normal(size=(3000, 24))
QUERIES = at_cosine(RNG, RECORDS, 0.97)


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:

        def start(count, **options):
            dasks = [stack.enter_context(LocalDask(tmp_path / role, count)) for role in Role]
            settings = {"workers": [dask.address for dask in dasks], "connections": 1}
            cluster = stack.enter_context(LocalCluster(dim=24, settings=settings, **options))
            client = stack.enter_context(Client(cluster.profile))
            made = SimpleNamespace(dasks=dasks, cluster=cluster, client=client)
            made.state = lambda: cluster.status().workers
            made.await_pairs = lambda n: wait_until(lambda: made.state()["pairs"] == n, 180)
            made.await_pairs(count)
            return made

        yield start


def found(client, rows=None):
    if client.parameters.tables:
        (hits,) = client.tables.search(in_batches(QUERIES[:rows]))
        return sorted(zip(hits.queries.tolist(), map(int, hits.ids), strict=True))
    results = client.query(QUERIES[:rows])
    return sorted((row, int(hit)) for row, hits in enumerate(results) for hit in hits)


def signal_during_work(dask, number, search):
    """Runs `search`, and signals a worker of `dask` once Dask has given it a task."""
    with closing(connect(dask.address)) as client, ThreadPoolExecutor(1) as pool:
        live = {process.pid: process for process in dask.workers if process.poll() is None}
        pids = client.run(os.getpid)
        result = pool.submit(search)
        while not (busy := [worker for worker, tasks in client.processing().items() if tasks]):
            assert not result.done()
        live[pids[busy[0]]].send_signal(number)
        return result.result()


def test_workers_hash_as_the_servers_do_who_take_over_when_none_is_left(start):
    made = start(1)
    made.client.enroll(RECORDS[:50])
    by_workers = found(made.client, 50)
    served = made.state()["requests"]
    assert served >= 2
    assert len(by_workers) > 40
    made.dasks[1].workers[0].kill()
    made.await_pairs(0)
    assert found(made.client, 50) == by_workers
    assert made.state()["requests"] == served
    assert "the servers do the work themselves" in made.state()["problem"]
    log = made.cluster.folders[Role.INDEX].log_file
    wait_until(lambda: "no pair of workers" in log.read_text())


@pytest.mark.parametrize("options", [{}, {"tables": True}], ids=["hashing", "tables"])
def test_a_worker_killed_at_each_operator_changes_no_result(start, options):
    made = start(2, **options)
    made.client.enroll(RECORDS)
    expected = found(made.client)
    assert made.state()["requests"] > 0
    assert len(expected) > 0.8 * len(RECORDS)
    for dask in made.dasks:
        assert signal_during_work(dask, signal.SIGKILL, lambda: found(made.client)) == expected
        made.await_pairs(1)
    for dask in made.dasks:
        dask.scheduler.kill()
    made.await_pairs(0)
    assert found(made.client) == expected


@pytest.mark.parametrize("side", [0, 1], ids=["index", "helper"])
def test_a_frozen_worker_changes_no_result_and_a_new_one_joins(start, side):
    made = start(1, tables=True)
    made.client.enroll(RECORDS)
    expected, dask = found(made.client), made.dasks[side]
    assert signal_during_work(dask, signal.SIGSTOP, lambda: found(made.client)) == expected
    made.await_pairs(0)
    dask.add_worker()
    made.await_pairs(1)
    served = made.state()["requests"]
    assert found(made.client) == expected
    assert made.state()["requests"] > served


def test_one_scheduler_is_refused_under_two_names(tmp_path):
    with LocalDask(tmp_path / "dask", 1) as dask:
        names = dask.address, dask.address.replace("127.0.0.1", "localhost")
        with pytest.raises(InputError, match="same Dask scheduler"):
            init_cluster(tmp_path / "c", Parameters.choose(dim=24), workers=names)
        with LocalCluster(dim=24) as cluster, closing(connect(dask.address)) as client:
            cluster.stop()
            for role, name in zip(Role, names, strict=True):
                cluster.folders[role].change_settings(workers=name)
            cluster.start()
            wait_until(lambda: "same Dask scheduler" in cluster.status().workers["problem"], 60)
            assert not client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
