"""A cluster folder that version 1 wrote still opens, and still gives its fingerprints."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from slsi.servers.operating.provision import free_address
from slsi.servers.runtime.folder import server_folders
from support.operators import run, running, stored

STORED = Path(__file__).parent / "stored-v1"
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
