"""Where a record may lie, given bounds on its closeness to some queries.

Each bound is linear in the record and one more number: its squared length for L2, and for sets the
weight of the items that the attacker has no column for. The prior is a Gaussian fitted to the
attacker's examples, and expectation propagation keeps the posterior Gaussian.
"""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.linalg import blas, lapack, solve_triangular
from scipy.special import expit

from slsi.clients.adversaries.client.readings import Gauge, Readings
from slsi.clients.adversaries.space import Bitmaps, Directions, Rows, Weights
from slsi.protocol.primitives.arrays import Floats
from slsi.protocol.primitives.jit import kernel

_AXES, _SHRINKAGE = 64, 0.2
_KEPT, _MANY_SCORES = 0.85, 256
_DAMPING, _FAR = 0.7, 30.0


@dataclass(frozen=True)
class Belief:
    centre: Rows
    draw: Callable[[Generator, int], Rows]
    """Steps from the centre to records that would have given the same answers."""


class Prior:
    """The examples' main axes, and a spread along each column for what a sample cannot tell."""

    def __init__(self, gauge: Gauge) -> None:
        self.gauge, self._space = gauge, gauge.space
        space, some = self._space, self._space.examples[:512] - self._space.mean
        _, lengths, axes = np.linalg.svd(some, full_matrices=False)
        axes = (axes * lengths[:, None])[:_AXES] * ((1 - _SHRINKAGE) / len(some)) ** 0.5
        rest = (some.var(axis=0) - (axes**2).sum(axis=0)).clip(0)
        rest += 0.2 * rest.mean() + 1e-4 * space.spread**2 / space.dim
        extra = (0.0, 1e-6) if isinstance(space, Directions) else (1.0, 0.5)
        if isinstance(space, Weights):
            extra = 0.0, 0.1 * float(space.mean.sum())
        self._mean = np.append(space.mean, extra[0]).astype(np.float64)
        self._axes = np.pad(axes, ((0, 0), (0, 1))).astype(np.float64)
        self._rest = np.append(rest, extra[1] ** 2).astype(np.float64)
        self._root = None
        if space.dim <= 4 * _AXES:  # one square root is then smaller than the two parts
            self._root = np.linalg.cholesky(self._axes.T @ self._axes + np.diag(self._rest))

    def about(self, met: Rows) -> Self:
        """For a record that this query returned. A set then shares most of its items."""
        if not isinstance(self._space, Bitmaps):
            return self
        local, chances = copy(self), _KEPT * met + (1 - _KEPT) * self._space.mean
        local._mean = np.append(chances, 0.0)
        local._rest = np.append(chances * (1 - chances) + 0.1 * self._rest[:-1], self._rest[-1])
        local._axes, local._root = self._axes[:0], None
        return local

    def given(self, readings: Readings, near: Rows | None = None, sweeps: int = 6) -> Belief:
        """`near` is an earlier guess, about which weighted sets are made linear."""
        readings = readings[np.isfinite(readings.low) | np.isfinite(readings.high)]
        if np.count_nonzero(scored := readings.low == readings.high) > _MANY_SCORES:
            readings = readings[scored]  # bounds then add little, and cost a solve for each sweep
        low, high = readings.low, readings.high
        ends = np.where(np.isfinite(low), low, high), np.where(np.isfinite(high), high, low)
        level = (ends[0] + ends[1]) / 2
        forms, zero, slope = self._linear(readings.queries, level, near)
        at = forms @ self._mean - zero
        low, high = ((end - level) * slope - at for end in (low, high))
        noise = (self.gauge.noise(level) * slope) ** 2

        # In `basis`, the part of the prior that the readings touch is white.
        white = self._whiten(forms)
        small, basis = white, None
        if white.shape[1] > 1.5 * len(white):
            gram = white @ white.T
            small = np.linalg.cholesky(gram + (1e-10 * gram.max() + 1e-30) * np.eye(len(gram)))
            basis = solve_triangular(small, white, lower=True, check_finite=False).T
        mean, root = _propagate(small, low, high, noise, sweeps)

        def draw(rng: Generator, count: int) -> Rows:
            free = rng.standard_normal((count, white.shape[1]))
            seen = free if basis is None else free @ basis
            shrunk = solve_triangular(root.T, seen.T, check_finite=False).T
            steps = shrunk if basis is None else free + (shrunk - seen) @ basis.T
            return self._unwhiten(steps).astype(np.float32)

        centre = self._mean[:-1] + self._unwhiten(mean if basis is None else basis @ mean)
        return Belief(centre.astype(np.float32), draw)

    def _whiten(self, forms: Floats) -> Floats:
        if self._root is not None:
            return np.asarray(forms @ self._root)
        return np.hstack([forms @ self._axes.T, forms * np.sqrt(self._rest)])

    def _unwhiten(self, steps: Floats) -> Floats:
        if self._root is not None:
            return np.asarray(steps @ self._root.T)[..., :-1]
        along, own = np.split(steps, [len(self._axes)], axis=-1)
        return np.asarray(along @ self._axes + own * np.sqrt(self._rest))[..., :-1]

    def _linear(self, rows: Rows, level: Floats, near: Rows | None) -> tuple[Floats, ...]:
        """forms @ unknowns - zero is `slope` times the amount by which closeness passes `level`."""
        space, queries, ones = self._space, rows.astype(np.float64), np.ones(len(rows))
        if isinstance(space, Directions):
            return np.c_[queries, 0 * ones], level, ones
        if not isinstance(space, Weights):
            centred = (queries - space.mean) / space.spread
            forms = 2 * centred / space.spread
            return np.c_[forms, -ones], level + (centred**2).sum(1) + forms @ space.mean, ones
        near = (space.mean if near is None else near).clip(0)
        counts, fixed = queries, 0 * ones
        if not isinstance(space, Bitmaps):  # the lesser of two weights, as a line through `near`
            counts = expit((queries - near) / np.sqrt(self._rest[:-1]))
            fixed = (np.minimum(queries, near) - counts * near).sum(axis=1)
        sizes, share = queries.sum(axis=1), level[:, None]
        forms = np.c_[(1 + share) * counts - share, -level]
        return forms, level * sizes - (1 + level) * fixed, (sizes + near.sum()) / (1 + level)


def _propagate(
    forms: Floats, low: Floats, high: Floats, noise: Floats, sweeps: int
) -> tuple[Floats, Floats]:
    """For a white prior, with low <= forms @ x + noise <= high: the mean, and the precision's root.

    Each reading is replaced by the Gaussian one that has the same effect beside all the others.
    """
    narrow = np.isfinite(high - low)
    width = np.where(narrow, high - low, 0)
    middle = np.where(np.isfinite(low), low, high) + width / 2
    precision = narrow / (noise + width**2 / 12)
    pull, loose = precision * middle, np.flatnonzero(~narrow | (width**2 > noise))
    for sweep in range(sweeps + 1):  # LAPACK as it is: scipy's checks cost more than these solves
        whole = (forms.T * precision) @ forms
        whole.flat[:: len(whole) + 1] += 1
        root, failed = lapack.dpotrf(whole.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the readings' precision is not positive definite")
        mean = lapack.dpotrs(root, pull @ forms, lower=True)[0]
        if sweep == sweeps or not len(loose):
            break
        some = forms[loose]
        own = blas.dtrmm(1, lapack.dtrtri(root, lower=True)[0], some.T, lower=True)
        variances = np.einsum("ij,ij->j", own, own)
        _refine(precision, pull, loose, some @ mean, variances, low, high, noise)
    return mean, root


@kernel
def _refine(
    precision: Floats,
    pull: Floats,
    loose: NDArray[np.int64],
    means: Floats,
    variances: Floats,
    low: Floats,
    high: Floats,
    noise: Floats,
) -> None:
    """Moves the Gaussians of the `loose` readings, whose forms have these means and variances."""
    for place, i in enumerate(loose):
        own = max(variances[place], 1e-18)
        others = own / max(1 - own * precision[i], 1e-6)
        centre, total = others * (means[place] / own - pull[i]), others + noise[i]
        spread = math.sqrt(total)
        shift, shrink = _truncated((low[i] - centre) / spread, (high[i] - centre) / spread)
        new = shrink / (total - shrink * others)
        new_pull = new * centre + shift * spread / (total - shrink * others)
        precision[i] += _DAMPING * (new - precision[i])
        pull[i] += _DAMPING * (new_pull - pull[i])


@kernel
def _truncated(low: float, high: float) -> tuple[float, float]:
    """The mean of a standard normal between these bounds, and one less its variance."""
    sign = 1.0
    if low > -high:  # the left tail keeps its precision
        sign, low, high = -1.0, -high, -low
    high = min(max(high, -_FAR), _FAR)
    low = min(max(low, -2 * _FAR), high - 1e-4)
    mass = math.sqrt(math.pi / 2) * (math.erfc(-high / 2**0.5) - math.erfc(-low / 2**0.5))
    left, right = math.exp(-(low**2) / 2) / mass, math.exp(-(high**2) / 2) / mass
    mean = left - right
    return sign * mean, min(max(mean**2 + high * right - low * left, 0.0), 1 - 1e-6)
