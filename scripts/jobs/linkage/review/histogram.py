"""The scores' histogram, as shapes for the page to draw. Places are fractions of the plot."""

from math import ceil, log10
from typing import NamedTuple

import numpy as np

from slsi.protocol.families.tables import STEPS_A_BIT
from slsi.scripts.jobs.linkage.cosines import ONE
from slsi.scripts.jobs.linkage.models import FELLEGI_SUNTER
from slsi.scripts.jobs.linkage.outcome import Linkage

_BINS, _TICKS = 60, 12
_LOWEST_COUNT = 0.5
"""The foot of the logarithmic axis, so that one pair has a height."""


class Bar(NamedTuple):
    left: float
    low: float
    high: float
    found: int
    kept: int


class Histogram(NamedTuple):
    bars: list[Bar]
    width: float
    threshold: float
    doubtful: tuple[float, float]
    ticks: list[tuple[float, float]]
    """Each has its place and its value."""
    top: int
    """The count at the top is ten to this power."""
    unit: str

    def height(self, count: int) -> float:
        return log10(max(count / _LOWEST_COUNT, 1)) / log10(10**self.top / _LOWEST_COUNT)


def histogram(linkage: Linkage) -> Histogram | None:
    """A bin ends at the threshold. Match weights are shown in bits, as probabilities saturate."""
    scores, least, margin = linkage.candidates.scores, linkage.least, linkage.margin
    if linkage.value is None or not len(scores):
        return None
    in_bits = linkage.model == FELLEGI_SUNTER.name
    scale = STEPS_A_BIT if in_bits else ONE
    low, high = min(int(scores.min()), least - margin), max(int(scores.max()), least) + 1
    step = ceil((high - low) / _BINS)
    low = least - ceil((least - low) / step) * step
    bins = ceil((high - low) / step)
    found, kept = (
        np.bincount((own.astype(np.int64) - low) // step, minlength=bins).tolist()
        for own in (scores, linkage.decision.pairs.scores)
    )

    def place(score: float) -> float:
        return min(1, (score - low) / (bins * step))

    edges = [(low + n * step) / scale for n in range(bins + 1)]
    spacings = (digit * 10.0**power for power in range(-2, 6) for digit in (1, 2, 5))
    spacing = next(own for own in spacings if own * _TICKS >= edges[-1] - edges[0])
    ticks = np.arange(ceil(edges[0] / spacing), edges[-1] / spacing) * spacing
    return Histogram(
        [Bar(n / bins, edges[n], edges[n + 1], found[n], kept[n]) for n in range(bins) if found[n]],
        1 / bins,
        place(least),
        (place(least - margin), place(least + margin)),
        [(place(tick * scale), tick) for tick in ticks.tolist()],
        max(1, ceil(log10(max(found)))),
        "match weight in bits: 0 is even odds, and each bit doubles them" if in_bits else "score",
    )
