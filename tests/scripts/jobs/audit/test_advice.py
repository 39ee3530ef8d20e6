"""The advice holds when it is followed, and nothing untested reads as a pass."""

import shlex
from dataclasses import replace
from textwrap import wrap

import numpy as np
import pytest

import slsi
from slsi.clients.adversaries import ATTACKS
from slsi.clients.reading import DataOptions
from slsi.protocol import Parameters
from slsi.scripts.commands.measuring.audit import show
from slsi.scripts.commands.output import console
from slsi.scripts.common.files import draw_records, fit
from slsi.scripts.common.watching import watched
from slsi.scripts.jobs.audit.advice import advise
from slsi.scripts.jobs.audit.listing import read_list
from slsi.scripts.jobs.audit.report import page
from slsi.scripts.jobs.audit.run import Audit, Plan, under_more_keys
from slsi.scripts.jobs.audit.verdict import verdict
from slsi.scripts.trials.attacking import Outcome, attempt, judged, leakage, not_tested
from slsi.scripts.trials.scores import Score
from slsi.scripts.trials.settings import as_flags, as_keywords, sealed_twin
from support.audits import DIGITS, world_of

RECORDS = DIGITS[:250]


@pytest.fixture(scope="module")
def bare():
    """An attacker with no record and no chosen input."""
    return slsi.audit(RECORDS, known=0, probes=0, sweeps=False, threshold=0.92, bits=256, k=1)


def test_what_was_not_tested_is_said_everywhere(bare):
    rows = {row["needs"]: row for row in bare.verdict["by_attacker"]}
    assert bare.data["known"] == 0 and rows["public list"]["level"] == "leaks"
    assert rows["known records"]["level"] == rows["chosen inputs"]["level"] == "not tested"
    gap = "Not tested: an attacker with some records, or with chosen inputs."
    (skipped,) = (entry for entry in bare.not_applicable if entry["name"] == "known records")
    (named,) = (entry for entry in bare.attacks if entry["name"] == "graph matching")
    assert skipped["status"] == "not tested"
    with console.capture() as captured:
        show(bare.as_json())
    assert gap in " ".join(captured.get().split())
    text = page(bare._audit)
    assert gap in text and f"names {named['score']:.1%} rightly" in text
    assert text.index("--sealed") < text.index("Who learns what")


def test_the_terminal_has_the_verdict_and_every_kind_on_one_screen(bare):
    with console.capture() as captured:
        show(bare.as_json())
    lines = [part for line in captured.get().splitlines() for part in wrap(line, 80) or [""]]
    assert len(lines) < 24 and "  --sealed --family cosine --threshold 0.92" in lines
    for title in ("scan", "batch", "look-ups", "your fingerprints"):
        assert sum(line.startswith(title) for line in lines) == 1


def test_following_the_advice_gives_what_it_promised(bare):
    step = bare.advice[0]
    assert step["options"] == ["--sealed", "--family", "cosine", "--threshold", "0.92"]
    assert step["cost"]["records"] == len(RECORDS) and step["cost"]["query"]["bytes"] > 0
    budget = step["budget"] or {"inputs": 0}
    again = slsi.audit(RECORDS, probes=budget["inputs"], sweeps=False, **step["keywords"])
    found = {"leakage": again.leakage, **again.utility}
    for name, room in step["tolerance"].items():
        assert found[name] == pytest.approx(step[name], abs=room)
    if step["budget"]:
        assert again.client_leakage <= budget["leakage"] + step["tolerance"]["leakage"]
    assert again.advice[0]["kind"] == "present" and again.advice[0]["options"] == step["options"]
    (present,) = (step for step in bare.advice if step["kind"] == "present")
    assert present["leakage"] == bare.leakage > 0.5


@pytest.mark.parametrize("kind", ["tables", "lookups"])
def test_following_the_advice_on_tables_gives_what_it_promised(bare, kind):
    (step,) = (step for step in bare.advice if step["kind"] == kind)
    again = slsi.audit(RECORDS, known=0, probes=0, quick=True, **step["keywords"])
    assert again.tables["lookups"] == (kind == "lookups") and not again.failed_controls
    assert again.verdict["level"] != "broken" and "How this was run" in page(again._audit)
    assert again.leakage == pytest.approx(step["leakage"], abs=step["tolerance"]["leakage"])
    assert again.utility["recall"] > step["recall"] - 2 * step["tolerance"]["recall"]
    (present,) = (own for own in again.advice if own["kind"] == "present")
    assert present["options"] == step["options"] and present["search"] == kind


def test_the_scan_promises_no_more_than_fits_in_its_results():
    done = audited(world_of(DIGITS, most=250, dim=64), ["known records"])
    small, large = (advise(done, Plan(budget=0, quick=True), (), n)[0] for n in (250, 10**5))
    assert small["kind"] == large["kind"] == "sealed" and small["recall"] > 0.95
    assert small["cost"]["top"] < large["cost"]["top"] == 128
    assert large["recall"] < 0.1 and "--top 128" in large["text"]


def audited(world, names, budget=0, **more):
    outcomes = [attempt(ATTACKS[name], world, budget, 0) for name in names]
    result = {
        "attacks": judged(outcomes),
        "not_applicable": not_tested(outcomes),
        "failed_controls": [],
        "data": {"known": world.sample.known, "enrolled": len(world.stored), "sensitive": None},
        "budget": budget,
        "utility": world.utility,
        **more,
    }
    return Audit({"verdict": verdict(result, world.parameters), **result}, world, outcomes)


def test_an_audit_with_gaps_is_no_pass():
    world = world_of(DIGITS, most=150, family="random", dim=64, bits=64)
    assert audited(world, ["known records"]).result["verdict"]["level"] == "none"
    found = audited(world, ["known records", "moments"]).result["verdict"]
    assert found["level"] == "inconclusive" and "chosen inputs" in found["headline"]
    assert leakage(audited(world, ["moments"]).result["attacks"]) is None


def test_a_budget_that_holds_on_average_says_what_the_first_victims_lose():
    rng = np.random.default_rng(0)
    twins = np.repeat(rng.normal(size=(750, 32)), 2, axis=0) + rng.normal(0, 0.1, (1500, 32))
    done = audited(world_of(twins, most=1500, dim=32), ["known records"])
    (step,) = (step for step in advise(done, Plan(budget=0), (), 1500) if step["kind"] == "sealed")
    assert step["budget"]["leakage"] <= 0.1 < 0.5 < step["budget"]["first_met"]
    assert f"own choice leak {step['budget']['first_met']:.2f}" in step["text"]


def test_finding_the_id_of_a_listed_record_is_no_fault_of_the_search():
    world = world_of(np.random.default_rng(0).normal(size=(200, 64)), dim=64)
    result = audited(world, ["list lookup"], 200).result
    found = result["verdict"]
    assert leakage(result["attacks"], ["client"]) is None
    assert found["level"] == "inherent" == found["by_attacker"][-1]["level"]
    assert "100% of those on the public list" in " ".join(found["findings"])


def test_other_fingerprints_are_advised_only_if_they_stand_up():
    rng = np.random.default_rng(0)
    records = np.repeat(rng.normal(size=(150, 16)), 2, axis=0) + rng.normal(0, 0.05, (300, 16))
    options = {"dim": 16, "bits": 512, "threshold": 0.99}

    def advised(k):
        flat = Parameters.choose(k=k, **options).flat()
        point = {"parameters": flat, "separates": True, "recall": 1.0, "leakage": 0.0}
        done = audited(world_of(records, k=1, **options), ["known records"], trade_off=[{}, point])
        return {step["kind"]: step for step in advise(done, Plan(budget=0), (), 10**6)}

    assert "fingerprints" not in advised(1)
    step = advised(11)["fingerprints"]
    again = audited(world_of(records, dim=16, **step["keywords"]), ["known records"]).result
    found = {"leakage": leakage(again["attacks"]), **again["utility"]}
    for name, room in step["tolerance"].items():
        assert found[name] == pytest.approx(step[name], abs=room)


@pytest.mark.parametrize(
    ("options", "sealed"),
    [
        ({"threshold": 0.912345678}, "--family cosine --threshold 0.912345678"),
        ({"family": "minhash", "threshold": 0.5}, "--family jaccard --bits 1024 --threshold 0.5"),
        ({"family": "universal", "radius": 20}, "--family l2 --radius 20"),
    ],
)
def test_advised_options_keep_the_measure_and_the_threshold(options, sealed):
    _, parameters = fit(RECORDS, DataOptions(), options)
    assert fit(RECORDS, DataOptions(), as_keywords(parameters.flat()))[1] == parameters
    twin = sealed_twin(parameters, RECORDS)
    assert shlex.join(as_flags(as_keywords(twin.flat()))) == f"--sealed {sealed}"


def test_further_keys_widen_an_interval_and_hide_no_leak():
    def entry(*values):
        first, *rest = (Score("cosine", value, 0.2, 0.01, 1000) for value in values)
        return judged([Outcome(ATTACKS["known records"], first, other_keys=tuple(rest))])[0]

    one, several = entry(0.5), entry(0.5, 0.4, 0.6)
    assert several["score"] == pytest.approx(0.5) and several["by_key"] == [0.5, 0.4, 0.6]
    assert several["low"] < 0.4 < one["low"] and one["high"] < 0.6 < several["high"]
    assert entry(0.2, 0.2, 0.9)["leaks"] and not entry(0.2, 0.19, 0.21)["leaks"]


def test_each_further_key_is_another_key():
    world = world_of(DIGITS, most=150, dim=64, bits=64, k=1)
    done = audited(world, ["known records", "random codes"])
    attack, control = judged(under_more_keys(done.outcomes, world, replace(Plan(), keys=2)))
    assert len(set(attack["by_key"])) == 2 and len(control["by_key"]) == 1
    assert "do not cover the choice of key" in done.result["verdict"]["findings"][-1]


def test_a_public_list_is_read_through_the_schema_and_keeps_its_overlap(tmp_path):
    def write(name, rows):
        lines = [f"p{row},{row},{row % 7}" for row in rows]
        (tmp_path / name).write_text("\n".join(["id,a,b", *lines]))
        return tmp_path / name

    reading = DataOptions(id_column="id", standardize=True)
    dataset, parameters = fit(write("db.csv", range(1000)), reading, {})
    drawn = draw_records(dataset, None, 200, 0)
    rest = reading, dataset, parameters.family, drawn, 200, 0
    _, (ids, records) = read_list(write("list.csv", range(500, 1500)), *rest)
    both = [name for name in ids if name in drawn.ids]
    assert len(both) == sum(int(name[1:]) >= 500 for name in drawn.ids)
    assert len(both) / len(ids) == pytest.approx(0.5, abs=0.12)
    assert np.array_equal(records[ids.index(both[0])], drawn.records[drawn.ids.index(both[0])])
    with pytest.raises(slsi.InputError, match="no id in common"):
        read_list(write("other.csv", range(2000, 2100)), *rest)
    dataset, parameters = fit(RECORDS, DataOptions(), {})
    drawn = draw_records(dataset, None, 200, 0)
    with watched() as warnings:
        read_list(RECORDS[::-1], DataOptions(), dataset, parameters.family, drawn, 200, 0)
    assert any("row numbers" in warning for warning in warnings)
