import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import numpy as np
import pytest

from slsi.clients import Client
from slsi.protocol import ClusterError, RefusedError
from slsi.protocol.engines.party import Role
from slsi.servers import LocalCluster
from slsi.servers.runtime.budget import Budgets
from support.clusters import slsi_json

RECORDS = np.random.default_rng(0).normal(size=(600, 8))


def test_concurrent_charges_never_pass_the_limit(tmp_path):
    budgets = Budgets(tmp_path / "counts", "index", {"query": 100, "enroll": None})

    def charge(_):
        with suppress(RefusedError):
            budgets.charge("a", "query", 3)
            return 3
        return 0

    with ThreadPoolExecutor(8) as pool, closing(budgets):
        assert sum(pool.map(charge, range(60))) == 99
        assert [budgets.left(name, "query") for name in "ab"] == [1, 100]
        assert budgets.left("a", "enroll") is None


def test_counts_that_cannot_be_read_let_nothing_through(tmp_path):
    (tmp_path / "damaged").write_text("not a database" * 100)
    with closing(sqlite3.connect(tmp_path / "newer")) as db:
        db.execute("PRAGMA user_version = 2")
    for name, cure in (("damaged", "restore"), ("newer", "upgrade")):
        with pytest.raises(ClusterError, match=cure):
            Budgets(tmp_path / name, "index", {"query": 9}).charge("a", "query", 1)


def test_each_server_holds_a_client_to_its_budget_across_restarts():
    limits = {"enroll_budget": 500, "query_budget": 5}
    with (
        LocalCluster(dim=8, bits=64, k=1, settings=limits) as cluster,
        Client(cluster.profile) as client,
    ):
        with pytest.raises(RefusedError, match="index server's enroll budget"):
            client.enroll(RECORDS)
        assert client.count() == 0
        client.enroll(RECORDS[:10])
        client.query(RECORDS[:4])
        # An index server that stops counting is still held back by the helper.
        cluster.stop()
        slsi_json("cluster", "budget", cluster.folders[Role.INDEX].path, "--unlimited")
        cluster.start()
        with pytest.raises(RefusedError, match=r"helper server's query budget .* 1 of 5"):
            client.query(RECORDS[:2])
        with Client(cluster.add_client("other")) as other:
            assert len(other.query(RECORDS[:5])) == 5
        shown = slsi_json("cluster", "budget", cluster.path, "--reset", "client")
        assert shown["helper"]["spent"] == {"other": {"enroll": 0, "query": 5}}
        assert len(client.query(RECORDS[:5])) == 5
