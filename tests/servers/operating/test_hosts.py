"""Two operators and a client, each with a folder of their own, who exchange files by post."""

import shutil

import numpy as np
import pytest

from slsi.clients import Client
from slsi.proto.identity.grants import Grant
from slsi.protocol import InputError, RefusedError
from slsi.servers.operating.cluster import Cluster
from slsi.servers.operating.hosts import Card
from slsi.servers.operating.provision import free_address
from support.operators import (
    ITSELF,
    RECORDS,
    contents,
    enroll,
    query,
    run,
    running,
    secrets_of,
)


@pytest.fixture(autouse=True)
def world(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("sample.npy", RECORDS)
    (tmp_path / "post").mkdir()
    return tmp_path


def send(file):
    return shutil.copy(file, f"post/{file.replace('/', '-')}")


def init_index(name, *flags):
    options = "--like", "sample.npy", "--bits", 128, "--threshold", 0.99, "--k", 1, *flags
    return run("cluster", "init-index", name, "--address", free_address(), *options)


def set_up(index="a", helper="b"):
    first = init_index(index)
    card = send(f"{index}/card.json")
    second = run("cluster", "init-helper", helper, card, "--address", free_address())
    third = run("cluster", "join", index, send(f"{helper}/card.json"))
    assert first["digests"].items() < second["digests"].items() == third["digests"].items()


def grant(server, round_=""):
    out = f"post/{server}{round_}.grant"
    run("cluster", "issue", server, "app", "--request", send("app/request.json"), "--out", out)
    return out


def admit(round_=""):
    run("cluster", "request", "app", "app")
    run("cluster", "accept", "app", grant("b", round_), grant("a", round_))


def test_a_cluster_works_and_no_secret_has_left_its_folder(world):
    set_up()
    admit()
    with running(world / "a", paired=False):
        Cluster(world / "a").start()  # which does not wait for the other operator
        assert "helper server at" in run("cluster", "status", "a")["warnings"]
    with running(world / "a", world / "b"):
        enroll("app")
        assert run("query", "app", "sample.npy")["results"] == ITSELF
        assert run("cluster", "status", "a")["records"] == len(RECORDS)
    secrets = {name: secrets_of(world / name) for name in "ab"}
    secrets["app"] = [(world / "app/client.key").read_bytes().splitlines()[2]]
    for owner, own in secrets.items():
        holding = [file for file, data in contents(world).items() if any(s in data for s in own)]
        assert {file.parent.name for file in holding} == {owner}

    # Renewal, the index server's new keys and a restore need no more than that either.
    assert "card.json" in run("cluster", "renew", "b")["warnings"]
    run("cluster", "renew", "a", "--new-keys")
    with pytest.raises(InputError, match="does not answer this server's"):
        run("cluster", "join", "a", send("b/card.json"))
    run("cluster", "join", "b", send("a/card.json"))
    run("cluster", "join", "a", send("b/card.json"))
    admit("2")
    run("cluster", "backup", "b", "--out", "safe")
    shutil.rmtree("b")
    run("cluster", "restore", "new", "safe/helper-backup.zip")
    with running(world / "a", world / "new"):
        assert query("app") == ITSELF
        run("cluster", "revoke", "new", "app")
        with pytest.raises(RefusedError, match="revoked"):
            query("app")
    with pytest.raises(InputError, match="was revoked"):
        grant("new")


def test_a_wrong_card_is_refused_and_changes_nothing(world):
    set_up()
    set_up("c", "d")
    init_index("e", "--recall", 0.5)
    with pytest.raises(InputError, match="slsi cluster join"):
        Cluster(world / "e")
    before = contents(world)
    for server, card, message in [
        ("a", "a", "give the other server's"),
        ("a", "d", "another seed share"),
        ("b", "c", "another seed share"),
        ("e", "b", "recall: 0.5 against 0.95"),
    ]:
        with pytest.raises(InputError, match=message):
            run("cluster", "join", server, f"{card}/card.json")
    with pytest.raises(InputError, match="not an empty folder"):
        init_index("a")
    assert contents(world) == before
    card = Card.read(world / "a/card.json")
    assert card.digest != card.replace(commitment="0" * 64).digest


def test_a_client_accepts_only_two_grants_that_agree_and_are_its_own(world):
    set_up()
    set_up("c", "d")
    for name in ("app", "bot"):
        run("cluster", "request", name, name)
    index, helper, stranger = grant("a"), grant("b"), grant("d")
    swapped = Grant.read(world / helper)
    swapped.replace(certificate=Grant.read(world / index).certificate).write(world / "swapped")
    for profile, grants, message in [
        ("app", [index, index], "one from the helper"),
        ("app", [index, stranger], "different clusters"),
        ("app", [index, "swapped"], "is damaged"),
        ("bot", [index, helper], "for another key"),
    ]:
        with pytest.raises(InputError, match=message):
            run("cluster", "accept", profile, *grants)
    with pytest.raises(InputError, match="asks for the name 'bot'"):
        run("cluster", "issue", "a", "app", "--request", "bot/request.json", "--out", "x")
    with pytest.raises(InputError, match="--request"):
        run("cluster", "issue", "a", "bot", "--out", "x")


def test_sealed_tables_outlive_new_keys_a_restore_and_a_change_of_ots(world):
    options = "--like", "sample.npy", "--tables", "--table-count", 8, "--threshold", 0.99
    run("cluster", "init-index", "a", "--address", free_address(), *options)
    run("cluster", "init-helper", "b", send("a/card.json"), "--address", free_address())
    run("cluster", "join", "a", send("b/card.json"))
    admit()
    sizes = {}
    with running(world / "a", world / "b"):
        enroll("app")
        run("cluster", "renew", "b")
        run("cluster", "join", "a", send("b/card.json"))
        assert query("app") == ITSELF
        for server in "ab":
            run("cluster", "backup", server, "--out", "safe")
    for server, role in (("a", "index"), ("b", "helper")):
        shutil.rmtree(server)
        run("cluster", "restore", server, f"safe/{role}-backup.zip")
    run("cluster", "renew", "a", "--new-keys")
    run("cluster", "join", "b", send("a/card.json"))
    run("cluster", "join", "a", send("b/card.json"))
    admit("2")
    for ot in ("softspoken", "silent"):
        Cluster(world / "a").switch_ot(ot)
        with running(world / "a", world / "b"), Client("app") as client:
            assert client.query(RECORDS) == ITSELF
            sizes[ot] = client.cost.bytes_per_record
    assert sizes["silent"] < sizes["softspoken"]
