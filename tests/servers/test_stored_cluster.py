"""What earlier versions stored still opens, and gives the same fingerprints or scores."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from slsi.clients import read_fingerprints
from slsi.proto.identity.grants import Grant, Request
from slsi.proto.identity.profile import ClientCertificates
from slsi.servers.operating.hosts import Card
from slsi.servers.operating.provision import free_address
from slsi.servers.runtime.folder import server_folders
from slsi.servers.runtime.view import read_view
from support.golden_tables import QUERIES, ROWS, answers
from support.operators import run, running, stored

STORED = Path(__file__).parent / "stored-v1"
SEALED = Path(__file__).parent / "stored-sealed-v1"
SECOND = Path(__file__).parent / "stored-v2"
TABLES = Path(__file__).parent / "stored-tables-v1"
PEOPLE = SECOND / "people.csv"
IDS = [f"r{number}" for number in range(12)]


def on_free_ports(home):
    folders = server_folders(home)
    profile = folders["index"].profile()
    for role, folder in folders.items():
        address = free_address(profile.index, profile.helper)
        profile = profile.replace(**{role: getattr(profile, role).replace(address=address)})
        folder.change_settings(listen=address)
    profile.write(folders["index"].profile_file)


def test_it_opens_whole_and_gives_the_same_fingerprints(tmp_path):
    home = shutil.copytree(STORED / "cluster", tmp_path / "cluster")
    with closing(sqlite3.connect(home / "index" / "fingerprints.sqlite")) as db:
        then = dict(db.execute("SELECT id, code FROM records"))
    assert sorted(then) == sorted(IDS)
    on_free_ports(home)
    run("cluster", "renew", home, "--new-keys")
    for budgets in map(run("cluster", "budget", home).get, ("index", "helper")):
        assert budgets["spent"] == {"client": {"enroll": len(IDS), "query": 0}}
    with running(home):
        found = run("query", home, STORED / "records.csv", "--top", 1)["results"]
        assert found == [[name] for name in IDS]
        assert run("enroll", home, STORED / "records.csv")["replaced"] == len(IDS)
    assert stored(home / "index") == then


def test_a_sealed_one_opens_whole_and_gives_the_same_scores(tmp_path):
    home, file = shutil.copytree(SEALED / "cluster", tmp_path / "cluster"), SEALED / "records.csv"
    on_free_ports(home)
    run("cluster", "renew", home, "--new-keys")
    records = np.loadtxt(file, delimiter=",", skiprows=1, usecols=(1, 2, 3))
    unit = records / np.linalg.norm(records, axis=1, keepdims=True)
    with running(home):
        found = run("query", home, file)
        assert found["results"] == [["r0", "r4"], ["r1"], [], ["r3"], ["r4", "r0"], ["r5"]]
        assert found["scores"][0] == pytest.approx([1, unit[0] @ unit[4]], abs=0.002)
        assert run("cluster", "compact", home)["moved"] == 5
        assert run("query", home, file)["scores"] == found["scores"]
        assert run("enroll", home, file)["replaced"] == 5


@pytest.mark.parametrize(
    "kind", sorted({"vectors", *(p.parent.name for p in TABLES.glob("*/cluster"))})
)
def test_sealed_tables_open_and_give_the_same_scores_to_a_batch_and_to_lookups(kind, tmp_path):
    folder = shutil.copytree(TABLES / kind, tmp_path / kind)
    on_free_ports(home := folder / "cluster")
    run("cluster", "renew", home, "--new-keys")
    with running(home):
        found = answers(home, folder / "queries.csv")
        assert run("enroll", home, folder / "records.csv")["replaced"] == ROWS
    for now, then in zip(found, json.loads((folder / "answers.json").read_text()), strict=True):
        assert now["results"] == [*([f"r{row}"] for row in range(QUERIES - 1)), []]
        assert now["scores"] == [pytest.approx(scores, abs=1e-14) for scores in then["scores"]]


def restored(backups, folder, *options):
    """Each apart: with both in one folder, restoring would sign a profile with the removed keys."""
    for role in ("index", "helper"):
        (file,) = backups.glob(f"{role}-backup.*")
        run("cluster", "restore", folder / role / "cluster", file, *options)
    home = folder / "index" / "cluster"
    (folder / "helper" / "cluster" / "helper").rename(home / "helper")
    return home


@pytest.mark.parametrize("source", ["cluster", "backup"])
def test_version_2_opens_and_gives_the_same_fingerprints_of_fields(source, tmp_path):
    original = shutil.copytree(SECOND / "cluster", tmp_path / "cluster")
    with closing(sqlite3.connect(original / "index" / "fingerprints.sqlite")) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (2,)
        then = dict(db.execute("SELECT id, code FROM records"))
    home = original if source == "cluster" else restored(SECOND / source, tmp_path)
    assert stored(home / "index") == then
    clients = run("cluster", "clients", home)["clients"]
    assert [one["name"] for one in clients if one["revoked"]] == ["guest", "guest"]
    on_free_ports(home)
    run("cluster", "renew", home, "--new-keys")
    with running(home):
        assert run("query", home, PEOPLE)["results"] == [["p0", "p2"], ["p1"], ["p2", "p0"], ["p3"]]
        assert run("enroll", home, PEOPLE)["replaced"] == 4
    assert stored(home / "index") == then


def test_an_encrypted_sealed_backup_comes_back_and_gives_the_same_scores(tmp_path):
    pytest.importorskip("cryptography.cobblestone")
    words = SECOND / "passphrase.txt"
    home = restored(SECOND / "sealed-backup", tmp_path, "--passphrase-file", words)
    on_free_ports(home)
    run("cluster", "renew", home, "--new-keys")
    with running(home):
        found = run("query", home, PEOPLE)
    assert found["results"] == [["p0", "p2"], ["p1"], ["p2", "p0"], []]
    assert found["scores"] == [
        pytest.approx(scores, abs=0.002) for scores in ([1, 0.968], [1], [1, 0.968], [])
    ]


@pytest.mark.parametrize("file", ["table.csv", "printed.csv", "texts.csv", "wide.npz"])
def test_a_key_file_with_a_version_2_schema_gives_the_same_fingerprints(file, tmp_path):
    folder, name = shutil.copytree(SECOND / "hashed", tmp_path / "hashed"), Path(file).stem
    run("hash", folder / file, "--key", folder / f"{name}.json", "--out", tmp_path / "now.npz")
    then, now = map(read_fingerprints, (folder / f"{name}-codes.npz", tmp_path / "now.npz"))
    assert (now.ids, now.family, now.key_commitment) == (then.ids, then.family, then.key_commitment)
    assert now.codes.tolist() == then.codes.tolist()


def leaves(value, path=()):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, (*path, key))
    else:
        yield path, value


@pytest.mark.parametrize(
    ("name", "kind"),
    [("card", Card), ("request", Request), ("grant", Grant), ("client", ClientCertificates)],
)
def test_a_document_that_parties_exchange_opens_whole(name, kind):
    file = SECOND / "documents" / f"{name}.json"
    then, now = json.loads(file.read_text()), json.loads(kind.read(file).to_bytes())
    assert dict(leaves(now)).items() >= dict(leaves(then)).items()


def test_a_recorded_view_opens(tmp_path):
    (event,) = read_view(Path(shutil.copy(SECOND / "documents" / "view.sqlite", tmp_path)))
    assert (event.direction, event.peer, event.kind) == ("received", "guest", "share")
    assert (event.details, event.data.tolist()) == ({"purpose": "query"}, [[0, 1, 2], [3, 4, 5]])
