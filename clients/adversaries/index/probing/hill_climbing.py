"""Adaptive reconstruction: an evolution strategy that climbs towards one stored fingerprint.

The curve is flat far from a record and steep near it, so each step makes the next one easier.
"""

import numpy as np

from slsi.clients.adversaries.base import Attack, Guess, NotApplicable, Rebuild
from slsi.clients.adversaries.space import Bitmaps, Directions, Rows
from slsi.clients.adversaries.views import IndexView
from slsi.protocol.primitives.arrays import Codes, Floats

_LEAST_BUDGET = 20
_PATIENCE = 2000
"""How many sets in a row may agree with the target by luck alone before it gives up."""
_LEVEL_ROUNDS, _CLOSE = 8, 0.3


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
    centre = _softmax(scores * 3 * view.parameters.family.bits**0.5) @ inputs
    pace = 0.5 if isinstance(space, Bitmaps) else 1.0
    path, heights, lately = [], [], np.empty(0)
    while view.probe.left:
        if isinstance(space, Directions):
            centre = space.records(centre[None])[0]
        path.append(centre)
        heights.append(view.agreement(view.probe(centre[None]), target)[0])
        if view.probe.left <= brood or (isinstance(space, Bitmaps) and _is_flat(view, lately)):
            break
        if _has_arrived(view, heights):
            break
        inputs = space.around(
            view.rng, np.tile(centre, (brood, 1)), _reach(view, heights[-1], brood)
        )
        scores = view.agreement(view.probe(inputs), target)
        lately = np.r_[lately, scores][-_PATIENCE:]
        centre = centre + pace * (_by_rank(scores) @ inputs - centre)
    # Each centre is off by the noise of its own round, so the best few are averaged.
    return _softmax(np.array(heights) * 2 * view.parameters.family.bits**0.5) @ np.array(path)


def _has_arrived(view: IndexView, heights: list[float]) -> bool:
    """Whether it is close, and has stopped rising. More rounds would only polish the guess."""
    family = view.parameters.family
    if family.measure.kind != "vectors" or len(heights) < 2 * _LEVEL_ROUNDS:
        return False
    before, lately = np.reshape(heights[-2 * _LEVEL_ROUNDS :], (2, -1)).mean(axis=1)
    here = float(family.similarity(lately))
    distance = here if family.measure.is_distance else (2 - 2 * here) ** 0.5
    return bool(lately <= before and distance < _CLOSE * view.space.spread)


def _is_flat(view: IndexView, scores: Floats) -> bool:
    """Whether the latest sets did no better than strangers. There is then no slope to climb."""
    error = 0.5 / (view.parameters.family.bits * _PATIENCE) ** 0.5
    return len(scores) == _PATIENCE and bool(abs(scores.mean() - 0.5) < 3 * error)


def _reach(view: IndexView, agreement: float, brood: int) -> float:
    """As wide as still leaves a signal. Narrow steps get caught on the bumps of one key's curve."""
    family = view.parameters.family
    here, edge = family.similarity([agreement, 0.5 + 0.55 * (agreement - 0.5)])
    if family.measure.kind != "vectors":
        return float(np.clip(1 - here, 0.05, 1))
    if (
        agreement < 0.5 + 1 / family.bits**0.5 or here == 0 == edge
    ):  # no signal yet: look where the data is
        return 1.0
    if family.measure.is_distance:
        distance, width = here, np.sqrt(edge**2 - here**2)
    else:
        distance, width = np.sqrt(2 - 2 * here), np.sqrt((here / max(edge, here / 3)) ** 2 - 1)
    widest = distance * min(3, 1.6 * (brood / min(view.space.dim, 64)) ** 0.5)  # or noise wins
    return float(max(0.02, min(width, widest) / view.space.spread))


def _softmax(scores: Floats) -> Rows:
    weights = np.exp(scores - scores.max())
    return np.asarray(weights / weights.sum(), np.float32)


def _by_rank(scores: Floats) -> Rows:
    """Weights for the best third, falling with the logarithm of the rank."""
    ranks = np.argsort(np.argsort(-scores, kind="stable"))
    weights = np.log((len(scores) / 3 + 0.5) / (ranks + 1)).clip(0)
    return np.asarray(weights / weights.sum(), np.float32)
