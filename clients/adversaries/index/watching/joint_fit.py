"""Reconstruction with no chosen input, in which the unknown records help to place each other."""

import numpy as np
from numpy.random import Generator
from scipy.optimize import nnls
from sklearn.covariance import ledoit_wolf_shrinkage

from slsi.clients.adversaries.base import Attack, Guess, NotApplicable, Rebuild
from slsi.clients.adversaries.models.decoder import decode, signs
from slsi.clients.adversaries.models.embedding import Agreements, Prior, wander
from slsi.clients.adversaries.space import Rows
from slsi.clients.adversaries.views import IndexView, Numbers
from slsi.protocol.families.base import Family
from slsi.protocol.primitives.arrays import Codes
from slsi.protocol.records.measures import COSINE

_LEAST_KNOWN, _LEAST_HELD, _MOST_HELD = 10, 5, 80
_MOST_FIXED, _MOST_FREE = 600, 1100
_MOST_AXES, _SPARE_AXES = 256, 32
_WORK, _LEAST_STEPS, _MOST_STEPS = 6e10, 10, 300
"""A step's work is about the pairs times the axes, with `_OVERHEAD` more axes for the rest."""
_OVERHEAD = 150


class JointFit(Attack[IndexView, Rebuild]):
    name = "joint fit"
    party = "index"
    question = Rebuild
    needs = "known records"
    summary = "Moves all the unknown records together until their agreements fit the curve."

    def guess(self, view: IndexView, question: Rebuild) -> Guess:
        known, targets = np.arange(len(view.known)), question.targets
        if len(known) < _LEAST_KNOWN:
            raise NotApplicable(f"it needs {_LEAST_KNOWN} known records or more")
        others = np.setdiff1d(np.arange(len(known), len(view.stored)), targets)
        codes = view.stored[np.r_[known, targets, others[: max(0, _MOST_FREE - len(targets))]]]
        rows = joint_fit(view.parameters.family, codes, view.known, known, view.rng)
        return rows[len(known) :][: len(targets)]


def joint_fit(
    family: Family, codes: Codes, known: Rows, numbers: Numbers, rng: Generator, effort: float = 1
) -> Rows:
    """A row for each of `codes`, given that those at `numbers` belong to the `known` rows.

    Its time grows with `effort`, and only a little with the number of codes.
    """
    rest = np.delete(np.arange(len(codes)), numbers)
    rows = np.empty((len(codes), known.shape[1]), np.float32)
    rows[numbers] = known
    if not len(rest):
        return rows
    rows[rest] = decode(codes[numbers], known, codes[rest])
    if len(known) < _LEAST_KNOWN or not np.ptp(known, axis=0).any():
        return rows
    fixed = rng.permutation(numbers)[:_MOST_FIXED]
    groups = np.array_split(rest, -(-len(rest) // _MOST_FREE))
    for group in groups:
        both = np.r_[fixed, group]
        rows[group] = _improved(
            family, codes[both], rows[both], len(fixed), effort / len(groups), rng
        )
    return rows


def _improved(
    family: Family, codes: Codes, rows: Rows, known: int, effort: float, rng: Generator
) -> Rows:
    """A rehearsal, with some known records held out, decides how far to trust the fit."""
    kept = known - int(np.clip(known // 4, _LEAST_HELD, _MOST_HELD))
    frame = _Frame(family, rows[:kept])
    agreements = Agreements(family, codes, frame.farthest)
    work = len(codes) ** 2 * (len(frame.prior.mean) + _OVERHEAD)
    steps = int(np.clip(effort * _WORK / work, _LEAST_STEPS, _MOST_STEPS))
    near = _neighbours(codes)

    def guesses(frame: _Frame, start: Rows, fixed: int, steps: int) -> Rows:
        places, private = frame.places(start, fixed)
        means = wander(agreements, frame.prior, places, private, fixed, steps, rng)
        fit = np.vstack([start[:fixed], frame.moved(start[fixed:], means)])
        if _signless(family):
            fit = _facing(fit, start)
        return np.array([start[fixed:], fit[fixed:], near[fixed:] @ fit])

    start = np.vstack([rows[:kept], decode(codes[:kept], rows[:kept], codes[kept:])])
    tried = guesses(frame, start, kept, steps // 3)[:, : known - kept]
    mean = rows[:known].mean(axis=0)
    blend = _trust(family, tried, rows[kept:known], mean)
    if not blend[1:].any():
        return rows[known:]
    found = guesses(_Frame(family, rows[:known]), rows, known, steps - steps // 3)
    return np.asarray(mean + np.tensordot(blend, found - mean, 1), np.float32)


def _trust(family: Family, guesses: Rows, truth: Rows, mean: Rows) -> Rows:
    """Weights for the guesses. They go back to the first alone as the blend does worse than it.

    Each record is judged under the weights that the others give, so luck earns no trust.
    """
    if _signless(family):
        truth = _facing(truth, guesses[1])
    each = (guesses - mean).transpose(1, 0, 2).astype(np.float64)
    grams, fits = each @ each.transpose(0, 2, 1), np.einsum("ngd,nd->ng", each, truth - mean)
    gram, fit, first = grams.sum(axis=0), fits.sum(axis=0), np.eye(len(guesses), dtype="f")[0]
    # A pull towards the first guess, worth one record, steadies the weights.
    ridge = (np.trace(gram) / each[..., 0].size + 1e-30) * np.eye(len(guesses)) / 4

    def weights(gram: Rows, fit: Rows) -> Rows:
        root = np.linalg.cholesky(gram + ridge)
        return np.asarray(nnls(root.T, np.linalg.solve(root, fit + ridge @ first))[0], np.float32)

    others = np.array([weights(gram - g, fit - f) for g, f in zip(grams, fits, strict=True)])
    blended = mean + np.einsum("ng,ngd->nd", others, each)
    gains = _closeness(family, blended, truth) - _closeness(family, guesses[0], truth)
    sureness = gains.mean() * len(gains) ** 0.5 / max(float(gains.std()), 1e-30)
    return np.asarray(first + np.clip(0.5 + sureness / 2, 0, 1) * (weights(gram, fit) - first), "f")


def _closeness(family: Family, guesses: Rows, truth: Rows) -> Rows:
    if family.measure is not COSINE:
        return np.asarray(-((guesses - truth) ** 2).sum(axis=1))
    cosines = (guesses * truth).sum(axis=1) / np.linalg.norm(guesses, axis=1).clip(1e-9)
    return np.asarray(np.abs(cosines) if _signless(family) else cosines)


def _signless(family: Family) -> bool:
    return family.measure is COSINE and bool(family.agreement(-1) == 1)


def _facing(rows: Rows, others: Rows) -> Rows:
    return np.where((rows * others).sum(axis=1, keepdims=True) < 0, -rows, rows)


def _neighbours(codes: Codes) -> Rows:
    """For each record, weights on the others that grow with their agreement. They find clusters."""
    bits = signs(codes)
    near = bits @ bits.T
    np.fill_diagonal(near, -1)
    near -= near.max(axis=1, keepdims=True)
    weights = np.exp((near * np.float32(bits.shape[1] ** 0.5)).clip(-30))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


class _Frame:
    """Coordinates along the known records' main axes, and a few more that they do not span."""

    def __init__(self, family: Family, known: Rows) -> None:
        self._unit = not family.measure.is_distance
        self._origin = np.float32(0) if self._unit else known.mean(axis=0)
        lengths = np.linalg.norm(known - self._origin, axis=1).clip(1e-9)
        self._length = lengths.mean() if self._unit else np.float32(1)
        self.farthest = 2.0 if self._unit else 3 * float(lengths.max())
        known = self._exact(known)
        _, sizes, axes = np.linalg.svd(known, full_matrices=False)
        axes = axes[sizes >= 1e-4 * sizes[0]][:_MOST_AXES]
        variances, turn = np.linalg.eigh(np.atleast_2d(np.cov(known @ axes.T, rowvar=False)))
        self._axes = (turn.T @ axes).astype("f")
        dim = max(len(axes), int(known.any(axis=0).sum()))
        total = max(float(known.var(axis=0).sum()), 1e-12)
        shrinkage = float(np.clip(np.nan_to_num(ledoit_wolf_shrinkage(known)), 0.02, 1))
        self._spare = min(_SPARE_AXES, dim - len(axes))
        variances = np.pad((1 - shrinkage) * variances.clip(0), (0, self._spare))
        variances += shrinkage * total / dim
        self._private = max(0.0, total - variances.sum())
        mean = np.pad(known.mean(axis=0) @ self._axes.T, (0, self._spare))
        self.prior = Prior(mean, np.sqrt(variances).astype("f"), self._unit)

    def _exact(self, rows: Rows) -> Rows:
        if self._unit:
            return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-9))
        return rows - self._origin

    def places(self, rows: Rows, known: int) -> tuple[Rows, Rows]:
        """Each row's place, and its squared length off the axes. The first `known` are exact."""
        exact = self._exact(rows[:known])
        places = np.vstack([exact, (rows[known:] - self._origin) / self._length]) @ self._axes.T
        private = np.full(len(rows), self._private, np.float32)
        private[:known] = (exact**2).sum(axis=1) - (places[:known] ** 2).sum(axis=1)
        return np.pad(places, ((0, 0), (0, self._spare))), private

    def moved(self, rows: Rows, places: Rows) -> Rows:
        """The rows at these places. Off the axes they stay as they are."""
        change = places[:, : len(self._axes)] * self._length - (rows - self._origin) @ self._axes.T
        return np.asarray(rows + change @ self._axes)
