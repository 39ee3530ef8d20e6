"""What an audit may leave out, or take from another run."""

import numpy as np
import pytest

from slsi.clients.adversaries import ATTACKS
from slsi.protocol import Parameters
from slsi.scripts.jobs.audit import run
from slsi.scripts.trials import sweeps
from support.audits import DIGITS, attacked, world_of


def test_a_quick_audit_of_digits_gives_the_verdict_without_the_slow_attacks():
    plan = run.Plan(budget=400, quick=True)
    result = run.run_audit(Parameters.choose(dim=64, bits=256), DIGITS[:400], plan).result
    assert (result["verdict"]["level"], result["failed_controls"]) == ("rebuilt", [])
    levels = [row["level"] for row in result["verdict"]["by_attacker"]]
    assert levels == ["inherent", "leaks", "leaks", "leaks"]
    assert {"helper alone", "collusion"} <= {entry["name"] for entry in result["attacks"]}
    left_out = {e["name"] for e in result["not_applicable"] if "--quick" in e["reason"]}
    assert {"hill climbing", "joint fit"} <= left_out
    assert result["quick"] and "by_budget" not in result
    assert result["live"]["enrolled"] < result["data"]["enrolled"]


def test_where_the_quick_attacks_fail_a_quick_audit_runs_the_slow_ones():
    world = world_of(np.random.default_rng(0).normal(size=(120, 32)), dim=32, bits=64, k=11)
    attacks = [ATTACKS[name] for name in ("hill climbing", "known records", "membership")]
    outcomes = run._attack(world, world, run.Plan(budget=100, attacks=attacks, quick=True), None)
    assert [outcome.attack for outcome in outcomes if outcome.score] == attacks


def test_a_sweep_repeats_only_the_attacks_that_spent_more_than_its_budget(monkeypatch):
    world, tried = world_of(DIGITS, most=120, dim=64), []
    entries = list(attacked(world, ["moments", "list lookup"], 600).values())
    assert 60 < entries[1]["probes"] <= 200

    def points(attacks, world, budget, seed):
        tried.extend((attack.name, budget) for attack in attacks)
        return []

    monkeypatch.setattr(sweeps, "_points", points)
    monkeypatch.setattr(sweeps.Trials, "of_setting", lambda _, case: {"parameters": case[0].flat()})
    swept = run._sweep(world.parameters, world.sample, run.Plan(budget=600), entries, brief=True)
    assert [budget for name, budget in tried if name == "moments"] == [20, 60, 200]
    assert [budget for name, budget in tried if name == "list lookup"] == [20, 60]
    taken = {p["budget"]: p["score"] for p in swept["by_budget"] if p["name"] == "list lookup"}
    assert taken == pytest.approx({200: entries[1]["score"], 600: entries[1]["score"]})
