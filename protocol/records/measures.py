"""What "near" means: the measures that hash families approximate."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from slsi.protocol.primitives.arrays import Floats
from slsi.protocol.records.vectors import as_vectors, unit_vectors

Records: TypeAlias = Any
"""A batch that has a length and can be sliced: a matrix of vectors, or a list of sets."""


@dataclass(frozen=True)
class Measure:
    name: str
    kind: Literal["vectors", "sets", "weighted sets", "fields"]
    """The records that it compares."""
    same: float
    """Its value for two equal records."""
    stranger: float
    """Its value for two unrelated records."""
    opposite: float
    """Its value for two records as unlike as can be."""
    between: Callable[[Records, Records], Floats]
    """Its exact value for each pair of a record of one batch and a record of the other."""

    @property
    def is_distance(self) -> bool:
        return self.same < self.stranger

    def reaches(self, values: ArrayLike, threshold: float) -> NDArray[np.bool_]:
        """Which of `values` count as neighbours."""
        values = np.asarray(values)
        return values <= threshold if self.is_distance else values >= threshold


def _cosines(a: Records, b: Records) -> Floats:
    dim = np.shape(a)[1]
    return np.clip(unit_vectors(a, dim) @ unit_vectors(b, dim).T, -1, 1)


def _distances(a: Records, b: Records) -> Floats:
    a, b = (as_vectors(batch, np.shape(a)[1]) for batch in (a, b))
    centre = a.mean(axis=0)  # far from the origin, the squares would swamp their differences
    a, b = a - centre, b - centre
    squares = (a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T
    return np.asarray(np.sqrt(np.maximum(squares, 0)))


L2 = Measure("L2", "vectors", same=0.0, stranger=np.inf, opposite=np.inf, between=_distances)
COSINE = Measure("cosine", "vectors", same=1.0, stranger=0.0, opposite=-1.0, between=_cosines)


def take(records: Records, rows: Iterable[int]) -> Records:
    """Some rows of a matrix or of a list of sets."""
    if isinstance(records, np.ndarray):
        return records[np.fromiter(rows, np.int64)]
    return [records[row] for row in rows]
