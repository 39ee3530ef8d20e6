"""Grows a matching from some pairs, by the likelihood of every other pair.

Over keys, the covariance of one bit of two fingerprints is the excess of agreement that the curve
predicts. So the pairs in hand predict the fingerprint of each listed record, by Gaussian-process
regression, and a stored fingerprint is named after the prediction that it is nearest to. No pair
is ever judged by a prediction that it had a part in, so that a wrong one cannot confirm itself.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.linalg import inv
from scipy.optimize import linear_sum_assignment

from slsi.clients.adversaries.space import Rows
from slsi.clients.adversaries.views import Numbers

_MOST_PAIRS = 800
"""That one prediction rests on."""
_RIDGE = 0.1
_TEMPER = 2
"""Divides a log likelihood, as the list may hold noisy copies and some pairs are wrong."""
_SURE = 5
"""The tempered log odds against the runner-up, from which a name is taken as certain."""
_MOST_ASSIGNED = 1500
_STRANGER = 0.02
"""The least weight of a pair, so that a code that is not listed displaces no other."""


@dataclass(frozen=True)
class Matching:
    names: Numbers
    """For each fingerprint, a place in the list."""
    sure: Numbers
    """The fingerprints whose names are all but certain, the surest first."""
    fit: float
    """The mean log likelihood of the better half of the pairs, to compare attempts by."""


def grow(
    codes: Rows,
    predicted: Rows,
    pairs: tuple[Numbers, Numbers],
    known: int,
    rounds: int,
    rng: Generator,
) -> Matching:
    """The first `known` codes and listed records are the same. `pairs` come surest first."""
    rows, columns = pairs
    best, stalls, least = -np.inf, 0, min(len(predicted), len(codes))
    for _ in range(rounds):
        guessed = (rows >= known) & (columns >= known)
        rows, columns = (np.r_[np.arange(known), side[guessed]] for side in (rows, columns))
        scores = _likelihoods(codes, predicted, rows, columns, known, rng)
        found, names, odds = _mutual(scores)
        fit = float(np.sort(scores[found, names])[-(least - known + 1) // 2 :].sum())
        fit, sure = fit / ((least - known + 1) // 2), int((odds > _SURE).sum())
        count = max(sure, min(2 * len(rows), 3 * len(found) // 4))
        rows, columns = found[:count] + known, names[:count] + known
        stalls = 0 if fit > best + 0.003 * abs(fit) else stalls + 1
        if stalls > (sure < len(found) / 2) or sure > 0.995 * (least - known):
            break
        best = max(best, fit)
    if 2 * sure > len(found):  # one prediction from all the sure pairs settles the rest
        rows, columns = (
            np.r_[np.arange(known), side[:sure] + known][:_MOST_PAIRS] for side in (found, names)
        )
        means = _predictions(codes[rows], predicted, columns)[known:]
        _score(codes[known:], means, np.delete(np.arange(len(scores)), found[:sure]), scores)
    names = _assigned(scores, found[:sure], names[:sure])
    return Matching(np.r_[np.arange(known), names + known], found[:sure] + known, fit)


def _likelihoods(
    codes: Rows, predicted: Rows, rows: Numbers, columns: Numbers, known: int, rng: Generator
) -> Rows:
    """Of each unknown code under each unknown listed record. Pairs of the other folds predict."""
    count = 2 if len(rows) > 2 * _MOST_PAIRS else 3
    folds = np.r_[np.full(known, -1), rng.permutation(len(codes) - known) % count]
    scores = np.empty((len(codes) - known, len(predicted) - known), np.float32)
    for fold in range(count):
        used = np.flatnonzero(folds[rows] != fold)[:_MOST_PAIRS]
        means = _predictions(codes[rows[used]], predicted, columns[used])[known:]
        _score(codes[known:], means, np.flatnonzero(folds[known:] == fold), scores)
    return scores


def _score(codes: Rows, means: Rows, asked: Numbers, scores: Rows) -> None:
    """Fills the `asked` rows with a Gaussian log likelihood, at the variance that fits best."""
    lengths = 1 + (means * means).sum(axis=1)
    for part in np.array_split(asked, 1 + len(asked) // 512):
        errors = np.maximum(lengths - (2 * codes[part]) @ means.T, 1e-3)
        scores[part] = np.log(errors) * (-codes.shape[1] / 2 / _TEMPER)


def _predictions(codes: Rows, predicted: Rows, columns: Numbers) -> Rows:
    """The fingerprint of each listed record; for those at `columns`, from the others alone."""
    if not len(columns):
        return np.zeros((len(predicted), codes.shape[1]), np.float32)
    across = predicted[columns]
    inverse = inv(across[:, columns] + _RIDGE * np.eye(len(columns), dtype=np.float32))
    weights = inverse @ codes
    means = across.T @ weights
    means[columns] = codes - weights / inverse.diagonal()[:, None]
    return np.asarray(means)


def _mutual(scores: Rows) -> tuple[Numbers, Numbers, Rows]:
    """Each row's best column, if no row has a better claim, with its log odds; the surest first."""
    every, names = np.arange(len(scores)), scores.argmax(axis=1)
    top = scores[every, names]
    scores[every, names] = -np.inf
    odds = top - scores.max(axis=1)
    scores[every, names] = top
    rows = np.argsort(-(top if _crowded(scores) else odds), kind="stable")
    rows = rows[np.unique(names[rows], return_index=True)[1]]
    columns, odds = names[rows], odds[rows]
    if _crowded(scores):
        scores[rows, columns] = -np.inf
        odds = np.minimum(odds, top[rows] - scores.max(axis=0)[columns])
        scores[rows, columns] = top[rows]
    order = np.argsort(-odds, kind="stable")
    return rows[order], columns[order], odds[order]


def _crowded(scores: Rows) -> bool:
    """With a short list most codes are strangers, so a pair must also stand out in its column."""
    return bool(len(scores) > 1.5 * scores.shape[1])


def _assigned(scores: Rows, rows: Numbers, columns: Numbers) -> Numbers:
    """These pairs stand. The rest get the likeliest assignment, or if many, each its best name."""
    names: Numbers = scores.argmax(axis=1)
    left, free = (
        np.delete(np.arange(n), taken)
        for n, taken in zip(scores.shape, (rows, columns), strict=True)
    )
    if not len(left) or not len(free):
        return names
    # Against the best of all columns, so that a code that is not listed claims none of those left.
    chances = scores[np.ix_(left, free)]
    chances -= scores[left, names[left], None]
    if _crowded(scores):
        chances += scores[np.ix_(left, free)] - scores.max(axis=0)[free]
    np.exp(chances.clip(-40, out=chances), out=chances)
    chances /= np.maximum(chances.sum(axis=1, keepdims=True), 1)
    names[left] = free[chances.argmax(axis=1)]
    if chances.size <= _MOST_ASSIGNED**2:
        these, those = linear_sum_assignment(np.log(chances + _STRANGER), maximize=True)
        names[left[these]] = free[those]
    return names
