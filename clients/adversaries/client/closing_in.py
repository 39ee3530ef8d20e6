"""Clients that spend a whole budget on one record: they find it, then close in on it.

Each round asks in the directions in which the record is still uncertain.
"""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from slsi.clients.adversaries.base import Attack, Guess, NotApplicable, Rebuild
from slsi.clients.adversaries.client.belief import Belief, Prior
from slsi.clients.adversaries.client.readings import Gauge, Reader, Readings, desk_of
from slsi.clients.adversaries.client.survey import Survey
from slsi.clients.adversaries.space import Bitmaps, Rows
from slsi.clients.adversaries.views import ClientView
from slsi.protocol.primitives.arrays import Floats

MOST_READINGS = 640
"""Of one record. The work grows with their cube."""
_WIDE, _WIDE_GROWTH = 256, 1
"""In more dimensions than this a round costs much, and changes the next one little."""
_GROWTH, _LEAST_ROUND = 0.45, 3
_DRAWS, _BISECTIONS = 16, 9


class OneVictim(Attack[ClientView, Rebuild]):
    party = "client"
    question = Rebuild
    chosen_inputs = True
    victims = 12

    _prepared: tuple[Prior, Survey] | None = None

    def guess(self, view: ClientView, question: Rebuild) -> Guess:
        desk = desk_of(view)
        self.check(view)
        if self._prepared is None:
            gauge = Gauge(view.parameters, view.space)
            self._prepared = Prior(gauge), Survey(gauge, view.rng, desk.left)
        (prior, survey), (target,) = self._prepared, question.targets.tolist()
        reader = Reader(desk, prior.gauge)
        if (found := survey.find(reader, target)) is None:
            return view.space.mean[None]
        own = prior.about(found.queries[-1])
        return self.rebuild(view, own, reader, target, found, desk.left)[None]

    def check(self, view: ClientView) -> None:
        """Raise `NotApplicable` if this cluster leaves the attack nothing to do."""

    decoys: ClassVar[float] = 0
    """The share of each round that goes on enrolments."""
    depth: ClassVar[float] = 0.5
    """Where the record should fall: 0 is at the threshold, and 1 is at the query."""

    def rebuild(
        self,
        view: ClientView,
        prior: Prior,
        reader: Reader,
        target: int,
        found: Readings,
        budget: int,
    ) -> Rows:
        gauge, desk, rng = prior.gauge, reader.desk, view.rng
        own_threshold = view.parameters.sealed and not self.depth

        def ask(belief: Belief, count: int) -> Readings:
            planted = int(self.decoys * count + 0.5)
            reader.plant(plausible(gauge, belief, rng, planted))
            queries, expected = aim(gauge, belief, rng, count - planted, self.depth)
            edges, thresholds = np.full(len(queries), gauge.edge), None
            if own_threshold:
                low, high = sorted((view.parameters.threshold, view.parameters.family.measure.same))
                thresholds = gauge.values(expected.clip(gauge.edge, gauge.same)).clip(low, high)
                edges = gauge.closeness(thresholds)
            return reader.of(target, queries, desk.query(queries, thresholds=thresholds), edges)

        return close_in(prior, found, ask, min(budget, self.enough(view)))

    def enough(self, view: ClientView) -> int:
        """The most inputs that it spends on a record that it has found."""
        return MOST_READINGS if view.space.dim <= _WIDE else MOST_READINGS // 2


class EdgeWalking(OneVictim):
    name = "edge walking"
    depth = 0
    summary = (
        "Finds one record, then sends queries that are as likely to return it as not, so that each "
        "answer halves the room left. On a sealed cluster it also moves its own threshold."
    )


class DecoyRanking(OneVictim):
    name = "decoy ranking"
    decoys = 0.25
    summary = (
        "Finds one record, enrols guesses at it as decoys, and reads its score from its rank "
        "among them."
    )

    def check(self, view: ClientView) -> None:
        if view.parameters.release_scores:
            raise NotApplicable("scores are released, so decoys add nothing to 'score solving'")


class ScoreSolving(OneVictim):
    name = "score solving"
    summary = "Finds one record, and solves for it from its released scores."

    def check(self, view: ClientView) -> None:
        if not view.parameters.release_scores:
            raise NotApplicable("this cluster does not release scores")

    def enough(self, view: ClientView) -> int:
        """An exact score settles one dimension."""
        exact = view.parameters.sealed and view.parameters.family.measure.kind == "vectors"
        return min(view.space.dim + 32, 2 * MOST_READINGS) if exact else super().enough(view)


def close_in(
    prior: Prior, readings: Readings, ask: Callable[[Belief, int], Readings], budget: int
) -> Rows:
    """Rounds grow with what is known, since early answers change the next question the most."""
    belief, spent = prior.given(readings), 0
    growth = _GROWTH if prior.gauge.space.dim <= _WIDE else _WIDE_GROWTH
    while spent < budget:
        count = min(max(_LEAST_ROUND, int(growth * spent)), budget - spent)
        readings, spent = readings + ask(belief, count), spent + count
        belief = prior.given(readings, belief.centre)
    return belief.centre


def plausible(gauge: Gauge, belief: Belief, rng: Generator, count: int) -> Rows:
    return gauge.sendable(_shaped(gauge, belief.centre + belief.draw(rng, count)))


def aim(
    gauge: Gauge, belief: Belief, rng: Generator, count: int, depth: float
) -> tuple[Rows, Floats]:
    """Queries that should put the record at `depth`, and the closeness expected of each."""
    likely = plausible(gauge, belief, rng, _DRAWS)
    steps = belief.draw(rng, count)
    steps *= gauge.space.spread / np.linalg.norm(steps, axis=1, keepdims=True).clip(1e-12)

    def expected(queries: Rows) -> Floats:
        return np.asarray(np.median(gauge.between(queries, likely), axis=1))

    best = float(expected(_shaped(gauge, belief.centre[None]))[0])
    wanted = min(gauge.edge + depth * (best - gauge.edge), best - 0.1 * (gauge.same - best))
    reach, stride = np.zeros((count, 1), np.float32), 4.0
    for _ in range(_BISECTIONS):
        inside = expected(_shaped(gauge, belief.centre + (reach + stride) * steps)) >= wanted
        reach[inside] += stride
        stride /= 2
    queries = gauge.sendable(_shaped(gauge, belief.centre + (reach + stride) * steps))
    return queries, expected(queries)


def _shaped(gauge: Gauge, rows: Rows) -> Rows:
    """A quick `sendable`."""
    if isinstance(gauge.space, Bitmaps):
        return np.asarray(rows > 0.5, np.float32)
    return gauge.sendable(rows) if gauge.space.family.measure.kind == "vectors" else rows.clip(0)
