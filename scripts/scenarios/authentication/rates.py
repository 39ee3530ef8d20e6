"""Rates with their intervals, and the rates that the collision curve predicts."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy.special import bdtr
from scipy.stats import binomtest

from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Floats
from slsi.scripts.common.charts import GREEN, GREY, ORANGE, new_chart
from slsi.scripts.scenarios.stage import Outcomes

CONFIDENCE = 0.95
_GROUPS = 6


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
    """The first half of the attempts are the users' own, and the second the impostors'."""
    axes = new_chart("distance from the enrolled vector, in radii", "share accepted")
    radii, half = distances / parameters.threshold, len(distances) // 2
    impostors = np.array_split(half + radii[half:].argsort(), min(_GROUPS, half))
    grid = np.linspace(0, max(2, radii.max()), 401)
    axes.plot(grid, match_chances(parameters, grid * parameters.threshold), label="predicted")
    for label, colour, groups in (
        ("users", GREEN, [np.arange(half)]),
        ("impostors", ORANGE, impostors),
    ):
        share, low, high = np.array([list(rate("", accepted[g]).values()) for g in groups]).T
        places = [radii[group].mean() for group in groups]
        axes.errorbar(
            places, share, [share - low, high - share], fmt="o", color=colour, label=label
        )
    axes.axvline(1, color=GREY, linestyle="--")
    axes.legend(frameon=False)
    return axes
