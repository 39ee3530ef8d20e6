"""What an answer says of a record: bounds on its closeness to the query.

Closeness is the cosine, the Jaccard similarity, or minus the squared distance in units of the
data's spread. Higher is always nearer.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from slsi.clients.adversaries.base import NotApplicable
from slsi.clients.adversaries.desk import Answer, Desk
from slsi.clients.adversaries.space import Bitmaps, Directions, Rows, Space, Weights
from slsi.clients.adversaries.views import ClientView
from slsi.protocol.families.sealed import SealedFamily
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Floats
from slsi.protocol.sealed.bracket import MOST_TOP

_ONE_KEY = 1.3
"""Under one key, similar queries err alike, so each is worth less than the curve says."""


@dataclass(frozen=True)
class Readings:
    """One record's closeness to each query lies between `low` and `high`, give or take noise."""

    queries: Rows
    low: Floats
    high: Floats

    def __add__(self, other: Self) -> Self:
        names = (field.name for field in fields(self))
        return type(self)(*(np.concatenate([getattr(r, n) for r in (self, other)]) for n in names))

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return type(self)(self.queries[rows], self.low[rows], self.high[rows])


class Gauge:
    """The cluster's threshold and noise as closeness, from the public parameters."""

    def __init__(self, parameters: Parameters, space: Space) -> None:
        family = parameters.family
        self.space, self._distance = space, family.measure.is_distance
        edge = parameters.threshold
        if isinstance(family, SealedFamily):
            values = np.linspace(edge, family.measure.same, 64)
            errors = np.array([family.error(value) for value in values])
        else:
            cut = np.asarray(family.similarity(1 - (parameters.hamming_radius + 0.5) / family.bits))
            edge = float(cut) if np.isfinite(cut) else 2 * edge
            values = np.linspace(edge, family.measure.same, 65)[:-1]
            agree = family.agreement(values)
            slope = np.abs(np.gradient(agree, values[1] - values[0] or 1)).clip(1e-3 / space.spread)
            errors = _ONE_KEY * np.sqrt((agree * (1 - agree)).clip(0) / family.bits) / slope
        self.edge, self.same = float(self.closeness(edge)), float(not self._distance)
        self._grid = self.closeness(values)
        self._noise = np.abs(self.closeness(values + errors) - self._grid).clip(1e-4)

    def noise(self, closeness: Floats) -> Floats:
        return np.asarray(np.interp(closeness, self._grid, self._noise))

    def closeness(self, values: ArrayLike) -> Floats:
        values = np.asarray(values, np.float64)
        return -((values / self.space.spread) ** 2) if self._distance else values

    def values(self, closeness: Floats) -> Floats:
        return np.sqrt(np.abs(closeness)) * self.space.spread if self._distance else closeness

    def between(self, queries: Rows, rows: Rows) -> Floats:
        """For each query and each row."""
        if isinstance(self.space, Weights):
            if isinstance(self.space, Bitmaps):
                shared = queries @ rows.T
            else:
                shared = np.array([np.minimum(query, rows).sum(axis=1) for query in queries])
            union = queries.sum(axis=1)[:, None] + rows.sum(axis=1) - shared
            return np.asarray(shared / union.clip(1e-9), np.float64)
        if isinstance(self.space, Directions):
            return np.asarray(queries @ rows.T, np.float64)
        a, b = ((each - self.space.mean) / self.space.spread for each in (queries, rows))
        return np.asarray(2 * a @ b.T - (a * a).sum(1)[:, None] - (b * b).sum(1), np.float64)

    def sendable(self, rows: Rows) -> Rows:
        """The rows as the cluster will take them: whole sets, or vectors within its reach."""
        space = self.space
        whole = isinstance(space, Bitmaps) and ((rows == 0) | (rows == 1)).all()
        if whole and (rows.sum(axis=1) >= getattr(space.family, "min_size", 1)).all():
            return rows
        if isinstance(space, Weights):
            return space.rows(space.records(rows)) if len(rows) else rows
        if reach := getattr(space.family, "reach", None):
            rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) / reach).clip(1)
        return np.asarray(space.records(rows), np.float32) if len(rows) else rows


class Reader:
    """Reads a record's place among those that the client knows: its decoys, and known records."""

    def __init__(self, desk: Desk, gauge: Gauge) -> None:
        self.desk, self.gauge = desk, gauge
        self._marks, self._known = gauge.space.known, len(gauge.space.known)

    def plant(self, decoys: Rows) -> None:
        self.desk.enroll(decoys)
        self._marks = np.concatenate([decoys[::-1], self._marks])

    def bounds(self, query: Rows, answer: Answer, edge: float) -> tuple[Floats, Floats]:
        """For each record of the answer. Where noise shuffles the marks, their order is mended."""
        if answer.scores is not None:
            exact = self.gauge.closeness(answer.scores)
            return exact, exact
        marked = answer.numbers < self._known
        rows = self._marks[answer.numbers[marked] + len(self._marks) - self._known]
        rungs = np.sort(self.gauge.between(query[None], rows)[0].clip(edge))[::-1]
        ladder, above = np.concatenate([[np.inf], rungs, [edge]]), marked.cumsum()
        return ladder[above + 1], ladder[above]

    def of(self, target: int, queries: Rows, answers: list[Answer], edges: Floats) -> Readings:
        """A record that an answer leaves out is below the edge, or below the last of a full one."""
        low, high = np.full(len(queries), -np.inf), edges.copy()
        for row, answer in enumerate(answers):
            place = np.flatnonzero(answer.numbers == target)
            if len(place) or len(answer.numbers) == MOST_TOP:
                lows, highs = self.bounds(queries[row], answer, edges[row])
                low[row] = lows[place[0]] if len(place) else -np.inf
                high[row] = highs[place[0] if len(place) else -1]
        return Readings(queries, low, high)


def desk_of(view: ClientView) -> Desk:
    if view.desk is None:
        raise NotApplicable("this run gives the client ten ids a query, and nothing else")
    if view.desk.left < 1:
        raise NotApplicable("it needs a budget of one query or more")
    return view.desk
