"""Trials on the clear engine, each under a key of its own: other budgets, other parameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from slsi.clients.adversaries import ATTACKS
from slsi.protocol.parameters import Parameters
from slsi.scripts.trials.attacking import attempt
from slsi.scripts.trials.sample import Sample
from slsi.scripts.trials.scores import FALSE_ALARM
from slsi.scripts.trials.world import clear_world

SWEEP_BUDGET = 2000
MOST_PROBES = 1_000_000
NEAR_BASELINE = 0.1
"""An attack is near its baseline if it gets no more than this share of the way to perfect."""
_BUDGETS = (20, 60, 200, 600, 2000, 6000, 20_000, 60_000, 200_000)
_LEAKAGE_ATTACKS = ("known records", "data-like probes", "moments", "hill climbing")


@dataclass(frozen=True)
class Trials:
    sample: Sample
    seed: int

    def at_budget(self, case: tuple[Parameters, int]) -> list[dict[str, Any]]:
        """The built-in attacks that rebuild records from chosen inputs."""
        parameters, budget = case
        world = clear_world(parameters, self.sample, np.random.default_rng([self.seed, 1]))
        attacks = (attack for attack in ATTACKS.values() if attack.chosen_inputs)
        outcomes = (attempt(attack, world, budget, self.seed) for attack in attacks)
        return [
            {"name": o.attack.name, "budget": budget, "score": o.score.value, "gain": o.score.gain}
            for o in outcomes
            if o.score
        ]

    def of_setting(self, case: tuple[Parameters, int]) -> dict[str, Any]:
        """Recall, and as leakage the gain of the best of a few quick reconstruction attacks."""
        parameters, budget = case
        world = clear_world(parameters, self.sample, np.random.default_rng([self.seed, 2]))
        outcomes = (attempt(ATTACKS[name], world, budget, self.seed) for name in _LEAKAGE_ATTACKS)
        scores = {o.attack.name: o.score for o in outcomes if o.score}
        # A gain that could be chance counts as none, or noise would pick the winner.
        gains = {
            name: score.gain * (score.interval(FALSE_ALARM)[0] > score.baseline)
            for name, score in scores.items()
        }
        worst = max(gains, key=lambda name: gains[name])
        return {
            "parameters": parameters.flat(),
            "recall": world.utility["recall_at_10"],
            "leakage": gains[worst],
            "gains": gains,
            "attack": worst if gains[worst] else None,
            "separates": parameters.separates,
        }


def budgets_below(budget: int) -> list[int]:
    return [smaller for smaller in _BUDGETS if smaller < budget]


def safe_budget(points: list[dict[str, Any]]) -> int:
    """The largest budget tried up to which every attack stays near its baseline; 0 if none."""
    broken = min((p["budget"] for p in points if p["gain"] > NEAR_BASELINE), default=np.inf)
    return int(max((p["budget"] for p in points if p["budget"] < broken), default=0))
