"""The match weights of a file: log2(m / u), corrected for fields that go together.

Fellegi and Sunter take fields to be independent. In a household they are not, and relatives would
match. So a logistic regression, which starts from their weights, learns to tell made-up true pairs
from the file's own near pairs. Each kind counts for as many pairs as a search would meet, so the
score is the log of the posterior odds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from slsi.clients.tables.fields.columns import GAP, Column
from slsi.clients.tables.fields.errors import (
    FAR,
    MISSING,
    MOVES_TOO,
    Compared,
    Errors,
    Levels,
)
from slsi.protocol.primitives.arrays import Floats
from slsi.protocol.tables.slots import RowNumbers

_FOR, _AGAINST, _PRESENT, _STORED_GAP = range(TERMS := 4)
"""A field's corrections. Two add that fraction of each weight for a match, and of each against.
Two add bits: if both cells are present, and if the stored one is a gap."""
_LOWEST, _HIGHEST = np.array([[-1, -0.5, -8, -8], [0, 4, 8, 0]])
"""Agreement never counts for more than log2(m / u)."""
_STIFFNESS = np.array([16, 4, 1, 1])
_RIDGE, _RIDGE_A_PAIR = 0.02, 2e-5
_NEWTON_STEPS = 30
_LOST = -8
"""In bits. No threshold saves a true pair that scores less."""


def probability(bits: Floats) -> Floats:
    return np.asarray(expit(np.log(2) * bits))


@dataclass(frozen=True)
class MatchModel:
    columns: Sequence[Column]
    chances: Sequence[Floats]
    """For each field, u: (values, LEVELS)."""
    errors: Errors
    prior: float
    """log2 of the odds that a pair drawn at random is a true one."""
    corrections: Floats
    """`TERMS` for each field, and then one for the prior."""

    @classmethod
    def independent(
        cls, columns: Sequence[Column], chances: Sequence[Floats], errors: Errors, prior: float
    ) -> "MatchModel":
        return cls(columns, chances, errors, prior, np.zeros(len(columns) * TERMS + 1))

    def chances_of(self, rows: RowNumbers) -> Floats:
        """u: (rows, fields, LEVELS)."""
        return np.stack(
            [u[c.rows[rows]] for u, c in zip(self.chances, self.columns, strict=True)], 1
        )

    def copies(self, rows: RowNumbers, rng: np.random.Generator) -> Levels:
        return self.errors.copies(self.columns, rows, self.chances_of(rows), rng)

    def weights(self, field: int) -> Floats:
        """(values, LEVELS), in bits. A gap's are all what it adds to the prior."""
        own = self.corrections[field * TERMS :][:TERMS]
        weights = self._ratios(field, np.arange(len(self.chances[field])))
        weights *= 1 + np.where(weights < 0, own[_AGAINST], own[_FOR])
        weights = np.minimum.accumulate(weights, axis=1) + own[_PRESENT]
        weights[GAP] = own[_STORED_GAP]
        return np.asarray(weights)

    def scores(self, rows: RowNumbers, levels: Levels) -> Floats:
        """In bits."""
        total = np.full(len(rows), self.prior + self.corrections[-1])
        for field, column in enumerate(self.columns):
            weights = np.pad(self.weights(field), ((0, 0), (0, 1)))
            weights[GAP, MISSING] = weights[GAP, 0]
            total += weights[column.rows[rows], levels[:, field]]
        return total

    def against_strangers(self, rows: RowNumbers, levels: Levels) -> Floats:
        """In bits, the exact odds of a made-up true pair against strangers who share by chance."""
        total = np.full(len(rows), self.prior)
        moved = {run: np.ones(len(rows)) for run in self.errors.runs}
        for field, column in enumerate(self.columns):
            ratios = np.pad(self._ratios(field, np.arange(len(column.values))), ((0, 0), (0, 1)))
            own = ratios[column.rows[rows], levels[:, field]]
            total += own
            for run in (run for run in moved if field in run):
                moved[run] *= MOVES_TOO * np.exp2(-own) + 1 - MOVES_TOO
        for run, ratio in moved.items():
            total += np.log2(1 + self.errors.runs[run] * (ratio - 1))
        return total

    def fitted(self, true: Compared, false: Sequence[Compared]) -> "MatchModel":
        """Newton's method, with a ridge towards independence.

        Strangers whose fields are independent need no sample: a made-up true pair stands for as
        many of them as its odds imply.
        """
        rows, levels, counts = map(np.concatenate, zip(true, *false, strict=True))
        terms, start = self._terms(rows, levels)
        odds = self.against_strangers(true.rows, true.levels)
        yes, no = np.zeros(len(rows)), counts
        yes[: len(odds)] = true.counts * (odds > _LOST)
        no[: len(odds)] *= np.exp2(-odds.clip(_LOST))
        lowest, highest, ridge = (
            np.r_[np.tile(own, len(self.columns)), last]
            for own, last in ((_LOWEST, -64), (_HIGHEST, 64), (_STIFFNESS, 1))
        )
        ridge = ridge * (_RIDGE + _RIDGE_A_PAIR * true.counts.sum())

        def loss(at: Floats) -> float:
            bits = start + terms @ at
            return float((yes + no) @ np.logaddexp2(0, bits) - yes @ bits + ridge @ at**2 / 2)

        at, least = self.corrections, loss(self.corrections)
        for _ in range(_NEWTON_STEPS):
            chance = probability(start + terms @ at)
            slope = terms.T @ ((yes + no) * chance - yes) + ridge * at
            free = np.where(slope > 0, at > lowest + 1e-3, at < highest - 1e-3)
            rooted = terms * np.sqrt(np.log(2) * (yes + no) * chance * (1 - chance))[:, None]
            curvature, step = rooted.T @ rooted + np.diag(ridge), np.zeros(len(at))
            step[free] = np.linalg.solve(curvature[np.ix_(free, free)], slope[free])
            if step @ slope < 1e-4 * least:
                break
            for _ in range(30):
                moved, step = np.clip(at - step, lowest, highest), step / 2
                if (lower := loss(moved)) < least:
                    at, least = moved, lower
                    break
        return replace(self, corrections=at)

    def _ratios(self, field: int, values: RowNumbers) -> Floats:
        u = self.chances[field][values]
        return np.log2(self.errors.match_chances(field, self.columns[field], values, u) / u)

    def _terms(self, rows: RowNumbers, levels: Levels) -> tuple[Floats, Floats]:
        """What each correction multiplies, and the score without any."""
        terms, start = np.zeros((len(rows), len(self.corrections))), np.full(len(rows), self.prior)
        for field, column in enumerate(self.columns):
            own, level, values = terms[:, field * TERMS :], levels[:, field], column.rows[rows]
            ratios = self._ratios(field, values)[np.arange(len(rows)), level.clip(None, FAR)]
            ratios *= level != MISSING
            own[:, _FOR], own[:, _AGAINST] = ratios.clip(0), ratios.clip(None, 0)
            own[:, _PRESENT], own[:, _STORED_GAP] = level != MISSING, values == GAP
            start += ratios
        terms[:, -1] = 1
        return terms, start
