"""The manual's trial, Dask's TLS, and the benchmark."""

import json
import signal
import subprocess

import numpy as np
from distributed import Security

from slsi.clients import Client
from slsi.servers.operating.cluster import Cluster
from slsi.servers.operating.local import LocalCluster
from slsi.servers.operating.provision import free_address, is_free
from slsi.servers.workers.local import LocalDask
from support.clusters import SLSI, slsi, slsi_json, wait_until

RECORDS = np.random.default_rng(0).normal(size=(20, 16))


def finds_itself_on_workers(cluster):
    wait_until(lambda: cluster.status().workers["pairs"] == 1, 180)
    with Client(cluster.profile) as client:
        client.enroll(RECORDS)
        assert client.query(RECORDS, 1) == [[str(row)] for row in range(len(RECORDS))]
    return cluster.status().workers["requests"] >= 2


def test_the_trial(tmp_path):
    np.save(sample := tmp_path / "sample.npy", RECORDS)
    addresses, folder = [free_address(), free_address()], tmp_path / "c"
    ports = [address.rpartition(":")[2] for address in addresses]
    command = [*SLSI, "cluster", "workers", "--pairs", "1", "--json", "--ports", *ports]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as trial:
        try:
            text = ""
            while not text.endswith("}\n"):
                text += (line := trial.stdout.readline())
                assert line
            schedulers = json.loads(text).values()
            slsi("cluster", "init", folder, "--like", sample, "--workers", *schedulers)
            try:
                assert slsi_json("cluster", "up", folder, "--detach")["search"]["workers"]
                assert finds_itself_on_workers(Cluster(folder))
            finally:
                slsi("cluster", "down", folder)
        finally:
            trial.send_signal(signal.SIGINT)
    assert trial.returncode == 0
    assert all(map(is_free, addresses))


def test_workers_serve_under_dasks_tls(tmp_path, monkeypatch):
    made = Security.temporary()
    (certificate := tmp_path / "dask.pem").write_text(made.tls_ca_file)
    (key := tmp_path / "dask.key").write_text(made.tls_client_key)
    prefix = "DASK_DISTRIBUTED__COMM__"
    monkeypatch.setenv(f"{prefix}REQUIRE_ENCRYPTION", "True")
    monkeypatch.setenv(f"{prefix}DEFAULT_SCHEME", "tls")
    monkeypatch.setenv(f"{prefix}TLS__CA_FILE", str(certificate))
    for part in ("SCHEDULER", "WORKER", "CLIENT"):
        monkeypatch.setenv(f"{prefix}TLS__{part}__CERT", str(certificate))
        monkeypatch.setenv(f"{prefix}TLS__{part}__KEY", str(key))
    with LocalDask(tmp_path / "i", 1) as index, LocalDask(tmp_path / "h", 1) as helper:
        assert index.address.startswith("tls://")
        with LocalCluster(dim=16, settings={"workers": [index.address, helper.address]}) as cluster:
            assert finds_itself_on_workers(cluster)


def test_the_benchmark_reports_the_kind_that_gains_less():
    result = slsi_json("bench", "workers", "--pairs", 2, "--link", "lan", "--requests", 1)
    ratios = [kind["all_pairs_per_s"] / kind["one_pair_per_s"] for kind in result["kinds"].values()]
    assert len(ratios) == 2
    assert result["speedup"] == min(ratios)
