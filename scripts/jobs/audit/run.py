"""A whole audit, from records to the result that the report and the JSON show."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from slsi.clients.adversaries import ATTACKS
from slsi.clients.adversaries.index.watching.known_records import KnownRecords
from slsi.clients.adversaries.index.with_profile import HashLearningWithProfile
from slsi.clients.adversaries.views import Numbers
from slsi.protocol.parameters import Parameters
from slsi.protocol.records.measures import Records
from slsi.scripts.common.parallel import spread
from slsi.scripts.common.watching import stage, warn
from slsi.scripts.jobs.audit.coverage import by_design
from slsi.scripts.jobs.audit.verdict import verdict
from slsi.scripts.trials import sweeps
from slsi.scripts.trials.attacking import (
    AttackType,
    Entry,
    Outcome,
    attempt,
    disclosing,
    judged,
    not_tested,
)
from slsi.scripts.trials.classes import as_classes
from slsi.scripts.trials.curve import measured_curve
from slsi.scripts.trials.live import live_part, live_world
from slsi.scripts.trials.sample import Sample
from slsi.scripts.trials.scores import FALSE_ALARM
from slsi.scripts.trials.settings import other_projection, relatives
from slsi.scripts.trials.world import World
from slsi.servers.index.scheduler import connect

FORMAT, VERSION = "slsi audit", 1
_EXPOSED = 8
_BRIEF_SECONDS = 25
"""Sweeps take about as long as the attacks did, and each worker needs seconds to start."""
_SLOW = (
    "data-like probes",
    "hill climbing",
    "inverting the hash",
    "joint fit",
    "moments",
    "trawling",
    "first met",
    "edge walking",
    "curious client",
    "distance, MLP",
    "learning the hash",
    HashLearningWithProfile.name,
)
"""For a quick audit, the likeliest to settle a verdict first."""
_READ_SHARES = ("helper", "colluding")
_REBUILT = 0.5
_NEEDLESS = "--quick left it out, as it could not have changed the verdict"
Column = tuple[str, Sequence[object]]
"""Its name, and its value for each record."""


@dataclass(frozen=True)
class Plan:
    seed: int = 0
    budget: int = 20_000
    known_share: float = 0.1
    most_records: int = 5000
    attacks: Sequence[AttackType] = field(default_factory=lambda: list(ATTACKS.values()))
    sweeps: bool = True
    """Whether to try other budgets and other parameters as well."""
    scheduler: str | None = None
    auxiliary: tuple[Sequence[str], Records] | None = None
    """The ids and records of a public list. None draws one from the data."""
    keys: int = 1
    """How many keys the attacks are tried under: the cluster's, and others on the clear engine."""
    quick: bool = False
    """Only the attacks that a verdict needs, no sweeps, and few records in the live cluster."""

    @property
    def swept(self) -> bool:
        return self.sweeps and not self.quick


@dataclass(frozen=True)
class Audit:
    result: dict[str, Any]
    world: World
    outcomes: list[Outcome]


def run_audit(
    parameters: Parameters,
    records: Records,
    plan: Plan,
    ids: Sequence[str] | None = None,
    sensitive: Column | None = None,
) -> Audit:
    if (plan.swept or plan.keys > 1) and plan.scheduler:  # the sweeps come last, minutes from now
        connect(plan.scheduler).close()
    rng = np.random.default_rng(plan.seed)
    sample, classes = draw_sample(records, plan, ids, sensitive, rng)
    if plan.quick and all(a.control for a in plan.attacks if a.party in _READ_SHARES):
        world, served = live_part(parameters, sample, rng)
    else:
        world = served = live_world(parameters, sample, rng)
    start = time.thread_time()
    outcomes = _attack(world, served, plan, classes)
    brief = time.thread_time() - start < _BRIEF_SECONDS
    outcomes = under_more_keys(outcomes, world, plan, classes)
    attacks = judged(outcomes)
    names = sample.of_enrolled(ids or range(len(records)))
    result = {
        **common_keys(world, plan, len(records), sensitive, attacks, outcomes),
        "failed_controls": [entry["name"] for entry in attacks if fails_control(entry)],
        "exposed": _most_exposed(outcomes, attacks, [names[row] for row in sample.targets]),
        "collision_curve": measured_curve(world, rng),
        **(_sweep(parameters, sample, plan, attacks, brief) if plan.swept else {}),
    }
    return Audit({"verdict": verdict(result, parameters), **result}, world, outcomes)


def _attack(world: World, served: World, plan: Plan, classes: Numbers | None) -> list[Outcome]:
    """`served` is the run that has shares.

    A quick audit keeps the slow attacks for last, and runs those that could change its verdict.
    """
    slow = [ATTACKS[name] for name in _SLOW if plan.quick and ATTACKS[name] in plan.attacks]
    done: dict[AttackType, Outcome] = {}
    # The matrices are small, and more threads only fight over the cores.
    with threadpool_limits(1), stage("attacking", len(plan.attacks)) as advance:
        for attack in (*(attack for attack in plan.attacks if attack not in slow), *slow):
            if attack in slow and _is_settled(attack, judged(list(done.values()))):
                done[attack] = Outcome(attack, skipped=_NEEDLESS)
            else:
                own = served if attack.party in _READ_SHARES else world
                done[attack] = attempt(attack, own, plan.budget, plan.seed, classes)
            advance(1)
    return [done[attack] for attack in plan.attacks]


def _is_settled(attack: AttackType, entries: list[Entry]) -> bool:
    """Whether a server rebuilds the records already, and this kind of attacker has its leak."""
    leaks = [entry for entry in entries if entry["leaks"] and not entry["control"]]
    rebuilt = (e["gain"] for e in disclosing(leaks) if e["question"] == "Rebuild")
    own = (entry for entry in leaks if entry["needs"] == attack.needs)
    return max(rebuilt, default=0) >= _REBUILT and not all(by_design(e, False) for e in own)


def draw_sample(
    records: Records,
    plan: Plan,
    ids: Sequence[str] | None,
    sensitive: Column | None,
    rng: Generator,
) -> tuple[Sample, Numbers | None]:
    """With each enrolled record's class in the sensitive column."""
    sample = Sample.draw(records, plan.most_records, plan.known_share, rng, plan.auxiliary, ids)
    if sample.known > (asked := round(plan.known_share * len(sample.enrolled))):
        warn(f"the attacker knows {sample.known} records, not {asked}: its baselines need as many")
    return sample, as_classes(sample.of_enrolled(sensitive[1])) if sensitive else None


def common_keys(
    world: World,
    plan: Plan,
    records: int,
    sensitive: Column | None,
    attacks: list[dict[str, Any]],
    outcomes: list[Outcome],
) -> dict[str, Any]:
    """What the result holds for either kind of search."""
    sample, sealed = world.sample, world.parameters.sealed
    return {
        "format": FORMAT,
        "version": VERSION,
        "seed": plan.seed,
        "parameters": world.parameters.flat(),
        "data": {
            "records": records,
            "enrolled": len(sample.enrolled),
            "known": sample.known,
            "queries": world.utility["queries"] if sealed else len(sample.outsiders),
            "sensitive": sensitive and sensitive[0],
        },
        "budget": plan.budget,
        "quick": plan.quick,
        "keys": 1 if sealed else plan.keys,
        "false_alarm": FALSE_ALARM,
        "utility": world.utility,
        "live": world.live,
        "attacks": attacks,
        "not_applicable": not_tested(outcomes),
    }


def under_more_keys(
    outcomes: list[Outcome], world: World, plan: Plan, classes: Numbers | None = None
) -> list[Outcome]:
    """Adds each attack's scores under the further keys. Controls and bounds stay as they are."""
    again = [
        o.attack
        for o in outcomes
        if o.score and not o.attack.control and "claimed" not in o.score.details
    ]
    cases = [(world.parameters, key, again, plan.budget, classes) for key in range(1, plan.keys)]
    trials = sweeps.Trials(world.sample, plan.seed)
    by_key = spread("other keys", trials.under_key, cases, plan.scheduler)
    more = {attack: tuple(filter(None, own)) for attack, *own in zip(again, *by_key, strict=True)}
    return [replace(outcome, other_keys=more.get(outcome.attack, ())) for outcome in outcomes]


def fails_control(entry: dict[str, Any]) -> bool:
    if "claimed" in entry:
        return bool(entry["score"] > entry["claimed"])
    if entry["control"] == "total":
        return bool(entry["score"] < 0.99)
    return entry["control"] == "chance" and bool(entry["leaks"])


def _most_exposed(
    outcomes: list[Outcome], attacks: list[dict[str, Any]], names: list[object]
) -> list[dict[str, Any]]:
    """The records that the known-records attack, which needs the least, rebuilt best."""
    leaking = {entry["name"] for entry in attacks if entry["leaks"]}
    for outcome in outcomes:
        each = outcome.score.each if outcome.score else None
        if outcome.attack is KnownRecords and KnownRecords.name in leaking and each is not None:
            best = np.argsort(-each)[:_EXPOSED]
            return [{"id": str(names[row]), "score": float(each[row])} for row in best]
    return []


def _sweep(
    parameters: Parameters, sample: Sample, plan: Plan, attacks: list[Entry], brief: bool
) -> dict[str, Any]:
    trials = sweeps.Trials(sample, plan.seed)
    budgets = sweeps.budgets_below(plan.budget)
    # An attack that stopped short of a smaller budget has been tried at that one too.
    points = [
        {"name": a["name"], "budget": budget, "score": a["score"], "gain": a["gain"]}
        for budget in (*budgets, plan.budget)
        for a in attacks
        if a["chosen_inputs"] and a["probes"] <= budget
    ]
    left = [(b, [point["name"] for point in points if point["budget"] == b]) for b in budgets]
    trial = partial(trials.left_at_budget, parameters)
    for some in spread("other budgets", trial, left, plan.scheduler, brief):
        points += some
    order = {entry["name"]: place for place, entry in enumerate(attacks)}
    points.sort(key=lambda point: (point["budget"], order.get(point["name"], len(order))))
    twins = other_projection(parameters)
    cases = [(other, sweeps.SWEEP_BUDGET) for other in (*twins, *relatives(parameters))]
    tried = spread("other settings", trials.of_setting, cases, plan.scheduler, brief)
    return {
        "by_budget": points,
        "safe_budget": sweeps.safe_budget(points),
        "trade_off": tried[len(twins) :],
        "projections": {p["parameters"]["projection"]: p for p in tried[:2] if twins},
    }
