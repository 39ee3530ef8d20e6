"""The SLSI paper's own attack (sections 5.1 and 9)."""

import numpy as np

from slsi.clients.adversaries.base import Attack, Guess, NotApplicable, Rebuild
from slsi.clients.adversaries.space import Rows
from slsi.clients.adversaries.views import IndexView
from slsi.protocol.primitives.arrays import Floats

_SWEEPS = 30


class Triangulation(Attack[IndexView, Rebuild]):
    name = "triangulation"
    party = "index"
    question = Rebuild
    needs = "chosen inputs"
    summary = "Estimates the distance to one more random input than there are dimensions."

    def guess(self, view: IndexView, question: Rebuild) -> Guess:
        family = view.parameters.family
        if family.measure.kind != "vectors":
            raise NotApplicable("sets have no spheres to intersect")
        centres = view.space.anywhere(view.rng, min(view.space.dim + 1, view.probe.left))
        if not len(centres):
            raise NotApplicable("it needs chosen inputs, and the budget is 0")
        probes = view.probe(centres)
        values = family.similarity(
            [view.agreement(view.stored[t], probes) for t in question.targets]
        )
        radii = values if family.measure.is_distance else np.sqrt(2 - 2 * values)
        return intersect(centres, radii, view.space.anywhere(view.rng, len(radii)))


def intersect(centres: Rows, radii: Floats, start: Rows) -> Floats:
    """Alternating projections: move each point onto each of its spheres in turn.

    `radii` has a row for each point. A sphere of infinite radius says nothing, and is left out.
    """
    points = start.astype(np.float64)
    for _ in range(max(2, min(_SWEEPS, 10**10 // (points.size * len(centres))))):
        for centre, radius in zip(centres, radii.T, strict=True):
            points -= centre
            lengths = np.sqrt(np.einsum("ij,ij->i", points, points)).clip(1e-12)
            points *= np.where(np.isfinite(radius), radius / lengths, 1)[:, None]
            points += centre
    return points
