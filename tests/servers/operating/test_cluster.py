"""Starting, stopping and restarting real servers."""

import signal
import socket
import stat
import subprocess
import sys

import numpy as np
import pytest

from slsi.clients import Client
from slsi.protocol import ClusterError, InputError, Parameters, UnavailableError
from slsi.protocol.engines.party import Role
from slsi.servers import LocalCluster
from slsi.servers.operating.cluster import Cluster
from slsi.servers.operating.provision import free_address, init_cluster
from support.clusters import is_running

PARAMETERS = Parameters.choose(dim=32)
RECORDS = np.random.default_rng(0).normal(size=(5, 32))


@pytest.fixture
def cluster(tmp_path):
    init_cluster(tmp_path / "cluster", PARAMETERS)
    made = Cluster(tmp_path / "cluster")
    yield made
    made.stop()


def occupy(address):
    host, port = address.split(":")
    return socket.create_server((host, int(port)))


def test_a_local_cluster_is_two_processes_that_end_with_the_block():
    with pytest.raises(KeyError), LocalCluster(PARAMETERS) as cluster:
        pids = [server.pid for server in cluster.status().servers.values()]
        assert len(set(pids)) == 2 and all(map(is_running, pids))
        raise KeyError
    assert not any(map(is_running, pids))
    assert not cluster.path.exists()


@pytest.mark.parametrize("role", Role)
def test_a_dead_server_is_named_and_records_outlive_it(cluster, role):
    cluster.start()
    with Client(cluster.profile, retry_seconds=0) as client:
        client.enroll(RECORDS)
        cluster.stop(role, how=signal.SIGKILL)
        with pytest.raises(UnavailableError, match=f"the {role} server at .* is down"):
            client.enroll(RECORDS, ["a", "b", "c", "d", "e"])
    assert [s.healthy for s in cluster.status().servers.values()] == [r is not role for r in Role]
    cluster.start()
    with Client(cluster.profile) as client:
        assert client.query(RECORDS) == [[str(row)] for row in range(5)]


def test_a_stale_pid_file_stops_no_start_and_gets_nobody_killed(cluster):
    helper = Cluster(cluster.path / "helper")
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as bystander:
        helper.folders[Role.HELPER].lock_file.write_text(f"{bystander.pid}\n")
        cluster.folders[Role.INDEX].lock_file.write_text("not a number")
        cluster.stop()
        try:
            helper.start()
            states = cluster.status().servers
        finally:
            helper.stop()
        assert states["helper"].healthy and states["helper"].pid != bystander.pid
        assert states["index"].pid is None and bystander.poll() is None
        bystander.kill()


def test_servers_that_disagree_say_on_what(cluster):
    helper = cluster.folders[Role.HELPER]
    other = Parameters.choose(dim=32, k=5)
    helper.change_settings(terms=helper.settings().terms.replace(parameters=other))
    with pytest.raises(ClusterError, match=r"disagree on parameters \(k: \d against \d\)"):
        cluster.start()
    assert [folder.pid() for folder in cluster.folders.values()] == [None, None]


def test_a_free_port_that_was_taken_since_is_replaced(cluster):
    with occupy(cluster.folders[Role.HELPER].settings().listen):
        cluster.start()
        with Client(cluster.profile) as client:
            assert client.enroll(RECORDS).records == 5


def test_a_chosen_port_that_is_taken_is_named(tmp_path):
    address = free_address()
    init_cluster(tmp_path, PARAMETERS, addresses={Role.INDEX: address})
    with occupy(address), pytest.raises(ClusterError, match=f"cannot listen on {address}"):
        Cluster(tmp_path).start()


def test_each_seed_share_is_in_its_own_private_folder_only(cluster):
    files = [path for path in cluster.path.rglob("*") if path.is_file()]
    for folder in cluster.folders.values():
        share = folder.seed_share().shares[0].hex().encode()
        assert [path for path in files if share in path.read_bytes()] == [folder.seed_file]
    assert {stat.S_IMODE(path.stat().st_mode) for path in files} == {0o600}


def test_init_never_overwrites_a_cluster(cluster):
    before = cluster.folders[Role.INDEX].seed_share()
    with pytest.raises(InputError, match="not an empty folder"):
        init_cluster(cluster.path, PARAMETERS)
    assert cluster.folders[Role.INDEX].seed_share() == before
