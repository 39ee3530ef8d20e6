"""Aligns two graphs whose shape lies in their weak axes, as that of sparse sets does.

These are Gromov-Wasserstein steps on the matrices as they are, so that how central a node is counts
first. Step by step the strong axes are levelled with weaker ones. The matching is kept very soft
for long: a sharp one would only confirm its own mistakes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from slsi.clients.adversaries.models.matching_soft import Graph, Plan, leading_axes
from slsi.clients.adversaries.space import Rows
from slsi.clients.adversaries.views import Numbers

_AXES, _LEVELLED = 256, 20
_SWEEPS = 8
_SOFTEST, _SHARPEST = 2.4, 0.3
"""The chance that two draws from one node's matching give the same partner: at first, as a multiple
of that for blind draws, and at last."""


@dataclass(frozen=True)
class Spectrum:
    """Of a matrix of similarities, less its diagonal of ones. The strongest axis is first."""

    values: Rows
    vectors: Rows

    @classmethod
    def of(cls, times: Callable[[Rows], Rows], size: int, rng: Generator) -> "Spectrum":
        values, vectors = leading_axes(lambda block: times(block) - block, size, _AXES, rng)
        order = np.argsort(-np.abs(values))[:_AXES]
        return cls(values[order], vectors[:, order])

    def levelled(self, rank: float) -> Rows:
        """The values, with none much above the one of this rank."""
        cap = np.interp(rank - 1, np.arange(len(self.values)), np.abs(self.values)) + 1e-9
        return np.asarray(self.values / np.hypot(cap, self.values), np.float32)


def anneal(
    graphs: tuple[Graph, Graph], a: Spectrum, b: Spectrum, known: int, steps: int
) -> tuple[Numbers, Numbers]:
    """As `align`. The first `known` nodes of both are the same."""
    if len(a.vectors) > len(b.vectors):
        columns, rows = anneal((graphs[1], graphs[0]), b, a, known, steps)
        return rows, columns
    plan, sharpness = Plan(len(a.vectors), len(b.vectors)), 3.0
    plan.fit(graphs[0].profiles * 3**0.5, graphs[1].profiles * 3**0.5)
    y = b.vectors - b.vectors.mean(axis=0)
    spread, softest = y.T @ y / len(y), _SOFTEST / len(y)
    for done in np.linspace(0, 1, steps).tolist():
        ours, theirs = (side.levelled(_LEVELLED**done) for side in (a, b))
        partners = plan.carry(b.vectors)
        partners[:known] = b.vectors[:known]
        partners *= theirs
        x = a.vectors @ (ours[:, None] * (a.vectors.T @ partners))
        x -= (a.vectors**2 @ ours)[:, None] * partners  # no node vouches for itself
        x -= x.mean(axis=0)
        deviation = float(np.vdot(x @ spread, x) / len(x)) ** 0.5
        plan.balance(x * (sharpness / (deviation + 1e-20)), y, _SWEEPS, fresh=not done)
        wanted = softest * (_SHARPEST / softest) ** done**1.5
        sharpness *= float(np.clip((wanted / plan.purity()) ** 0.3, 0.7, 1.4))
    return plan.pairs()
