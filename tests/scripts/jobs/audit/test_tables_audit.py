"""The audit of sealed tables clears sound servers, and catches a client that is broken on purpose.

Keys are random, so a sound server is held to a gain that chance stays far below.
"""

import json
from dataclasses import replace

import numpy as np
import pytest

import slsi
from slsi.clients.adversaries.tables import SERVER_ATTACKS
from slsi.clients.tables import plans, uploading
from slsi.protocol.engines.party import Role
from slsi.protocol.keys import Key
from slsi.protocol.tables import pads
from slsi.protocol.tables.placement import SlotHash
from slsi.protocol.tables.slots import as_bytes
from slsi.scripts.jobs.audit.run import Plan
from slsi.scripts.jobs.audit.tables import audit_run
from slsi.scripts.scenarios.people import invent
from slsi.scripts.trials.attacking import leakage
from slsi.scripts.trials.sample import Sample
from slsi.scripts.trials.tables import tables_setting
from slsi.scripts.trials.tables.live import SETTINGS, run_on
from slsi.scripts.trials.tables.servers import attempt_on_file
from slsi.servers.runtime.folder import server_folders
from support.audits import DIGITS
from support.tables import tables_cluster

SAMPLE = Sample.draw(DIGITS, 300, 0.1, np.random.default_rng(0))
CHANCE = 0.4
"""Of a gain: over five standard errors of an AUC on the fewest cases that these runs have."""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    options = {"dim": 64, "bits": 128, "table_count": 12, "allow_lookups": True}
    with tables_cluster(tmp_path_factory.mktemp("audit") / "c", SETTINGS, **options) as cluster:
        client = cluster.client("ann")
        yield lambda: run_on(server_folders(cluster.path), client, SAMPLE, 0)


def audited(run, **plan):
    result = audit_run(run, Plan(**{"budget": 0, **plan}), len(DIGITS)).result
    return result, {entry["name"]: entry for entry in result["attacks"]}


@pytest.fixture(scope="module")
def sound(run):
    done = run()
    return done, *audited(done, budget=2000)


def test_both_servers_are_at_chance_and_every_attack_works_without_pads(sound):
    _, result, attacks = sound
    own = [attacks[name] for name in SERVER_ATTACKS if "sensitive" not in name]
    *servers, collusion = sorted(own, key=lambda entry: bool(entry["control"]))
    assert {entry["party"] for entry in servers} == {"index", "helper"}
    assert max(entry["gain"] for entry in servers) < CHANCE
    assert all(entry["beside"]["leaks"] for entry in servers)
    assert collusion["score"] == 1 and result["failed_controls"] == []
    assert [broken["caught"] for broken in result["broken_runs"]] == [True, True]


def test_look_ups_give_away_what_is_documented_and_no_more(sound):
    run, result, attacks = sound
    assert attacks["repeated look-ups"]["score"] > 0.99
    assert attacks["neighbour graph of look-ups"]["score"] > 0.75
    assert attacks["dictionary"]["score"] < 0.1
    profile = attacks["dictionary, with a client's profile"]
    assert profile["party"] == "index+client" and profile["score"] > 0.9
    assert profile["beside"]["score"] < 0.1
    promised = tables_setting(run.trial.parameters, SAMPLE, 0)["leakage"]
    assert promised == pytest.approx(leakage(result["attacks"]), abs=0.1)


def test_budgets_run_from_one_look_up_to_one_batch(sound):
    _, result, _ = sound
    budgets = [point["budget"] for point in result["by_budget"]]
    assert (min(budgets), max(budgets)) == (12, 12 * 960)
    rows = {row["name"]: row for row in result["budgets"]}
    assert rows["list lookup"]["allows_a_lookup"] and not rows["list lookup"]["allows_a_batch"]


def test_a_server_gets_the_frames_of_the_slots_that_it_is_asked_about(sound):
    for held in sound[0].held.values():
        batch = held.batches[0]
        assert sum(map(len, batch.frames)) > 128 * 2 * len(batch.framed) > 0
        assert sum(len(frame) == 8 * len(batch.framed) for frame in batch.frames) >= 1


def bare_empty_slots(seed, layout, first, slots):
    padded = pads.pad_stored(seed, layout, first, slots)
    return padded * as_bytes(slots).any(axis=1, keepdims=True)


def public_hash(self, secret, slots, real=SlotHash.__init__):
    real(self, Key((b"anyone can read this in the code",)), slots)


class NoCipher:
    def encrypt(self, nonce, text, bound):
        return text + bytes(16)

    def decrypt(self, nonce, text, bound):
        return text[:-16]


@pytest.mark.parametrize(
    ("where", "name", "broken", "attack"),
    [
        (uploading, "pad_stored", bare_empty_slots, "full slots, at the helper"),
        (SlotHash, "__init__", public_hash, "dictionary"),
        (plans, "_cipher", lambda key: NoCipher(), "dictionary"),
    ],
    ids=["unpadded empty slots", "public slot hash", "open plan"],
)
def test_a_broken_run_is_caught(run, monkeypatch, where, name, broken, attack):
    monkeypatch.setattr(where, name, broken)
    result, attacks = audited(run())
    assert attacks[attack]["leaks"] and attacks[attack]["gain"] > 0.9
    assert result["verdict"]["level"] == "broken" and attack in result["verdict"]["headline"]


def test_unpadded_answers_show_the_index_server_which_slots_match(run, monkeypatch):
    monkeypatch.setattr(pads, "pad_answers", lambda pad, half, with_scores: half)
    done = run()
    outcome = attempt_on_file(SERVER_ATTACKS["matched slots"], done.trial, done.held, done.asked)
    assert outcome.score.value > 0.95


def test_a_share_that_a_peer_sends_in_a_frame_is_seen(sound):
    done = sound[0]
    (own, second), theirs = done.held[Role.INDEX].batches, done.held[Role.HELPER].batches[0]
    leaky = own._replace(frames=[*own.frames, theirs.shares[own.framed].reshape(-1)])
    held = {Role.INDEX: replace(done.held[Role.INDEX], batches=[leaky, second])}
    outcome = attempt_on_file(SERVER_ATTACKS["slots of a batch"], done.trial, held, done.asked)
    assert outcome.score.value > 0.8


def test_the_whole_audit_of_rows_of_fields(tmp_path):
    people = invent(250, np.random.default_rng(0))
    options = {"fields": True, "id_column": "id", "tables": True, "table_count": 12}
    slsi.audit(people, out=tmp_path, sensitive="town", quick=True, **options)
    result = json.loads((tmp_path / "report.json").read_text())
    attacks = {entry["name"]: entry for entry in result["attacks"]}
    assert result["failed_controls"] == [] and result["utility"]["recall"] > 0.8
    assert max(attacks[name]["gain"] for name in ("helper alone", "graph matching")) < 0.1
    assert attacks["one unknown field"]["score"] > 0.7
    assert not any(entry.get("of_lookups") for entry in attacks.values())
    assert "one unknown field" in (tmp_path / "report.html").read_text()
