"""Rates with their intervals, and the rates that the collision curve predicts."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy.special import bdtr
from scipy.stats import binomtest

from slsi.protocol.arrays import Floats
from slsi.protocol.parameters import Parameters
from slsi.scripts.charts import GREY, ORANGE, new_chart
from slsi.scripts.scenarios.stage import Outcomes

CONFIDENCE = 0.95
_BINS = 16


def names(*rates: str) -> tuple[str, ...]:
    return tuple(name + end for name in rates for end in ("", "_low", "_high"))


def rate(name: str, events: Sequence[bool] | NDArray[np.bool_]) -> Outcomes:
    """The share of `events` that happened, with its Clopper-Pearson interval."""
    if not len(events):
        return dict.fromkeys(names(name))
    test = binomtest(int(np.sum(events)), len(events))
    values = test.statistic, *test.proportion_ci(CONFIDENCE, "exact")
    return dict(zip(names(name), map(float, values), strict=True))


def match_chances(parameters: Parameters, distances: Floats) -> Floats:
    differs = 1 - parameters.family.agreement(distances)
    return np.asarray(bdtr(parameters.hamming_radius, parameters.family.bits, differs))


def acceptance_chart(
    parameters: Parameters, distances: Floats, accepted: NDArray[np.bool_]
) -> Axes:
    axes = new_chart("distance from the enrolled vector, in radii", "share accepted")
    radii = distances / parameters.threshold
    grid = np.linspace(0, max(2, min(4, radii.max())), 201)
    curve = match_chances(parameters, grid * parameters.threshold)
    axes.plot(grid, curve, label="predicted, with the right keys")
    bins = (radii / grid[-1] * _BINS).astype(int)
    for n, number in enumerate(np.unique(bins[bins < _BINS])):
        share, low, high = np.array(list(rate("", accepted[bins == number]).values()))
        axes.errorbar(
            radii[bins == number].mean(),
            share,
            [[share - low], [high - share]],
            fmt="o",
            color=ORANGE,
            label=None if n else "measured",
        )
    axes.axvline(1, color=GREY, linestyle="--")
    axes.legend(frameon=False)
    return axes
