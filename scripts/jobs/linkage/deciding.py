"""From Fellegi-Sunter scores to decisions: a threshold, pairs one to one, and groups.

A pair is two row numbers and a score, in quarters of a bit, at the same place in three arrays.
"""

import heapq
import math
from collections import defaultdict, deque
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import expit

from slsi.protocol.families.tables import STEPS_A_BIT
from slsi.protocol.primitives.arrays import Floats
from slsi.protocol.primitives.jit import kernel
from slsi.protocol.tables.slots import RowNumbers

Places: TypeAlias = NDArray[np.intp]

FLOOR = 0.002
"""The probability from which the servers are asked for pairs."""

_LOOSEST = -4 * STEPS_A_BIT
_DOUBTFUL = 2 * STEPS_A_BIT
"""A pair this near the threshold has odds within 4 to 1 of it."""
_MOST_DOUBTFUL = 0.1
_UNSEEN_ROWS = 20
"""Each file is taken to have so many more rows, a third with a partner: a few rows tell little."""
_DECOY_ROUNDS, _MOST_RAISED = 4, 6 * STEPS_A_BIT
_MODEL_ROWS = 40
"""The model's probabilities count as much as the decoys of so many matched rows."""
_LENIENCE = 5 * STEPS_A_BIT
"""Once one pair joins two groups, the other pairs between them are that much likelier."""
_LEAST_SUPPORT = 0.3
"""Over a quarter, which is what one pair gives two groups of two."""
_SURE_TO_MEET = 16
"""Tables let a row meet only so many of its copies for certain."""


class Threshold(NamedTuple):
    least: int
    """The lowest score that counts as a match."""
    clear: bool
    """Whether few pairs lie near it."""


def choose_threshold(
    a: RowNumbers,
    b: RowNumbers,
    scores: RowNumbers,
    within: bool = False,
    sizes: tuple[int, int] | None = None,
) -> Threshold:
    """From all pairs down to `FLOOR`. With `within`, `a` and `b` are rows of the same file.

    A file that met itself has learnt its own prior odds, so its threshold is 0. Between two files,
    whose `sizes` are the stored one's and the querier's, the owner had to assume that every query
    has a partner. The overlap is now estimated by expectation maximisation, and the odds corrected.
    The owner assumed the querier's errors too, so decoys may then move the threshold.
    """
    least = 0
    if within:
        scores = _each_once(a, b, scores)[2]
    elif len(scores):
        stored, asked = sizes or (int(a.max()) + 1, int(b.max()) + 1)
        order = np.lexsort((b, a, -scores))
        a, b, scores = (own[order].astype(np.intp) for own in (a, b, scores))
        kept = _are_free(a, b)
        least = _even_odds(scores[kept], stored + _UNSEEN_ROWS, asked + _UNSEEN_ROWS)
        sides = (b, a) if asked <= stored else (a, b)
        least = _by_decoys(*sides, scores, kept, min(stored, asked), least)
        scores = scores[kept]
    doubtful = np.sum(np.abs(scores - least) < _DOUBTFUL)
    return Threshold(least, bool(doubtful <= _MOST_DOUBTFUL * np.sum(scores >= least)))


def _even_odds(scores: RowNumbers, stored: int, asked: int) -> int:
    """Given M other matches, two free rows are a pair with the odds M / (stored - M)(asked - M)."""
    values, counts = np.unique(scores, return_counts=True)
    least = 0.0
    for _ in range(100):
        matches = float(counts @ _probability(values.astype(np.float64) - least)) + _UNSEEN_ROWS / 3
        odds = matches / ((stored - matches) * max(asked - matches, 1))
        least = max(_LOOSEST, -STEPS_A_BIT * math.log2(odds * stored))
    return round(least)


def _by_decoys(
    own: Places, others: Places, scores: Places, kept: NDArray[np.bool_], rows: int, even: int
) -> int:
    """The threshold that keeps the most true pairs less false ones, if it clearly beats `even`.

    A matched row's best free rival is a decoy: it would be the row's match if its partner were
    absent. So decoys show how those of one's own `rows` score that have no partner. The matches
    are first the surer half, and then those that the last round and the model both keep. The pairs
    come best first.
    """
    low = min(int(scores[-1]), even)
    steps = np.arange(low, max(int(scores[0]), even) + 2)
    found = np.bincount(scores[kept] - low, minlength=len(steps))
    between = np.abs(np.cumsum(found) - found - found[: even - low].sum())
    by_model = found * _probability(even - steps)
    likely = scores[kept & (scores >= even)]
    least = middle = int(np.median(likely)) if len(likely) else even
    for _ in range(_DECOY_ROUNDS):
        sure = kept & (scores >= max(least, even))
        is_matched, is_taken = (np.isin(side, side[sure], kind="table") for side in (own, others))
        rivals = np.flatnonzero(is_matched & ~is_taken)
        rivals = rivals[_are_free(own[rivals], others[rivals])]
        decoys = np.bincount(scores[rivals] - low, minlength=len(steps))
        # Decoys that score as the surer matches do are duplicates, which occur at every score.
        duplicates = found * decoys[middle - low :].sum() / max(1, found[middle - low :].sum())
        unmatched, tried = max(0, rows - sure.sum()) + _UNSEEN_ROWS, sure.sum() + _MODEL_ROWS
        false = ((decoys - duplicates) * unmatched + _MODEL_ROWS * by_model) / tried
        # The standard error of the gain, if half of the pairs between the two thresholds are false.
        error = np.sqrt(between * (1 + 2 * unmatched / tried))
        doubt = 1.5 * error + np.abs(steps - even) / _DOUBTFUL
        gains = np.cumsum((found - 2 * false)[::-1])[::-1] - doubt
        least = int(steps[np.argmax(gains[: even + _MOST_RAISED - low + 1])])
    return least


def _probability(scores: RowNumbers | Floats) -> Floats:
    return np.asarray(expit(np.asarray(scores, np.float64) * math.log(2) / STEPS_A_BIT))


def one_to_one(a: RowNumbers, b: RowNumbers, scores: RowNumbers) -> Places:
    """The places of the pairs kept, best first: each whose two rows were still free."""
    order = np.lexsort((b, a, -scores))
    return order[_are_free(a[order].astype(np.intp), b[order].astype(np.intp))]


@kernel
def _are_free(a: Places, b: Places) -> NDArray[np.bool_]:
    taken_a, taken_b = np.zeros((2, max(a.max(), b.max()) + 1 if len(a) else 0), np.bool_)
    kept = np.zeros(len(a), np.bool_)
    for at in range(len(a)):
        if not (taken_a[a[at]] or taken_b[b[at]]):
            kept[at] = taken_a[a[at]] = taken_b[b[at]] = True
    return kept


def groups(
    a: RowNumbers,
    b: RowNumbers,
    scores: RowNumbers,
    rows: int,
    least: int,
    files: RowNumbers | None = None,
    apart: RowNumbers | None = None,
) -> Places:
    """For each row, the first row of its group. Give all pairs down to `FLOOR`.

    Groups grow by average linkage: two join if a pair between them reaches `least`, and all the
    pairs between them are likely enough on average. So one false pair cannot chain two groups.

    A group holds at most one row of each of `files`, and no two rows that differ in a column of
    `apart`, which is (rows, columns) with 0 for a gap.
    """
    a, b, scores = _each_once(a, b, scores)
    linked = scores >= least
    graph = coo_array((linked[linked], (a[linked], b[linked])), (rows, rows))
    chains = connected_components(graph, directed=False)[1]
    inside, lengths = chains[a] == chains[b], np.bincount(chains, minlength=1)[chains[a]]
    labels = np.arange(rows)
    # Most chains are one pair, which needs no linkage.
    alone = inside & (lengths == 2)
    if files is not None:
        alone &= files[a] != files[b]
    if apart is not None:
        alone &= ((apart[a] == apart[b]) | (apart[a] == 0) | (apart[b] == 0)).all(axis=1)
    labels[b[alone]] = a[alone]
    longer = inside & (lengths > 2)
    linkage = _AverageLinkage(a[longer], b[longer], scores[longer] - least, files, apart)
    for members in linkage.join():
        labels[members] = min(members)
    return labels


def _each_once(
    a: RowNumbers, b: RowNumbers, scores: RowNumbers
) -> tuple[RowNumbers, RowNumbers, RowNumbers]:
    """Within one file: no row with itself, the earlier row first, and the better of two scores."""
    order = np.flatnonzero(a != b)
    order = order[np.argsort(-scores[order], kind="stable")]
    low, high = np.minimum(a, b)[order].astype(np.int64), np.maximum(a, b)[order].astype(np.int64)
    _, once = np.unique(low << 32 | high, return_index=True)
    return low[once], high[once], scores[order[once]].astype(np.int64)


class _AverageLinkage:
    """Scores count from the threshold. A group goes by the number of one of its rows."""

    def __init__(
        self,
        a: RowNumbers,
        b: RowNumbers,
        scores: RowNumbers,
        files: RowNumbers | None,
        apart: RowNumbers | None,
    ) -> None:
        self._links = defaultdict[int, dict[int, tuple[float, int]]](dict)
        """Between two groups: the sum of the pairs' probabilities, and the best score."""
        links = zip(_probability(scores + _LENIENCE).tolist(), scores.tolist(), strict=True)
        for one, other, link in zip(a.tolist(), b.tolist(), links, strict=True):
            self._links[one][other] = self._links[other][one] = link
        self._members = {row: [row] for row in self._links}
        self._degrees = {row: self._outside(row) for row in self._links}
        self._files, self._apart = files, apart
        self._queue = [
            self._entry(one, other)
            for one, other in zip(a[scores >= 0].tolist(), b[scores >= 0].tolist(), strict=True)
        ]
        heapq.heapify(self._queue)

    def join(self) -> list[list[int]]:
        """The best supported first. An entry whose groups have grown since is queued anew."""
        while self._queue:
            entry = heapq.heappop(self._queue)
            support, _, one, other = entry
            if one not in self._members or other not in self._members:
                continue
            if (now := self._entry(one, other)) != entry:
                heapq.heappush(self._queue, now)
            elif -support >= _LEAST_SUPPORT and self._may_join(one, other):
                self._merge(one, other)
        self._join_fragments()
        return list(self._members.values())

    def _join_fragments(self) -> None:
        """Hundreds of copies each meet few of the others, so their average is low.

        A group whose rows have many matches, a third of them outside it, joins the group that has
        most of those.
        """
        waiting = deque(self._members)
        while waiting:
            if (one := waiting.popleft()) not in self._members:
                continue
            degree, links = self._degrees[one], self._links[one]
            if 3 * self._outside(one) > degree > 2 * _SURE_TO_MEET * len(self._members[one]):
                _, other = max((link, group) for group, link in links.items() if link[1] >= 0)
                if self._may_join(one, other):
                    waiting.append(self._merge(one, other))

    def _outside(self, group: int) -> float:
        return sum(total for total, best in self._links[group].values() if best >= 0)

    def _entry(self, one: int, other: int) -> tuple[float, int, int, int]:
        total, best = self._links[one][other]
        fewer, more = sorted((len(self._members[one]), len(self._members[other])))
        return -total / (fewer * min(more, _SURE_TO_MEET)), -best, one, other

    def _may_join(self, one: int, other: int) -> bool:
        if self._files is None and self._apart is None:
            return True
        both = self._members[one] + self._members[other]
        if self._files is not None and len(set(self._files[both].tolist())) < len(both):
            return False
        columns = [] if self._apart is None else self._apart[both].T.tolist()
        return all(len(set(column) - {0}) < 2 for column in columns)

    def _merge(self, one: int, other: int) -> int:
        kept, gone = sorted((one, other), key=lambda group: -len(self._links[group]))
        self._degrees[kept] += self._degrees.pop(gone)
        self._members[kept] += self._members.pop(gone)
        for third, (total, best) in self._links.pop(gone).items():
            del self._links[third][gone]
            if third != kept:
                own_total, own_best = self._links[kept].get(third, (0.0, best))
                link = total + own_total, max(best, own_best)
                self._links[kept][third] = self._links[third][kept] = link
                if link[1] >= 0:
                    heapq.heappush(self._queue, self._entry(kept, third))
        return kept
