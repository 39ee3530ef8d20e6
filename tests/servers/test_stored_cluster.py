"""Cluster folders that version 1 wrote still open, and give the same fingerprints or scores."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from slsi.servers.operating.provision import free_address
from slsi.servers.runtime.folder import server_folders
from support.operators import run, running, stored

STORED = Path(__file__).parent / "stored-v1"
SEALED = Path(__file__).parent / "stored-sealed-v1"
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
