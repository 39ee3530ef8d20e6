"""Adaptive reconstruction: an evolution strategy that climbs towards one stored fingerprint.

The curve is flat far from a record and steep near it, so each step makes the next one easier.
"""

import numpy as np

from slsi.clients.adversaries.base import Attack, Guess, NotApplicable, Rebuild
from slsi.clients.adversaries.space import Bitmaps, Directions, Rows
from slsi.clients.adversaries.views import IndexView
from slsi.protocol.arrays import Codes, Floats

_LEAST_BUDGET = 20


class HillClimbing(Attack[IndexView, Rebuild]):
    name = "hill climbing"
    party = "index"
    question = Rebuild
    chosen_inputs = True
    victims = 24
    summary = (
        "Spends the whole budget on one record, each round sending inputs near its best guess."
    )

    def guess(self, view: IndexView, question: Rebuild) -> Guess:
        if view.probe.left < _LEAST_BUDGET:
            raise NotApplicable(f"it needs a budget of {_LEAST_BUDGET} chosen inputs or more")
        return _climb(view, view.stored[question.targets[0]])[None]


def _climb(view: IndexView, target: Codes) -> Rows:
    space, budget = view.space, view.probe.left
    brood = max(8, int(1.5 * budget**0.5))
    inputs = space.typical(view.rng, max(brood, budget // 8))
    scores = view.agreement(view.probe(inputs), target)
    best = _softmax(scores * 3 * view.parameters.family.bits**0.5) @ inputs
    pace = 0.5 if isinstance(space, Bitmaps) else 1.0
    while view.probe.left > brood:
        if isinstance(space, Directions):
            best = space.records(best[None])[0]
        reach = _reach(view, view.agreement(view.probe(best[None]), target)[0])
        inputs = space.around(view.rng, np.tile(best, (brood, 1)), reach)
        scores = view.agreement(view.probe(inputs), target)
        best += pace * (_by_rank(scores) @ inputs - best)
    return best


def _reach(view: IndexView, agreement: float) -> float:
    """As wide as still leaves a signal. Narrow steps get caught on the bumps of one key's curve."""
    family = view.parameters.family
    here, edge = family.similarity([agreement, 0.5 + 0.55 * (agreement - 0.5)])
    if family.measure.kind != "vectors":
        return float(np.clip(1 - here, 0.05, 1))
    if agreement < 0.5 + 1 / family.bits**0.5:  # no signal yet: look where the data is
        return 1.0
    if family.measure.is_distance:
        distance, width = here, np.sqrt(edge**2 - here**2)
    else:
        distance, width = np.sqrt(2 - 2 * here), np.sqrt((here / max(edge, here / 3)) ** 2 - 1)
    return float(max(0.02, min(width, 3 * distance) / view.space.spread))


def _softmax(scores: Floats) -> Rows:
    weights = np.exp(scores - scores.max())
    return np.asarray(weights / weights.sum(), np.float32)


def _by_rank(scores: Floats) -> Rows:
    """Weights for the best third, falling with the logarithm of the rank."""
    ranks = np.argsort(np.argsort(-scores, kind="stable"))
    weights = np.log((len(scores) / 3 + 0.5) / (ranks + 1)).clip(0)
    return np.asarray(weights / weights.sum(), np.float32)
