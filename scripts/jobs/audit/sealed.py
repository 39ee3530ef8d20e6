"""The audit of a sealed cluster: each server's attacks on a real run, and a client's by budget."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from slsi.clients.adversaries import ATTACKS
from slsi.clients.adversaries.sealed import SERVER_ATTACKS
from slsi.protocol.parameters import Parameters
from slsi.protocol.records.measures import Records
from slsi.scripts.common.parallel import spread
from slsi.scripts.common.watching import stage
from slsi.scripts.jobs.audit.run import Audit, Column, Plan, common_keys, draw_sample
from slsi.scripts.jobs.audit.verdict import verdict
from slsi.scripts.trials import sweeps
from slsi.scripts.trials.attacking import AttackType, Entry, Outcome, attempt, judged
from slsi.scripts.trials.sealed import attempt_sealed, clear_sealed_world
from slsi.scripts.trials.sealed.in_memory import broken_run
from slsi.scripts.trials.sealed.live import live_run
from slsi.scripts.trials.world import World
from slsi.servers.index.scheduler import connect

_TOTAL = 0.99
_NO_FINGERPRINTS = "it reads a view of fingerprints, and a sealed server has none"


def run_sealed_audit(
    parameters: Parameters,
    records: Records,
    plan: Plan,
    ids: Sequence[str] | None = None,
    sensitive: Column | None = None,
) -> Audit:
    """As `run_audit`, with `broken_run` and `clients` as well, and no collision curve."""
    if plan.scheduler:
        connect(plan.scheduler).close()
    rng = np.random.default_rng(plan.seed)
    sample, classes = draw_sample(records, plan, ids, sensitive, rng)
    run = live_run(parameters, sample)
    world = replace(clear_sealed_world(parameters, sample, rng), utility=run.utility, live=run.live)
    clients = [attack for attack in plan.attacks if attack.party == "client"]
    outcomes = [
        Outcome(attack, skipped=_NO_FINGERPRINTS)
        for attack in plan.attacks
        if attack not in (*clients, *ATTACKS.values())
    ]
    steps = len(SERVER_ATTACKS) + len(clients) + 1
    with threadpool_limits(1), stage("attacking", steps) as advance:
        for attack in SERVER_ATTACKS.values():
            outcomes.append(
                attempt_sealed(
                    attack, parameters, sample, run.held, plan.seed, run.results, classes
                )
            )
            advance(1)
        for attack in clients:
            outcomes.append(attempt(attack, world, plan.budget, plan.seed, classes))
            advance(1)
        broken = broken_run(parameters, sample, plan.seed)
        advance(1)
    attacks = judged(outcomes)
    failed = [e["name"] for e in attacks if e["control"] == "total" and e["score"] < _TOTAL]
    result = {
        **common_keys(world, plan, len(records), sensitive, attacks, outcomes),
        "broken_run": broken,
        "failed_controls": failed if broken["caught"] else [*failed, broken["name"]],
        "exposed": [],
        "collision_curve": None,
        **_by_budget(world, plan, attacks),
    }
    return Audit({"verdict": verdict(result, parameters), **result}, world, outcomes)


@dataclass(frozen=True)
class _ClientTrials:
    world: World
    attacks: Sequence[AttackType]
    seed: int

    def __call__(self, case: tuple[bool, int]) -> list[Entry]:
        scores, budget = case
        parameters = self.world.parameters.model_copy(update={"release_scores": scores})
        world = replace(self.world, parameters=parameters)
        with threadpool_limits(1):
            entries = judged([attempt(attack, world, budget, self.seed) for attack in self.attacks])
        return [_point(entry, scores, budget) for entry in entries]


def _by_budget(world: World, plan: Plan, entries: list[Entry]) -> dict[str, Any]:
    """`clients` has both cases, with scores and without. The other keys are the audited case's."""
    own = world.parameters.release_scores
    attacks = [attack for attack in sweeps.CLIENT_ATTACKS if attack in plan.attacks]
    budgets = sweeps.budgets_below(plan.budget) if plan.swept else []
    cases = [(scores, budget) for scores in (False, True) for budget in budgets]
    cases += [(not own, plan.budget)] if plan.budget else []
    tried = spread("other budgets", _ClientTrials(world, attacks, plan.seed), cases, plan.scheduler)
    points = [point for some in tried for point in some]
    points += [_point(e, own, plan.budget) for e in entries if e["chosen_inputs"]]
    clients = [
        _summary(scores, [p for p in points if p["scores"] == scores]) for scores in (False, True)
    ]
    if not plan.swept:
        return {"clients": clients}
    return {"clients": clients, **{key: clients[own][key] for key in ("by_budget", "safe_budget")}}


def _point(entry: Entry, scores: bool, budget: int) -> Entry:
    kept = ("name", "question", "metric", "per_record")
    figures = ("score", "low", "high", "baseline", "leaks", "gain")
    return {"budget": budget, "scores": scores, **{key: entry[key] for key in (*kept, *figures)}}


def _summary(scores: bool, points: list[Entry]) -> dict[str, Any]:
    """`best` is the best at rebuilding, at each budget. With no attack, `safe_budget` is None."""
    rebuilt = [point for point in points if point["question"] == "Rebuild"]
    best = [
        max((p for p in rebuilt if p["budget"] == budget), key=lambda point: point["gain"])
        for budget in sorted({point["budget"] for point in rebuilt})
    ]
    safe = sweeps.safe_budget(points) if points else None
    return {"scores": scores, "by_budget": points, "best": best, "safe_budget": safe}
