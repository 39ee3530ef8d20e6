"""The drills of sealed tables, and that an owner's checks can fail."""

import os
import shutil
from collections import Counter
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from slsi.clients.tables import uploading
from slsi.scripts.jobs.drills import owners, tables
from slsi.scripts.jobs.drills.owners import FAULTS, Owner, tally
from slsi.servers.operating.provision import init_cluster
from slsi.servers.runtime.folder import server_folders
from support.operators import run, running


def test_aimed_kills_lose_nothing():
    outcome = run("cluster", "drill", "--tables", "--kills", 2, "--clients", 2)
    work = outcome["work"]
    assert outcome["ok"] and outcome["faults"].keys() >= set(FAULTS)
    assert sum(count for name, count in work.items() if name.startswith("kills_after")) == 2
    assert min(work[name] for name in ("acknowledged_uploads", "checks", "queries", "seeds")) > 0


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    init_cluster(home := tmp_path_factory.mktemp("drill"), tables.PARAMETERS, connections=1)
    with running(home):
        yield home


@pytest.fixture
def owner(home, monkeypatch):
    monkeypatch.setattr(owners, "_ERASING_SECONDS", 0)
    rng = np.random.default_rng(0)
    with closing(Owner(home / "profile", server_folders(home), True, rng)) as made:
        made.change(made.new_file())
        yield made


def faults(owner):
    owner.counts = Counter()
    owner.check()
    return {name for name in FAULTS if tally([owner])[name]}


def test_only_the_acknowledged_file_or_one_in_flight_passes(owner):
    (file,) = owner.possible
    changed = file._replace(records=np.vstack([file.records[:-1], -file.records[-1]]))
    for possible, wanted in (
        ([file], set()),
        ([None, changed, file], set()),
        ([changed], {"wrong_files"}),
        ([None], {"wrong_files"}),
    ):
        owner.possible = possible
        assert faults(owner) == wanted
    owner.change(None)
    assert faults(owner) == set()
    owner.possible = [file]
    assert faults(owner) == {"lost_files"}


@pytest.mark.parametrize("ending", [".slots", ".part"])
def test_a_leftover_shows(owner, home, ending):
    (file,) = (home / "helper/tables").iterdir()
    extra = shutil.copy(file, file.with_name(f"{'0' * 32}{ending}"))
    assert faults(owner) == {"leftovers"}
    extra.unlink()


def test_a_query_that_finds_nothing_shows(owner, monkeypatch):
    monkeypatch.setattr(owner._client, "search", lambda *_, **__: [])
    assert faults(owner) == {"missed_by_queries"}


def test_a_seed_that_pads_two_files_shows(owner, monkeypatch):
    drawn = iter([os.urandom(16), bytes(16), os.urandom(16), bytes(16)])
    monkeypatch.setattr(uploading, "os", SimpleNamespace(urandom=lambda _: next(drawn)))
    for _ in range(2):
        owner.change(owner.new_file())
    assert faults(owner) == {"repeated_seeds"}
