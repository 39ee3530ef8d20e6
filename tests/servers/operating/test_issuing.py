"""Issuing, revoking and renewing certificates."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from slsi.clients import Client
from slsi.proto.identity import certificates
from slsi.protocol import ClusterError, InputError, RefusedError
from slsi.protocol.engines.party import Role
from slsi.servers.operating import issuing
from slsi.servers.operating.cluster import Cluster
from slsi.servers.operating.provision import (
    add_client,
    certify_pairing,
    certify_server,
    init_cluster,
)
from slsi.servers.runtime.folder import ServerFolder, server_folders
from slsi.servers.runtime.register import Register, revoke
from slsi.servers.serve import serving
from support.operators import ITSELF, PARAMETERS, RECORDS, enroll, query, run, running

EXPIRED = "expired on .*slsi cluster renew"


def test_each_server_enforces_its_own_revocation_on_an_open_connection(home, tmp_path):
    with running(home):
        run("cluster", "issue", home, "app", "--out", tmp_path / "app")
        with Client(tmp_path / "app") as app:
            app.enroll(RECORDS)
            assert "other server" in run("cluster", "revoke", home / "helper", "app")["warnings"]
            assert app.count() == len(RECORDS)  # which only the index server hears of
            with pytest.raises(RefusedError, match=r"'app' was revoked.*slsi cluster issue"):
                app.query(RECORDS)
            run("cluster", "revoke", home / "index", "app")
            with pytest.raises(RefusedError, match="revoked"):
                app.delete(["0"])
        assert query(home) == ITSELF
        listed = run("cluster", "clients", home)["clients"]
        assert [c["name"] for c in listed if c["revoked"]] == ["app", "app"]

        # A new key inherits the name's records, and the old key stays out.
        run("cluster", "issue", home, "app", "--out", tmp_path / "again")
        assert enroll(tmp_path / "again").replaced == len(RECORDS)
        with pytest.raises(RefusedError, match="revoked"):
            query(tmp_path / "app")
        with pytest.raises(InputError, match="was revoked"):
            run("cluster", "renew", home, "--client", tmp_path / "app")

        register = ServerFolder(home / "helper").register_file
        register.unlink()
        with pytest.raises(RefusedError, match="revoked"):
            query(tmp_path / "app")
        register.write_text("{")
        with pytest.raises(ClusterError, match=r"no client is admitted.*restore"):
            query(home)


def test_a_name_in_use_and_a_name_unknown_need_a_flag(home, tmp_path):
    with pytest.raises(InputError, match=r"is taken.*--share-name"):
        run("cluster", "issue", home, "client", "--out", tmp_path / "second")
    run("cluster", "issue", home, "client", "--out", tmp_path / "second", "--share-name")
    with pytest.raises(InputError, match="already exists"):
        run("cluster", "issue", home, "app", "--out", tmp_path / "second")
    with pytest.raises(InputError, match="--force"):
        run("cluster", "revoke", home, "clinet")
    assert run("cluster", "revoke", home, "app", "--force")["servers"] == ["index", "helper"]


def test_revocations_at_the_same_time_all_count(home):
    folder, names = ServerFolder(home / "index"), [f"c{number}" for number in range(16)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda name: revoke(folder, name), names))
    assert all(Register.of(folder).entry(name).shut_out for name in names)


def test_expired_certificates_are_named_and_renewed(home, tmp_path):
    add_client(home, "app", tmp_path / "app")
    issuing.renew(home, days=-1, clients=[tmp_path / "app"])
    for attempt in (Cluster(home).start, serving(ServerFolder(home / "helper")).__enter__):
        with pytest.raises(ClusterError, match=EXPIRED):
            attempt()
    run("cluster", "renew", home, "--days", 10)
    assert len(Cluster(home).cautions()) == 5
    with pytest.raises(ClusterError, match=EXPIRED):
        Client(tmp_path / "app")
    run("cluster", "renew", home, "--client", tmp_path / "app")
    assert Cluster(home).cautions() == []
    certify_pairing(server_folders(home), days=-1)
    with pytest.raises(ClusterError, match=f"index.pem {EXPIRED}"), running(home / "index"):
        pass


def test_a_running_server_takes_up_a_renewed_certificate(home, monkeypatch):
    index = ServerFolder(home / "index")
    certify_server(index, Role.INDEX, days=-1)
    with monkeypatch.context() as patch:
        patch.setattr(certificates.Holder, "check", lambda *_: None)  # as if it started long ago
        server = running(index.path, paired=False)
        server.__enter__()
    try:
        with Client(home) as client, pytest.raises(ClusterError, match=r"expired.*cluster\s+renew"):
            client.count()
        run("cluster", "renew", home)
        with Client(home) as client:
            assert client.count() == 0
            # A connection that outlives the client's certificate is held to it.
            monkeypatch.setattr(certificates.Holder, "days_left", -1)
            monkeypatch.setattr(client._index, "_check_expiry", lambda: None)
            with pytest.raises(ClusterError, match=f"'client' {EXPIRED}"):
                client.count()
    finally:
        server.__exit__(None, None, None)


def test_renewal_vouches_for_no_other_clusters_certificate(home, tmp_path):
    init_cluster(tmp_path / "other", PARAMETERS)
    with pytest.raises(InputError, match="not from this cluster"):
        run("cluster", "renew", home, "--client", tmp_path / "other")


def test_new_keys_void_old_profiles_and_keep_the_records(home, tmp_path):
    shutil.copytree(home / "profile", tmp_path / "old")
    with running(home):
        enroll(home)
        with pytest.raises(ClusterError, match="stop it first"):
            run("cluster", "renew", home, "--new-keys")
    with pytest.raises(InputError, match="name the cluster's folder"):
        run("cluster", "renew", home / "index", "--new-keys")
    run("cluster", "renew", home, "--new-keys")
    with running(home):
        assert query(home) == ITSELF
        with pytest.raises(ClusterError, match="TLS handshake"):
            query(tmp_path / "old")


@pytest.mark.parametrize("name", ["server.key", "server.pem", "authority.pem"])
def test_a_damaged_key_or_certificate_is_not_taken_for_a_port_in_use(home, name):
    (home / "helper" / name).write_text("-----BEGIN")
    with pytest.raises(InputError, match=r"damaged.*restore"), running(home / "helper"):
        pass
