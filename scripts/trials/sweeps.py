"""Trials on the clear engine, each under a key of its own: other budgets, other parameters."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from slsi.clients.adversaries import ATTACKS
from slsi.clients.adversaries.index.with_profile import GraphMatchingWithProfile
from slsi.clients.adversaries.views import Numbers
from slsi.protocol.parameters import Parameters
from slsi.scripts.common.watching import stage
from slsi.scripts.trials.attacking import AttackType, attempt
from slsi.scripts.trials.sample import Sample
from slsi.scripts.trials.scores import FALSE_ALARM, Score
from slsi.scripts.trials.world import World, clear_world

Point = dict[str, Any]
KeyCase = tuple[Parameters, int, Sequence[AttackType], int, Numbers | None]
"""Parameters, the key's number, the attacks, their budget, and the sensitive column's classes."""

SWEEP_BUDGET = 2000
MOST_PROBES = 1_000_000
NEAR_BASELINE = 0.1
"""An attack is near its baseline if it gets no more than this share of the way to perfect."""
_BUDGETS = (20, 60, 200, 600, 2000, 6000, 20_000, 60_000, 200_000)
QUICK_ATTACKS = ("known records", "data-like probes", "moments", "hill climbing")
SLOW_ATTACKS = ("graph matching", GraphMatchingWithProfile.name, "joint fit")
CLIENT_ATTACKS = [a for a in ATTACKS.values() if a.party == "client" and a.chosen_inputs]
"""Those that a budget is measured against."""
_TOTAL = 0.99
"""With this gain there is nothing left for a further attack to show."""


@dataclass(frozen=True)
class Trials:
    sample: Sample
    seed: int

    def world(self, parameters: Parameters, *key: int) -> World:
        """Each `key` gives a key of its own."""
        return clear_world(parameters, self.sample, np.random.default_rng([self.seed, *key]))

    def at_budget(self, case: tuple[Parameters, int]) -> list[Point]:
        """The built-in attacks that rebuild or name records from chosen inputs."""
        return self.left_at_budget(case[0], (case[1], ()))

    def left_at_budget(
        self, parameters: Parameters, case: tuple[int, Collection[str]]
    ) -> list[Point]:
        """As `at_budget`, without the attacks that are named beside the budget."""
        budget, done = case
        attacks = (a for a in ATTACKS.values() if a.chosen_inputs and a.name not in done)
        return _points(attacks, self.world(parameters, 1), budget, self.seed)

    def under_key(self, case: KeyCase) -> list[Score | None]:
        """The attacks of an audit again, under a further key."""
        parameters, key, attacks, budget, classes = case
        world = self.world(parameters, 5, key)
        return [attempt(attack, world, budget, self.seed, classes).score for attack in attacks]

    def of_setting(self, case: tuple[Parameters, int]) -> Point:
        """Recall, and as leakage the gain of the best of a few quick reconstruction attacks."""
        parameters, budget = case
        world = self.world(parameters, 2)
        return {
            "parameters": parameters.flat(),
            "recall": world.utility["recall_at_10"],
            "precision": world.utility["precision"],
            **_leakage(self.gains(world, QUICK_ATTACKS, budget)),
            "separates": parameters.separates,
        }

    def deepened(self, point: Point) -> Point:
        """A point of `of_setting`, with the slower attacks counted, which need no chosen input."""
        world, gains = self.world(Parameters.choose(**point["parameters"]), 2), point["gains"]
        for name in SLOW_ATTACKS:
            if max(gains.values(), default=0) < _TOTAL:
                gains = gains | self.gains(world, [name], 0)
        return {**point, **_leakage(gains)}

    def gains(self, world: World, names: Iterable[str], budget: int) -> dict[str, float]:
        """A gain that could be chance counts as none, or noise would pick the winner."""
        outcomes = (attempt(ATTACKS[name], world, budget, self.seed) for name in names)
        return {
            o.attack.name: o.score.gain * (o.score.interval(FALSE_ALARM)[0] > o.score.baseline)
            for o in outcomes
            if o.score and not o.same_as
        }


def _leakage(gains: dict[str, float]) -> Point:
    most = max(gains.values(), default=0.0)
    worst = next((name for name, gain in gains.items() if gain == most > 0), None)
    return {"leakage": most, "gains": gains, "attack": worst}


def _points(attacks: Iterable[AttackType], world: World, budget: int, seed: int) -> list[Point]:
    outcomes = (attempt(attack, world, budget, seed) for attack in attacks)
    return [
        {"name": o.attack.name, "budget": budget, "score": o.score.value, "gain": o.score.gain}
        for o in outcomes
        if o.score
    ]


def client_gains(world: World, seed: int) -> list[Point]:
    """A sealed cluster's client at growing budgets, until it leaves its baseline."""
    points: list[Point] = []
    with stage("budgets for a client", None) as advance:
        for budget in budgets_below(SWEEP_BUDGET + 1):
            points += _points(CLIENT_ATTACKS, world, budget, seed)
            advance(1)
            if any(point["gain"] > NEAR_BASELINE for point in points):
                break
    return points


def budgets_below(budget: int) -> list[int]:
    return [smaller for smaller in _BUDGETS if smaller < budget]


def safe_budget(points: list[dict[str, Any]]) -> int:
    """The largest budget tried up to which every attack stays near its baseline; 0 if none."""
    broken = min((p["budget"] for p in points if p["gain"] > NEAR_BASELINE), default=np.inf)
    return int(max((p["budget"] for p in points if p["budget"] < broken), default=0))
