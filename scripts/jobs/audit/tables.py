"""The audit of sealed tables: each server's attacks on a real run, and a client's by budget."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from slsi.clients.adversaries import ATTACKS, tables
from slsi.clients.adversaries.tables.lookups import Dictionary, ProfileDictionary
from slsi.protocol.engines.party import Role
from slsi.protocol.parameters import Parameters
from slsi.protocol.records.measures import Records
from slsi.scripts.common.watching import stage
from slsi.scripts.jobs.audit.run import Audit, Column, Plan, common_keys, draw_sample
from slsi.scripts.jobs.audit.tables_findings import findings, method
from slsi.scripts.jobs.audit.verdict import verdict
from slsi.scripts.trials import sweeps
from slsi.scripts.trials.attacking import SERVERS, AttackType, Entry, Outcome, judged
from slsi.scripts.trials.tables import servers
from slsi.scripts.trials.tables.clients import attempt_as_client
from slsi.scripts.trials.tables.live import TablesRun, live_run
from slsi.scripts.trials.tables.servers import attempt_on_file, attempt_on_lookups
from slsi.scripts.trials.tables.trial import Trial

_TOTAL = 0.99
_CONTROLLED, _CONTROL_SLOTS = 400, 2000
"""A control needs fewer records, and fewer slots, than the attack that it stands beside."""
_NO_FINGERPRINTS = "it reads a view of fingerprints, and sealed tables have none"
_NO_PADS, _PUBLIC_HASH, _BARE_EMPTY = "no pads", "a public slot hash", "empty slots left unpadded"
_AT_CHANCE = _RANDOM_SLOTS, _NO_ANSWERS = "random slots", "no answers"


@dataclass(frozen=True)
class _Case:
    attempt: Callable[[], Outcome]
    control: str = ""
    """What is different in the run that it stands beside."""
    attempt_control: Callable[[], Outcome] | None = None


def run_tables_audit(
    parameters: Parameters,
    records: Records,
    plan: Plan,
    ids: Sequence[str] | None = None,
    sensitive: Column | None = None,
) -> Audit:
    """As `run_sealed_audit`. Budgets count slots, and look-ups are made if they are allowed."""
    sample, classes = draw_sample(records, plan, ids, sensitive, np.random.default_rng(plan.seed))
    return audit_run(
        live_run(parameters, sample, plan.seed, classes), plan, len(records), sensitive
    )


def audit_run(run: TablesRun, plan: Plan, records: int, sensitive: Column | None = None) -> Audit:
    trial, file = run.trial, run.trial.file
    own = (tables.FIELD_CLIENT_ATTACKS if trial.has_fields else tables.CODE_CLIENT_ATTACKS).values()
    cases = [*_on_batches(run), *_on_lookups(run), *(_as_client(a, trial, plan) for a in own)]
    outcomes, controls = [], {}
    with threadpool_limits(1), stage("attacking", len(cases)) as advance:
        for case in cases:
            outcomes.append(outcome := case.attempt())
            if outcome.score and case.attempt_control:
                controls[outcome.attack.name] = case.control, case.attempt_control()
            advance(1)
    outcomes += [
        Outcome(a, skipped=_NO_FINGERPRINTS) for a in plan.attacks if a not in ATTACKS.values()
    ]
    attacks, beside = judged(outcomes), _beside(controls)
    for entry in attacks:
        entry["beside"] = beside.get(entry["name"])
    broken = _broken_runs(run, attacks)
    world = replace(trial.world, utility=run.utility, live=run.live)
    result = {
        **common_keys(world, plan, records, sensitive, attacks, outcomes),
        "keys": 1,
        "tables": {
            "tables": file.opened.tables,
            "slots": file.opened.slots,
            "batch_slots": len(file.rows),
            "lookup_slots": file.opened.tables,
            "lookups": bool(run.watched),
            "predicted_recall": float(file.encoded.predicted_recall),
        },
        "broken_run": broken[0] if broken else None,
        "broken_runs": broken,
        "failed_controls": _failed(attacks, broken, run.live),
        "exposed": [],
        "collision_curve": None,
        "clients": [],
        **_by_budget([attack for attack in own if attack.chosen_inputs], trial, plan, attacks),
    }
    result["data"]["queries"] = run.utility["queries"]
    result |= {"findings": findings(result), "method": method(result)}
    return Audit({"verdict": verdict(result, trial.parameters), **result}, world, outcomes)


def _on_batches(run: TablesRun) -> list[_Case]:
    """The control is the same attack on the same run with no pads, where it should succeed."""
    trial = run.trial.part(servers.WATCHED, stored=True)
    few, bare = trial.part(_CONTROLLED), dict.fromkeys(Role, trial.file.bare(run.asked))
    done: dict[Any, Outcome] = {}

    def unpadded(attack: AttackType) -> Outcome:
        """With no pads the two servers hold the same."""
        if attack.guess not in done:
            done[attack.guess] = attempt_on_file(attack, few, bare, run.asked)
        return replace(done[attack.guess], attack=attack)

    return [
        _Case(
            partial(attempt_on_file, attack, trial, run.held, run.asked),
            _NO_PADS,
            None if attack.control else partial(unpadded, attack),
        )
        for attack in tables.SERVER_ATTACKS.values()
    ]


def _on_lookups(run: TablesRun) -> list[_Case]:
    if not (trial := run.watched):
        return []
    held, cases = run.held[Role.INDEX], []
    for attack in tables.LOOKUP_ATTACKS.values():
        name, other = _RANDOM_SLOTS, servers.with_random_slots(trial, held)
        if attack is Dictionary:
            name, other = _PUBLIC_HASH, servers.with_public_hash(trial, held)
        attempt = partial(attempt_on_lookups, attack, trial)
        cases.append(_Case(partial(attempt, held), name, partial(attempt, other)))
    return cases


def _as_client(attack: AttackType, trial: Trial, plan: Plan) -> _Case:
    attempt = partial(attempt_as_client, attack, trial)
    unanswered = partial(attempt, min(plan.budget, _CONTROL_SLOTS), answered=False)
    return _Case(partial(attempt, plan.budget), _NO_ANSWERS, unanswered)


def _beside(controls: dict[str, tuple[str, Outcome]]) -> dict[str, Entry]:
    return {
        entry["name"]: {
            "name": controls[entry["name"]][0],
            **{key: entry[key] for key in ("score", "baseline", "gain", "leaks")},
        }
        for entry in judged([outcome for _, outcome in controls.values()])
    }


def _broken_runs(run: TablesRun, attacks: list[Entry]) -> list[Entry]:
    """The real run's holdings, altered as a fault would. What clears the servers must catch it."""
    held = {
        **run.held,
        Role.HELPER: servers.with_bare_empty_slots(run.trial, run.held[Role.HELPER]),
    }
    attack = tables.FILE_ATTACKS["full slots, at the helper"]
    entries = [
        {**e, "name": _BARE_EMPTY} for e in judged([attempt_on_file(attack, run.trial, held)])
    ]
    named = {entry["name"]: entry for entry in attacks}
    # Where even the right key names few look-ups, as among equal records, a public one cannot.
    if (keyed := named.get(ProfileDictionary.name)) and keyed["low"] > sweeps.NEAR_BASELINE:
        entries.append(named[Dictionary.name]["beside"])
    return [{**entry, "caught": entry["leaks"]} for entry in entries]


def _failed(attacks: list[Entry], broken: list[Entry], live: dict[str, Any]) -> list[str]:
    failed = [e["name"] for e in attacks if e["control"] == "total" and e["score"] < _TOTAL]
    failed += [entry["name"] for entry in broken if not entry["caught"]]
    failed += [
        f"{entry['name']}, with {control['name']}"
        for entry in attacks
        if (control := entry["beside"]) and control["name"] in _AT_CHANCE
        if control["leaks"] and control["gain"] > sweeps.NEAR_BASELINE
    ]
    # A missing pad spoils the answers too, and then the verdict should name the leak.
    leaks = any(e["leaks"] and not e.get("of_lookups") for e in attacks if e["party"] in SERVERS)
    differs = live["equal_searches"] < live["checked_searches"]
    return failed + ["the clear reference"] * (differs and not leaks)


def _by_budget(
    attacks: list[AttackType], trial: Trial, plan: Plan, entries: list[Entry]
) -> dict[str, Any]:
    """From what one honest look-up costs to what one honest batch does."""
    if not plan.budget or not plan.sweeps or plan.quick:
        return {"budgets": []}
    lookup, batch = trial.file.opened.tables, len(trial.file.rows)
    between = [budget for budget in sweeps.budgets_below(batch // 2) if budget > 2 * lookup]
    budgets = sorted({lookup, *between, batch} - {plan.budget})
    points = [_point(entry, plan.budget) for entry in entries if entry["chosen_inputs"]]
    with threadpool_limits(1), stage("other budgets", len(budgets)) as advance:
        for budget in budgets:
            tried = judged([attempt_as_client(attack, trial, budget) for attack in attacks])
            points += [_point(entry, budget) for entry in tried]
            advance(1)
    points.sort(key=lambda point: point["budget"])
    rows = []
    for name in dict.fromkeys(point["name"] for point in points):
        own = [point for point in points if point["name"] == name]
        safe = sweeps.safe_budget(own)
        rows.append(
            {
                "name": name,
                "per_record": own[0]["per_record"],
                "stopped_by": safe,
                "allows_a_lookup": safe >= lookup,
                "allows_a_batch": safe >= batch,
                "at_a_batch": next(point for point in own if point["budget"] == batch),
            }
        )
    return {"budgets": rows, "by_budget": points, "safe_budget": sweeps.safe_budget(points)}


def _point(entry: Entry, budget: int) -> Entry:
    kept = ("name", "question", "metric", "per_record", "trials")
    figures = ("score", "low", "high", "baseline", "leaks", "gain")
    read = {"rows_read": entry["rows_read"]} if "rows_read" in entry else {}
    return {"budget": budget, **{key: entry[key] for key in (*kept, *figures)}, **read}
