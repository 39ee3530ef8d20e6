import os
import socket
import sys
import time
from contextlib import closing
from functools import partial

import numpy as np
import pytest

from slsi.clients import Client
from slsi.protocol import InputError, Parameters, UnavailableError
from slsi.protocol.primitives.arrays import pack
from slsi.scripts.common.experiment import joined_key
from slsi.scripts.common.parallel import spread
from slsi.servers.index import scheduler
from slsi.servers.index.neighbours import NeighbourIndex, shards
from slsi.servers.index.neighbours.shards import Workers
from slsi.servers.index.store import Store
from slsi.servers.operating.cluster import Cluster
from slsi.servers.operating.provision import init_cluster
from support.clusters import wait_until
from support.dask import dask_cluster

BITS, RECORDS = 128, 20_000


def shards_held(dask):
    held = dask.client.has_what().values()
    return sorted(sum(key.startswith("_Shard") for key in keys) for keys in held)


def test_shards_answer_like_local_tables_whatever_dies(tmp_path, monkeypatch):
    monkeypatch.setattr(shards, "DEADLINE_SECONDS", 300)  # a busy machine must not cause a scan
    rng = np.random.default_rng(0)
    codes = pack(rng.integers(2, size=(RECORDS, BITS), dtype=np.uint8))
    queries = codes[::50] ^ pack((rng.random((RECORDS // 50, BITS)) < 0.18).astype(np.uint8))
    ids = [str(row) for row in range(RECORDS)]
    make = partial(NeighbourIndex, BITS, 36, 0.82, 0.8)
    with dask_cluster(tmp_path) as dask, closing(Workers(dask.address)) as workers:
        local, exact = make(method="tables"), make(method="scan")
        sharded = make(method="tables", build=workers.build)
        for index in (local, exact, sharded):
            index.add(ids, codes)
            index.remove(ids[:500])
        expected = local.search(queries)
        assert expected != exact.search(queries)  # so a silent scan would not pass
        assert sharded.search(queries) == expected
        assert shards_held(dask) == [1, 1]

        dask.workers[0].kill()
        assert sharded.search(queries) == expected
        assert shards_held(dask) == [2]

        dask.workers[1].kill()
        assert sharded.search(queries) == exact.search(queries)

        dask.add_worker()
        dask.client.wait_for_workers(1, timeout=120)
        assert sharded.search(queries) == expected

        dask.scheduler.kill()
        assert sharded.search(queries[:9]) == exact.search(queries[:9])


def test_an_index_server_keeps_its_tables_on_workers(tmp_path):
    rng, home = np.random.default_rng(0), tmp_path / "cluster"
    records = rng.normal(size=(50, 32))
    with dask_cluster(tmp_path) as dask:
        parameters = Parameters.choose(dim=32, bits=256, k=1)
        init_cluster(home, parameters, scheduler=dask.address)
        cluster = Cluster(home)
        folder, family = cluster.folders["index"], parameters.family
        codes = rng.integers(256, size=(100_000, 32), dtype=np.uint8)
        codes[:50] = family.hash(records, joined_key(cluster))
        with closing(Store(folder.store_file, folder.settings().terms.key_id, 32)) as store:
            store.put("client", list(map(str, range(len(codes)))), codes)
        cluster.start()
        try:
            with Client(cluster.profile) as client:
                wait_until(lambda: client.query(records[:1]) and shards_held(dask) == [1, 1])
                dask.workers[0].kill()
                assert client.query(records, top=1) == [[str(row)] for row in range(50)]
                wait_until(lambda: client.query(records[:1]) and shards_held(dask) == [2])
        finally:
            cluster.stop_own()


def test_trials_on_dask_equal_local_ones_after_a_worker_dies(tmp_path):
    with dask_cluster(tmp_path) as dask:
        doomed = dask.workers[0].pid

        def trial(seed):
            time.sleep(0.05)
            if os.getpid() == doomed:
                os._exit(1)
            matrix = np.random.default_rng(seed).normal(size=(50, 50))
            return float((matrix @ matrix).sum())

        assert spread("trials", trial, range(8), dask.address) == spread("trials", trial, range(8))
        assert dask.workers[0].wait(10) == 1

        def refuse(_):
            raise InputError("as it was raised")

        with pytest.raises(InputError, match="as it was raised"):
            spread("trials", refuse, [0], dask.address)


def test_a_missing_scheduler_worker_or_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(scheduler, "CONNECT_SECONDS", 1)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(UnavailableError, match="dask scheduler"):
            scheduler.connect(f"127.0.0.1:{ours.getsockname()[1]}")
    with dask_cluster(tmp_path, 0) as dask, pytest.raises(UnavailableError, match="dask worker"):
        scheduler.connect(dask.address)
    with pytest.raises(InputError, match="HOST:PORT"):
        scheduler.connect("no-such-scheme://")
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="extra `dask`"):
        scheduler.connect(dask.address)
