"""Scores with their uncertainty, and the rule for what counts as a leak."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import beta, rankdata, t

from slsi.clients.adversaries.views import Numbers
from slsi.protocol.primitives.arrays import Floats

FALSE_ALARM = 0.01
"""The chance that an audit of a system that leaks nothing reports any leak."""


@dataclass(frozen=True)
class Score:
    metric: str
    value: float
    baseline: float
    error: float
    """The standard error."""
    trials: int
    """How many independent records, or pairs of them, lie behind it."""
    each: Floats | None = None
    """The score of each record, if it has one."""
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def gain(self) -> float:
        """How much of the way from the baseline to a perfect score the attack got."""
        return float(np.clip((self.value - self.baseline) / max(1 - self.baseline, 1e-9), 0, 1))

    def interval(self, tail: float) -> tuple[float, float]:
        """Each end is wrong with the chance `tail`."""
        half = float(t.isf(tail, max(1, self.trials - 1))) * self.error
        return self.value - half, min(1.0, self.value + half)


class Auc(Score):
    def interval(self, tail: float) -> tuple[float, float]:
        """A sample with no mistake has no spread, yet leaves room for rare mistakes."""
        low, high = super().interval(tail)
        room = min(0.5, 0.5 * float(np.log(1 / tail)) / self.trials)
        return max(0.0, min(low, self.value - room)), min(1.0, max(high, self.value + room))


class Share(Score):
    def interval(self, tail: float) -> tuple[float, float]:
        """Clopper and Pearson's, which holds for a count of none, one or all."""
        hits = round(self.value * self.trials)
        misses = self.trials - hits
        return (
            float(beta.ppf(tail, hits, misses + 1)) if hits else 0.0,
            float(beta.isf(tail, hits + 1, misses)) if misses else 1.0,
        )


class Bound(Score):
    """A lower confidence bound in itself."""

    @property
    def gain(self) -> float:
        return min(1.0, self.value / float(self.details["claimed"]))

    def interval(self, tail: float) -> tuple[float, float]:
        return self.value, max(self.value, self.details["claimed"])


def against(metric: str, scores: Floats, *baselines: Floats, **details: Any) -> Score:
    """The mean of the records' scores, beside the best of some baselines on the same records."""
    baseline = max(baselines, key=lambda values: float(values.mean()))
    spread = max(scores.std(ddof=1), (scores - baseline).std(ddof=1), 1e-6)
    mean = min(1.0, float(scores.mean()))
    error = float(spread / np.sqrt(len(scores)))
    return Score(metric, mean, float(baseline.mean()), error, len(scores), scores, details)


def share(metric: str, right: NDArray[np.bool_], chance: float, **details: Any) -> Share:
    value = float(right.mean())
    error = float(np.sqrt(value * (1 - value) / len(right)))
    return Share(metric, value, chance, error, len(right), None, details)


def auc(scores: Floats, truth: NDArray[np.bool_], records: Numbers, **details: Any) -> Auc:
    """The chance that a true case outranks a false one. `records` has a row for each case.

    Cases that share a record are not independent, so each record's influence (DeLong et al. 1988)
    is summed before it is squared. For pairs this errs on the wide side.
    """
    ranks, influence = rankdata(scores), np.empty(len(scores))
    true, false = int(truth.sum()), int((~truth).sum())
    beats = (ranks[truth] - rankdata(scores[truth])) / false
    beaten = 1 - (ranks[~truth] - rankdata(scores[~truth])) / true
    value = float(beats.mean())
    influence[truth], influence[~truth] = (beats - value) / true, (beaten - value) / false
    by_record = np.bincount(records.reshape(-1), np.repeat(influence, records.shape[1]))
    trials = min(len(np.unique(records[side])) for side in (truth, ~truth)) // records.shape[1]
    error = float(np.sqrt((by_record**2).sum()))
    return Auc("AUC", value, 0.5, error, max(trials, 1), None, details)


def epsilon_bound(scores: Floats, truth: NDArray[np.bool_], claimed: float, delta: float) -> Bound:
    """Differential privacy keeps any test's hit rate under e**epsilon * its false rate + delta.

    The first half of the trials picks the test. The second gives Clopper-Pearson limits on its
    rates, at a level that leaves room for a hundred other attacks.
    """

    def bound(passed: NDArray[np.bool_], wanted: NDArray[np.bool_]) -> float:
        hits, false, tail = passed[wanted].sum(), passed[~wanted].sum(), FALSE_ALARM / 200
        low = beta.ppf(tail, hits, wanted.sum() - hits + 1) if hits else 0
        high = (
            beta.isf(tail, false + 1, (~wanted).sum() - false) if not passed[~wanted].all() else 1
        )
        return float(np.log(max(1, (low - delta) / high)))

    def half(part: slice, sign: int, cut: float) -> float:
        return bound(sign * scores[part] >= sign * cut, truth[part] == (sign > 0))

    first, second = slice(0, None, 2), slice(1, None, 2)
    tests = [(sign, cut) for sign in (1, -1) for cut in np.unique(scores)]
    value = half(second, *max(tests, key=lambda test: half(first, *test)))
    return Bound("epsilon, at least", value, 0.0, 0.0, len(scores), None, {"claimed": claimed})
