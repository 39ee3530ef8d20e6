"""The kill drill of a sealed cluster, and that its checks can fail."""

import json
import shutil
from contextlib import closing
from itertools import islice, product
from types import SimpleNamespace

import numpy as np
import pytest

from slsi.scripts.jobs.drills import kills as drill
from slsi.scripts.jobs.drills.sealed import AIMS, check_slots, count_slots, opened_records
from slsi.servers.operating.cluster import Cluster
from slsi.servers.sealed.session import SLOTS_SENT
from slsi.servers.sealed.steps import Step
from slsi.servers.sealed.store import SealedStore
from support.operators import run


@pytest.fixture(scope="module")
def drilled(tmp_path_factory):
    """The outcome of a very short drill, and the folder that it left."""
    kept = tmp_path_factory.mktemp("drill") / "cluster"

    def keeping(cluster):
        shutil.copytree(cluster.path, kept)
        return opened_records(cluster)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(drill, "opened_records", keeping)
        return run("cluster", "drill", "--sealed", "--kills", 1, "--clients", 2), kept


@pytest.fixture
def cluster(drilled, tmp_path):
    return Cluster(shutil.copytree(drilled[1], tmp_path / "cluster"))


def test_a_kill_loses_nothing_and_sends_no_slot_twice(drilled):
    outcome, _ = drilled
    assert outcome["ok"] and outcome["faults"]["slots_sent_twice"] == 0
    work = outcome["work"]
    assert work["slots_sent"] >= 2 * work["acknowledged_records"] > 0 < work["compactions"]
    assert work["compactions_cut_short"] == work["kills_after_rows_written_at_helper"] == 1


def test_the_kills_go_round_every_step_with_every_victim():
    rounds = islice(drill._rounds(np.random.default_rng(0), sealed=True), 3 * len(AIMS))
    met = {(aim, victims) for aim, _, victims in rounds}
    assert met == set(product(AIMS, drill.VICTIMS))
    assert {aim[1] for aim in AIMS if aim} == set(Step)


@pytest.mark.parametrize("lost", [False, True])
def test_old_records_are_looked_for_before_they_are_deleted(monkeypatch, tmp_path, lost):
    stored = set()
    client = SimpleNamespace(
        count=lambda: len(stored),
        enroll=lambda _, ids: stored.update(ids),
        delete=stored.difference_update,
        query=lambda records: [[] if lost else list(stored)] * len(records),
    )
    monkeypatch.setattr(drill, "Client", lambda *_, **__: client)
    worker = drill.Worker(tmp_path, True, np.random.default_rng(0), keep=3)
    for _ in range(20):
        worker._step()
    assert stored and stored <= {name for batch in worker.batches[-3:] for name in batch.ids}
    assert all(batch.deleted for batch in worker.batches[:-3])
    assert worker.counts["queries"] > worker.counts["retired"] > 0
    assert worker.counts["missed"] == lost * worker.counts["queries"]


@pytest.mark.parametrize("role", ["index", "helper"])
def test_a_repeated_or_silent_log_is_a_fault(cluster, role):
    log = cluster.folders[role].log_file
    line = next(line for line in log.read_text().splitlines() if SLOTS_SENT in line)
    log.write_text(f"{log.read_text()}{line}\n")
    assert check_slots(cluster)[1]["slots_sent_twice"] == json.loads(line)["count"]
    log.write_text("")
    assert check_slots(cluster)[1]["slots_not_logged"] > 0


@pytest.mark.parametrize(("block", "first", "twice"), [("a", 4, 0), ("a", 3, 1), ("b", 0, 0)])
def test_only_an_overlap_in_one_block_counts(block, first, twice):
    log = [
        json.dumps({"event": SLOTS_SENT, "block": name, "first": at, "count": 4})
        for name, at in (("a", 0), (block, first))
    ]
    assert count_slots(log, []) == {"sent": 8, "slots_sent_twice": twice, "slots_not_logged": 0}


@pytest.mark.parametrize("role", ["index", "helper"])
def test_a_record_that_one_server_lost_or_changed_shows(cluster, role):
    before = opened_records(cluster)
    with closing(SealedStore(cluster.folders["index"])) as store:
        lost, changed, *_ = (entry for entry in store.ledger.entries() if entry.id in before)
    with closing(SealedStore(cluster.folders[role])) as store:
        store.commit(dropped=[lost[:2]])
        store.write(changed.block, changed.place, [[0] * store.family.columns])
    del before[lost.id]
    assert opened_records(cluster) == {**before, changed.id: b""} != before
