"""Neither the advice nor `tune` puts first a setting that another beats."""

from operator import le
from types import SimpleNamespace
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.datasets import load_breast_cancer

import slsi
from slsi.protocol import Parameters
from slsi.scripts.jobs import tune
from slsi.scripts.jobs.audit import advice
from slsi.scripts.jobs.audit.run import Plan
from slsi.scripts.jobs.choosing.ranking import Merits, ranked
from slsi.scripts.jobs.choosing.workload import Workload, options_of
from support.audits import DIGITS

# Few values, on both sides of each of the order's bounds, so that ties are common.
LEAKAGES = st.sampled_from([0.0, 0.05, 0.1, 0.3, 1.0])
RECALLS = st.sampled_from([0.0, 0.5, 0.85, 0.9, 0.95, 1.0])
MERITS = st.builds(Merits, LEAKAGES, RECALLS, st.sampled_from([0, 10**6, 10**9, 10**10, 10**12]))
PLAIN = Parameters.choose(dim=8)


def as_point(merits, **more):
    cost = {"bytes": merits.bytes}
    return {"leakage": merits.leakage, "recall": merits.recall, "cost": cost, **more}


def beaten(point, others):
    def losses(one):
        return one["leakage"], -one["recall"], one["cost"]["bytes"]

    own = losses(point)
    return any(theirs != own and all(map(le, theirs, own)) for theirs in map(losses, others))


@settings(max_examples=300)
@given(st.lists(MERITS, max_size=6), RECALLS)
def test_no_setting_stands_before_one_that_beats_it(merits, wanted):
    order = [as_point(own) for own in ranked(merits, lambda own: own, wanted)]
    assert not any(beaten(point, order[place:]) for place, point in enumerate(order))


@settings(max_examples=100)
@given(st.lists(MERITS, min_size=5, max_size=5))
def test_the_first_step_of_the_advice_is_unbeaten(merits):
    kinds = ["fingerprints", "sealed", "fingerprints", "tables", "lookups"]
    steps = [as_point(own, search=kind) for own, kind in zip(merits, kinds, strict=True)]
    adviser = SimpleNamespace(
        parameters=PLAIN,
        present=lambda: steps[0],
        scan=lambda: steps[1],
        fingerprints=lambda: steps[2],
        other_tables=lambda _, kind: steps[kinds.index(kind)],
        add_budget=lambda _: None,
    )
    done = SimpleNamespace(result={"failed_controls": [], "verdict": {"by_attacker": []}})
    with patch.multiple(advice, _Adviser=lambda *_: adviser, _text=lambda _: ""):
        found = advice.advise(done, Plan(), (), 100, tables=object())
    assert len(found) == len(steps) and not beaten(found[0], steps)


@settings(max_examples=100)
@given(st.lists(st.tuples(MERITS, LEAKAGES), min_size=1, max_size=6), RECALLS)
def test_tune_recommends_nothing_beaten_though_it_attacks_only_some(drawn, wanted):
    """The slow attacks raise each leakage to `whole`."""
    common = {"search": "fingerprints", "parameters": PLAIN.flat(), "separates": True}
    points = [
        as_point(own, **common, slow_attacks=False, whole=max(own.leakage, more))
        for own, more in drawn
    ]
    sweep = SimpleNamespace(
        min_recall=wanted, attacked=lambda point: {"leakage": point["whole"]}, held_out=dict
    )
    with patch.object(tune, "spread", lambda _, trial, cases, __: list(map(trial, cases))):
        best = tune._Tuner(sweep, Workload(1, 1), None, None, points).best_of_each_kind(())
    assert bool(best) == any(point["recall"] >= wanted for point in points)
    for first in best[:1]:
        assert first["leakage"] == first["whole"] and first["recall"] >= wanted
        assert not beaten(first, points)


def test_a_cheap_job_is_done_exactly_and_a_dear_one_by_tables_that_suffice():
    def first(tables_recall, scan_bytes):
        kinds = {
            "tables": Merits(0, tables_recall, scan_bytes / 20),
            "scan": Merits(0, 1, scan_bytes),
        }
        return ranked(kinds, kinds.get, 0.9)[0]

    assert [first(0.95, 1e8), first(0.95, 1e11), first(0.5, 1e11)] == ["scan", "tables", "scan"]


@pytest.fixture
def few_fingerprints(monkeypatch):
    def few(start, *_):
        return [Parameters.choose(dim=start.family.dim, k=3, bits=bits) for bits in (512, 1024)]

    monkeypatch.setattr(tune, "settings", few)


def test_tune_gives_the_tutorials_file_the_scan(few_fingerprints):
    tuned = slsi.tune(load_breast_cancer().data, min_recall=0.6, probes=0, standardize=True)
    assert tuned.recommended == tuned.sealed and tuned.recommended["leakage"] == 0
    assert not beaten(tuned.recommended, tuned.tried)
    by_kind = {point["search"]: point for point in tuned.tried}
    assert len(by_kind) == len(tuned.tried) == 4
    assert beaten(by_kind["fingerprints"], [tuned.recommended]) and tuned.fingerprints is None
    assert not by_kind["fingerprints"]["slow_attacks"]


def test_tune_without_sealing_gives_the_shortest_fingerprints(few_fingerprints):
    tuned = slsi.tune(DIGITS[:300], min_recall=0.5, probes=0, sealed=False)
    assert tuned.sealed is tuned.tables is None and tuned.recommended["bits"] == 512
    assert "graph matching" in tuned.recommended["gains"]


def test_tune_gives_a_large_file_of_people_sealed_tables(tmp_path):
    rows = [f"{n},ann{n * 7919 % 1000},lee{n * 31},{1900 + n % 100}" for n in range(300)]
    (tmp_path / "people.csv").write_text("\n".join(["id,given,family,born", *rows]))
    size = {"expected_records": 50_000, "expected_queries": 20_000}
    tuned = slsi.tune(
        tmp_path / "people.csv", min_recall=0.5, id_column="id", fields=True, sealed=True, **size
    )
    best = tuned.recommended
    assert best["options"][:3] == ["--tables", "--family", "fellegi-sunter"]
    assert (best["cost"]["records"], best["cost"]["queries"]) == tuple(size.values())
    assert best["extrapolated_from"] == 300 and best["forecast"]
    assert tuned.lookups["cost"]["bytes"] < best["cost"]["bytes"]


def test_look_ups_have_their_own_flag_for_a_cluster():
    found = options_of(Parameters.choose(dim=8, tables=True, allow_lookups=True))
    assert found["options"][0] == "--lookup" and found["cluster_options"][-1] == "--allow-lookups"
    assert found["options"][1:] == found["cluster_options"][:-1]


@pytest.mark.parametrize("job", [slsi.audit, lambda x, **more: slsi.tune(x, min_recall=1, **more)])
@pytest.mark.parametrize("size", [{"expected_records": 0}, {"expected_queries": 1.5}])
def test_an_expected_size_is_a_count(job, size):
    with pytest.raises(slsi.InputError, match=f"{next(iter(size))} is a whole number"):
        job(DIGITS, **size)
