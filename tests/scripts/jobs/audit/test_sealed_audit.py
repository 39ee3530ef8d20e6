"""A sealed audit clears sound servers, and each of its attacks catches the fault that it is for."""

import json
from dataclasses import replace

import numpy as np
import pytest
from sklearn.datasets import load_digits

from slsi.clients import Client
from slsi.clients.adversaries import ATTACKS, Attack, Rebuild
from slsi.clients.adversaries.sealed import SERVER_ATTACKS
from slsi.protocol import Parameters
from slsi.protocol.engines.party import Role
from slsi.protocol.sealed import answers, products
from slsi.scripts.jobs.audit import sealed
from slsi.scripts.jobs.audit.report import page
from slsi.scripts.jobs.audit.run import Plan
from slsi.scripts.trials.attacking import judged
from slsi.scripts.trials.sample import Sample
from slsi.scripts.trials.sealed import attempt_sealed, in_memory, sealed_setting
from slsi.scripts.trials.sealed.live import WATCHED, run_on
from slsi.servers.operating.provision import init_cluster
from slsi.servers.runtime.folder import server_folders
from support.operators import running

DIGITS = load_digits()
RECORDS, COLUMN = DIGITS.data[:200], DIGITS.target[:200] % 2
PARAMETERS = Parameters.choose(dim=64, sealed=True)
SAMPLE = Sample.draw(RECORDS, 200, 0.3, np.random.default_rng(0))
SURE = 1e-6


class Mine(Attack):
    name, party, question, summary = "mine", "index", Rebuild, "Reads fingerprints."

    def guess(self, view, question):
        return view.stored


PLAN = Plan(
    budget=60, known_share=0.3, attacks=[ATTACKS["curious client"], ATTACKS["moments"], Mine]
)


def in_process(path):
    init_cluster(path, PARAMETERS, record_view=True)
    with running(path), Client(path) as client:
        return run_on(server_folders(path), client, SAMPLE)


def audited(run, plan=PLAN):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sealed, "live_run", lambda *_: run)
        return sealed.run_sealed_audit(PARAMETERS, RECORDS, plan, None, ("odd", COLUMN))


def score(name, run, held=None):
    classes = COLUMN[SAMPLE.rows]
    attack = SERVER_ATTACKS[name]
    return attempt_sealed(
        attack, PARAMETERS, SAMPLE, held or run.held, 0, run.results, classes
    ).score


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return in_process(tmp_path_factory.mktemp("sound"))


@pytest.fixture(scope="module")
def audit(run):
    return audited(run)


def test_every_attack_runs_on_sound_servers_and_none_finds_anything(audit):
    scores = {outcome.attack.name: outcome.score for outcome in audit.outcomes}
    assert scores["collusion"].each.min() > 0.9999
    for name in SERVER_ATTACKS.keys() - {"collusion"}:
        assert scores[name].interval(SURE)[0] <= scores[name].baseline, name
    assert audit.result["broken_run"]["score"] == 1
    assert not audit.result["failed_controls"]


def test_an_attack_on_fingerprints_is_not_tested(audit):
    assert [entry["name"] for entry in audit.result["not_applicable"]] == ["mine"]


def test_utility_comes_from_answers_that_equal_the_reference(audit):
    utility, live = audit.result["utility"], audit.result["live"]
    assert min(utility["recall"], utility["precision"]) > 0.98
    assert live["equal_searches"] == live["checked_searches"] == len(SAMPLE.outsiders)


def test_the_attacks_get_the_frames_of_enrolments_and_of_each_query(run):
    for role, held in run.held.items():
        assert len(held.from_peer(64)) == len(SAMPLE.enrolled)
        assert len(held.queries) == 2 * WATCHED
        assert all({"products", "round", "swap"} <= query.received.keys() for query in held.queries)
        frames = run.live["frames"][role]
        assert frames["recorded_bytes"] == pytest.approx(frames["received_bytes"], rel=0.1)


def test_clients_are_tried_with_scores_and_without_at_each_budget(audit):
    without, with_scores = audit.result["clients"]
    for case, scores in ((without, False), (with_scores, True)):
        assert [(p["budget"], p["scores"]) for p in case["best"]] == [(20, scores), (60, scores)]
    assert audit.result["by_budget"] == without["by_budget"]
    assert audit.result["safe_budget"] == without["safe_budget"]


def test_the_report_says_what_ran(audit):
    json.dumps(audit.result, allow_nan=False)
    text = page(audit)
    assert "With --release-scores" in text and "a pad used twice, was caught" in text
    assert "48 watched queries" in text
    assert "Stored fingerprints" not in text


def test_servers_that_use_one_pad_twice_are_caught(tmp_path, monkeypatch):
    """The same run also answers under no pad, which shows the index server what matched."""
    pads = products.Public.pads

    def reused(*given):
        own = pads(*given)
        own[100] = own[101]
        return own

    with monkeypatch.context() as patch:
        patch.setattr(products.Public, "pads", reused)
        patch.setattr(answers, "_pads", lambda _, like: answers.Answer(*map(np.zeros_like, like)))
        run = in_process(tmp_path)
    result = audited(run, replace(PLAN, attacks=[], sweeps=False)).result
    entries = {entry["name"]: entry for entry in result["attacks"]}
    assert entries["matched records"]["leaks"] and entries["matched records"]["score"] > 0.9
    for name in ("reused pads", "reused pads, at the helper"):
        assert entries[name]["leaks"] and entries[name]["score"] == 2 / len(SAMPLE.enrolled)
    assert result["verdict"]["level"] == "broken"


def test_a_client_that_pads_a_repeated_query_alike_is_caught(run):
    held = run.held[Role.HELPER]
    first, again = held.queries[:WATCHED], held.queries[WATCHED:]
    again = [replace(query, share=old.share) for query, old in zip(again, first, strict=True)]
    faulty = {Role.HELPER: replace(held, queries=[*first, *again])}
    assert score("repeated queries, at the helper", run, faulty).value > 0.9


def test_a_blind_check_fails_the_audit(run, monkeypatch):
    blind = np.full((in_memory._BROKEN_RECORDS, 65), -1)
    monkeypatch.setattr(in_memory, "ReusedPads", type("Blind", (in_memory.ReusedPads,), {}))
    monkeypatch.setattr(in_memory.ReusedPads, "guess", lambda *_: blind)
    monkeypatch.setattr(sealed, "SERVER_ATTACKS", {"collusion": SERVER_ATTACKS["collusion"]})
    result = audited(run, replace(PLAN, attacks=[], sweeps=False)).result
    assert result["failed_controls"] == ["a pad used twice"]


@pytest.mark.parametrize("name", ["graph matching", "neighbour graph", "sensitive column"])
def test_a_server_with_its_peers_secret_is_caught(run, name):
    index, helper = run.held[Role.INDEX], run.held[Role.HELPER]
    blocks = zip(index.blocks, helper.blocks, strict=True)
    faulty = replace(index, blocks=[own._replace(secret=other.secret) for own, other in blocks])
    marked = score(name, run, {Role.INDEX: faulty})
    assert marked.interval(1e-3)[0] > marked.baseline and marked.value > 0.7


def test_with_no_known_records_that_attack_is_not_tested_and_sets_are_still_read():
    parameters = Parameters.choose(sealed=True, family="jaccard", bits=128)
    sets = [np.flatnonzero(image > 4) for image in RECORDS]
    sample = Sample.draw(sets, 100, 0, np.random.default_rng(0))
    held = in_memory.enrolled(parameters, sample.enrolled)
    known, collusion = (
        attempt_sealed(SERVER_ATTACKS[name], parameters, sample, held, 0)
        for name in ("known records", "collusion")
    )
    assert "needs known records" in known.skipped
    assert judged([collusion])[0]["score"] == 1
    assert in_memory.broken_run(parameters, sample, 0)["score"] == 1


def test_a_quick_point_measures_its_leakage(monkeypatch):
    monkeypatch.setattr(products.Public, "pads", lambda public, _: np.zeros_like(public.rest))
    point = sealed_setting(PARAMETERS, SAMPLE, 0)
    assert min(point["gains"].values()) > 0.7 and point["precision"] > 0.98
