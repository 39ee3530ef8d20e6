"""From Fellegi-Sunter scores to decisions: a threshold, pairs one to one, and groups.

A pair is two row numbers and a score, in quarters of a bit, at the same place in three arrays.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.tables.slots import RowNumbers

FLOOR = 0.002
"""The probability from which the servers are asked for pairs."""


class Threshold(NamedTuple):
    least: int
    """The lowest score that counts as a match."""
    clear: bool
    """Whether few pairs lie near it."""


def choose_threshold(
    a: RowNumbers, b: RowNumbers, scores: RowNumbers, within: bool = False
) -> Threshold:
    """From all pairs down to `FLOOR`. With `within`, `a` and `b` are rows of the same file."""
    if not within:
        scores = scores[one_to_one(a, b, scores)]
    return Threshold(0, bool(4 * np.sum(np.abs(scores) < 8) <= np.sum(scores >= 0)))


def one_to_one(a: RowNumbers, b: RowNumbers, scores: RowNumbers) -> NDArray[np.intp]:
    """The places of the pairs kept, best first: each whose two rows were still free."""
    taken_a, taken_b, kept = set(), set(), []
    for at in np.lexsort((b, a, -scores)).tolist():
        if a[at] not in taken_a and b[at] not in taken_b:
            taken_a.add(a[at])
            taken_b.add(b[at])
            kept.append(at)
    return np.array(kept, np.intp)


def groups(
    a: RowNumbers,
    b: RowNumbers,
    scores: RowNumbers,
    rows: int,
    least: int,
    files: RowNumbers | None = None,
    apart: RowNumbers | None = None,
) -> NDArray[np.intp]:
    """For each row, the first row of its group. Give all pairs down to `FLOOR`.

    A group holds at most one row of each of `files`, and no two rows that differ in a column of
    `apart`, which is (rows, columns) with 0 for a gap.
    """
    label, members = np.arange(rows), {row: [row] for row in {*a.tolist(), *b.tolist()}}
    for at in np.lexsort((b, a, -scores))[: np.sum(scores >= least)].tolist():
        first, second = sorted((int(label[a[at]]), int(label[b[at]])))
        both = members[first] + members[second]
        if first == second or (files is not None and len(set(files[both])) < len(both)):
            continue
        if apart is None or all(len(set(column) - {0}) < 2 for column in apart[both].T):
            label[members.pop(second)], members[first] = first, both
    return label
