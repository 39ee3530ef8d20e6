"""Names look-ups after the records of a list, from the slots that they share with each other.

The number of tables in which two look-ups name one slot is taken for a Poisson count, whose mean
follows from their two records.
"""

import numpy as np
from scipy.sparse import csr_array

from slsi.clients.adversaries.space import Rows
from slsi.clients.adversaries.views import Numbers

_ROUNDS, _SWEEPS, _FITS = 8, 5, 30
_STRAY = 0.06
"""Added to every mean: keys clash by chance, and the list may hold noisy copies."""
_TEMPER = 3
"""Divides a log likelihood, since the counts are not independent."""
_LIKELY, _SURE = 0.03, 0.5
_MOST_FITTED = 600


def shared_slots(left: Numbers, right: Numbers) -> Rows:
    """For each row of `left` and each of `right`, in how many tables they name the same slot."""
    size = 1 + max(left.max(), right.max())
    return np.asarray((_marks(left, size) @ _marks(right, size).T).toarray())


def name_softly(
    counts: Rows, means: Rows, pairs: tuple[Numbers, Numbers], known: int
) -> tuple[Numbers, Numbers]:
    """Each look-up's likeliest record, and the look-ups that are sure of it, the surest first.

    `pairs` are a start. The first `known` look-ups are the first records. Each round weighs every
    name by the names of the last, and balances them (Sinkhorn), so that a record is taken once.
    """
    others = csr_array(counts - np.diag(counts.diagonal()))  # no name is evidence for itself
    means = means - np.diag(means.diagonal())
    logs, shape = np.log1p(means / np.float32(_STRAY)), (len(counts), len(means))
    named = csr_array((np.ones(len(pairs[0]), np.float32), pairs), shape)
    for _ in range(_ROUNDS):
        scores = others @ (named @ logs) - named.sum(axis=0) @ means + named @ means
        scores = scores[known:, known:] / _TEMPER
        chances = np.exp((scores - scores.max(axis=1, keepdims=True)).clip(-30))
        for _ in range(_SWEEPS):
            chances /= chances.sum(axis=1, keepdims=True)
            chances /= chances.sum(axis=0).clip(1)
        rows, columns = np.nonzero(chances > _LIKELY)
        weights = np.r_[np.ones(known, np.float32), chances[rows, columns]]
        places = np.r_[:known, rows + known], np.r_[:known, columns + known]
        named = csr_array((weights, places), shape)
    best = chances.max(axis=1)
    surest = np.argsort(-best)[: np.count_nonzero(best > _SURE)]
    return np.r_[:known, chances.argmax(axis=1) + known], np.r_[:known, surest + known]


def refitted(counts: Rows, own: Numbers, pairs: tuple[Numbers, Numbers]) -> Rows:
    """The means, with the attacker's `own` tables weighted to explain the counts of these pairs.

    That finds which fields the real keys are made of. It is expectation maximisation.
    """
    rows, columns = (side[:_MOST_FITTED] for side in pairs)
    left, right = np.nonzero(np.triu(shared_slots(own[columns], own[columns]), 1))
    equal = csr_array(own[columns[left]] == own[columns[right]], dtype=np.float32)
    seen, weights = counts[rows[left], rows[right]], np.full(own.shape[1], 0.25, np.float32)
    for _ in range(_FITS):
        explained = weights * (seen / (equal @ weights + _STRAY) @ equal)
        weights = (explained + 0.25) / (equal.sum(axis=0) + 1)
    marks = _marks(own, own.max() + 1)
    weighted = csr_array((np.tile(weights, len(own)), marks.indices, marks.indptr), marks.shape)
    return np.asarray((weighted @ marks.T).toarray(), np.float32)


def _marks(named: Numbers, size: int) -> csr_array:
    starts = np.arange(len(named) + 1) * named.shape[1]
    ones = np.ones(named.size, np.float32)
    return csr_array((ones, named.reshape(-1), starts), (len(named), size))
