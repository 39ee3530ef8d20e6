import shutil
from types import SimpleNamespace

import numpy as np
import pytest

import slsi
from slsi.clients.client import Client
from slsi.protocol.errors import ClusterError
from slsi.protocol.parameters import Parameters
from slsi.scripts.common import space
from slsi.servers import LocalCluster

VECTORS = np.random.default_rng(0).normal(size=(300, 16))
PEOPLE = {"name": [f"Ada Quill{n * 37}" for n in range(30)], "town": ["Ayr", "Ely", "Rye"] * 10}
JOBS = {
    "search": lambda: slsi.search(VECTORS, VECTORS[:1]),
    "link": lambda: slsi.link(PEOPLE, PEOPLE),
    "link by cosine": lambda: slsi.link(PEOPLE, PEOPLE, threshold=0.8),
    "dedupe by cosine": lambda: slsi.dedupe(PEOPLE, threshold=0.8),
    "audit": lambda: slsi.audit(VECTORS),
    "sealed audit": lambda: slsi.audit(VECTORS, sealed=True),
}


@pytest.mark.parametrize("job", JOBS)
def test_a_job_on_a_small_disk_stops_before_it_starts_a_server(job, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=2_000_000))
    monkeypatch.setattr(LocalCluster, "__enter__", lambda _: pytest.fail("started"))
    with pytest.raises(ClusterError, match=r"need about .* MB of .* has 2 MB free.*TMPDIR"):
        JOBS[job]()


@pytest.mark.parametrize(
    ("options", "rows"),
    [({"k": 1, "bits": 64}, 20_000), ({"sealed": True}, 3000), ({"tables": True}, 20_000)],
    ids=["fingerprints", "sealed", "tables"],
)
def test_the_estimate_covers_a_real_cluster_with_long_ids(options, rows):
    parameters = Parameters.choose(dim=16, **options)
    records = np.random.default_rng(1).normal(size=(rows, 16))
    with (
        LocalCluster(parameters) as cluster,
        Client(cluster.profile, warn=lambda _: None) as client,
    ):
        client.enroll(records, [f"{row * 7919 % rows:064}" for row in range(rows)])
        used = sum(path.stat().st_size for path in cluster.path.rglob("*") if path.is_file())
    assert used <= space.temporary_bytes(parameters, rows, 64)[1]


def test_tables_that_may_not_fit_get_a_warning(monkeypatch):
    parameters, said = Parameters.choose(dim=16, tables=True), []
    least, most = space.temporary_bytes(parameters, 1_000_000)
    monkeypatch.setattr(space, "warn", said.append)
    for free in (most, least):
        monkeypatch.setattr(shutil, "disk_usage", lambda _, free=free: SimpleNamespace(free=free))
        space.check_temporary_space(parameters, 1_000_000)
    assert len(said) == 1 and f"to {most / 1e6:,.0f} MB" in said[0]
