"""Places many records at once, so that all their agreements fit the family's curve.

The best single fit would mostly fit noise. So the places wander as Langevin dynamics bids, among
those that the agreements and a Gaussian prior allow, and the answer is their mean on the way.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from sklearn.utils.extmath import randomized_svd

from slsi.clients.adversaries.space import Rows
from slsi.protocol.families.base import Family
from slsi.protocol.primitives.arrays import Codes, Floats, unpack
from slsi.protocol.primitives.jit import kernel

_GRID = 4096
_LOUD_AXES, _LOUD = 24, 6.0
_RATE = 0.16


class Agreements:
    """What the fingerprints say of the places, which have the length 1 unless the measure is L2."""

    def __init__(self, family: Family, codes: Codes, farthest: float) -> None:
        squares = np.linspace(0, farthest**2, _GRID)
        curve = 2 * family.agreement(_similarity(family, squares)) - 1
        slopes = np.gradient(curve, squares)
        steepest = np.abs(slopes[_GRID // 200 : -_GRID // 200]).max()  # the ends may be cusps
        self._step, self._curve = np.float32(squares[1]), curve.astype("f")
        self._slopes = (2 * family.bits * slopes.clip(-steepest, steepest)).astype("f")
        signs = (1 - 2 * unpack(codes, family.bits).astype("f")) / np.float32(family.bits**0.5)
        self._seen = signs @ signs.T
        # One key made every error, so errors are largest along the fingerprints' main axes.
        self._loud, sizes, _ = randomized_svd(signs, min(_LOUD_AXES, *signs.shape), random_state=0)
        self._damping = (1 - _LOUD / (sizes**2).clip(_LOUD)).astype("f")
        self._errors, self._gains = np.empty_like(self._seen), np.empty_like(self._seen)

    def pull(self, places: Rows, private: Rows, fixed: int) -> Rows:
        """The slope of the log-likelihood by each place after the first `fixed`.

        `private` is each record's squared length along axes that it shares with no other.
        """
        errors, loud = self._errors, self._loud
        scaled = places / np.sqrt(self._step)
        np.matmul(scaled, np.ascontiguousarray(scaled.T), out=errors)
        lengths = (scaled**2).sum(axis=1) + private / self._step
        _compare(errors, lengths, self._seen, self._curve, self._slopes, self._gains)
        along = (errors @ loud) * self._damping
        along -= (loud * self._damping) @ (loud.T @ along) / 2
        weights = errors[fixed:]
        weights -= np.c_[along, loud][fixed:] @ np.c_[loud, along].T
        weights *= self._gains[fixed:]
        return np.asarray(weights.sum(axis=1)[:, None] * places[fixed:] - weights @ places)


def _similarity(family: Family, squares: Floats) -> Floats:
    if family.measure.is_distance:
        return np.sqrt(squares)
    cosine = 1 - squares / 2
    if family.measure.kind == "vectors":
        return cosine
    return np.asarray(cosine.clip(0) / (2 - cosine.clip(0)))  # exact for two sets of one size


@kernel
def _compare(dots: Rows, lengths: Rows, seen: Rows, curve: Rows, slopes: Rows, gains: Rows) -> None:
    """Overwrites each pair's dot product with its error, and puts the curve's slope in `gains`."""
    half, last = np.float32(0.5), np.int32(len(curve) - 1)
    for i in range(len(dots)):
        row, wanted, gain, own = dots[i], seen[i], gains[i], lengths[i] + half
        for j in range(len(row)):
            cell = np.uint32(max(0, min(last, np.int32(own + lengths[j] - row[j] - row[j]))))  # type: ignore[arg-type]
            row[j], gain[j] = wanted[j] - curve[cell], slopes[cell]
        row[i] = gain[i] = 0


@dataclass(frozen=True)
class Prior:
    """Independent Gaussians along the axes of the places."""

    mean: Rows
    deviations: Rows
    unit: bool
    """Whether a place, with its private part, has the length 1."""


def wander(
    agreements: Agreements,
    prior: Prior,
    places: Rows,
    private: Rows,
    fixed: int,
    steps: int,
    rng: Generator,
) -> Rows:
    """Moves the places after the first `fixed`, and returns their means but for the first steps."""
    free, skipped = places[fixed:], steps // 5
    total, size = np.zeros_like(free), np.zeros((len(free), 1), np.float32)
    scale = np.sqrt(prior.deviations * np.sqrt((prior.deviations**2).mean()))
    radius = np.sqrt((1 - private[fixed:, None]).clip(0.01))
    kick = rng.standard_normal(free.shape, np.float32)
    for step in range(steps):
        if prior.unit:
            free *= radius / np.linalg.norm(free, axis=1, keepdims=True).clip(1e-9)
        if step >= skipped:
            total += free
        slope = agreements.pull(places, private, fixed) + (prior.mean - free) / prior.deviations**2
        if prior.unit:
            slope -= free * (slope * free).sum(axis=1, keepdims=True) / radius**2
        slope *= scale
        size += max(0.1, 1 / (step + 1)) * ((slope**2).mean(axis=1, keepdims=True) - size)
        pace = np.float32(_RATE) / np.sqrt(size).clip(1)
        # Each kick is spread over two steps, which keeps long steps from adding heat.
        last, kick = kick, rng.standard_normal(free.shape, np.float32)
        free += scale * (pace * slope + np.sqrt(pace / 2) * (last + kick))
    total /= steps - skipped
    return total
