"""Audits on the clear engine, which need no servers."""

import numpy as np
from sklearn.datasets import load_digits

from slsi.clients.adversaries import ATTACKS
from slsi.protocol import Parameters
from slsi.scripts.trials.attacking import attempt, judged
from slsi.scripts.trials.sample import Sample
from slsi.scripts.trials.world import clear_world

DIGITS, LABELS = load_digits(return_X_y=True)


def world_of(records, seed=0, most=600, **options):
    rng = np.random.default_rng(seed)
    return clear_world(Parameters.choose(**options), Sample.draw(records, most, 0.1, rng), rng)


def attacked(world, names=ATTACKS, budget=1000, seed=0, classes=None):
    """The entries of the attacks that applied, by name."""
    outcomes = [attempt(ATTACKS[name], world, budget, seed, classes) for name in names]
    return {entry["name"]: entry for entry in judged(outcomes)}


def clustered_sets(count=500, universe=200, size=30):
    rng = np.random.default_rng(0)
    centres = [rng.choice(universe, size, replace=False) for _ in range(20)]
    return [
        np.union1d(rng.permutation(centres[row % 20])[3:], rng.choice(universe, 3))
        for row in range(count)
    ]
