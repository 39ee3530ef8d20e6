"""Aligns two graphs with no pair to start from, by soft matchings that sharpen step by step.

Each graph is a matrix of similarities. Nodes are first matched by their sorted similarities. Then
the two matrices are aligned as wholes, by entropic Gromov-Wasserstein steps on their leading axes,
so that a step costs n * n * axes and not n * n * n. Soft matchings compare the shapes of two
populations, so the graphs may differ in size and share only some of their nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from slsi.clients.adversaries.space import Rows
from slsi.clients.adversaries.views import Numbers

_MOST_AXES = 96
_SHARPEST = 12
_ROWS_AT_ONCE = 64
_FLOOR = -40
"""Of a log weight. Far smaller weights are subnormal numbers, which are slow."""
_BALANCE = 0.95
"""Below 1, a node may take more or less than its share, as in unbalanced transport."""


@dataclass(frozen=True)
class Graph:
    profiles: Rows
    """For each node, its sorted similarities in brief, comparable between graphs of any size."""
    points: Rows
    """For each node, its place on the leading axes of the centred matrix."""

    @classmethod
    def of(cls, matrix: Rows, least: int, known: int, rng: Generator) -> "Graph":
        """The smaller graph has `least` nodes, and the first `known` of both are the same."""
        parts = [_sorted_sums(matrix, least), matrix[:, : min(known, 64)]]
        scaled = [
            (p - p.mean(axis=0)) / (p.std(axis=0) + 1e-6) / p.shape[1] ** 0.5
            for p in parts
            if p.size
        ]
        axes = min(_MOST_AXES, max(2, least // 4))
        return cls(np.hstack(scaled), _points(matrix, axes, rng))


@dataclass(frozen=True)
class Schedule:
    """How one attempt sharpens. No one schedule suits all data."""

    axes: int
    """Those that it starts with."""
    sharpness: float
    emphasis: float
    """On the strongest axes at the start: 1 is Gromov-Wasserstein's, and 0 is Procrustes'."""
    jitter: float = 0
    """Noise in the first matching, to start somewhere else."""
    steps: int = 24
    last_axes: int = _MOST_AXES
    slack: float = 1
    """How far the larger graph's nodes may stay unmatched by the end."""


def align(a: Graph, b: Graph, schedule: Schedule, rng: Generator) -> tuple[Numbers, Numbers]:
    """Pairs of a node of `a` and one of `b`, one to one, the surest first."""
    if len(a.points) > len(b.points):
        columns, rows = align(b, a, schedule, rng)
        return rows, columns
    plan = Plan(len(a.points), len(b.points))
    noise = schedule.jitter * rng.standard_normal(a.profiles.shape[1], np.float32)
    weights = np.sqrt(3 * np.exp(noise) / np.exp(noise).mean())
    plan.fit(a.profiles * weights, b.profiles * weights)
    most = min(a.points.shape[1], schedule.last_axes)
    for done in np.linspace(0, 1, schedule.steps).tolist():
        axes = min(most, round(schedule.axes * (most / schedule.axes) ** done))
        x, y = a.points[:, :axes], b.points[:, :axes]
        left, strengths, right = np.linalg.svd(x.T @ plan.carry(y))
        weights = (strengths / (strengths[0] + 1e-20)) ** (schedule.emphasis * (1 - done) / 2)
        x, y = x @ left * weights, y @ right.T * weights
        spread = (x * x).mean(axis=0) + 1e-12
        y *= np.sqrt(spread / ((y * y).mean(axis=0) + 1e-12))
        scale = (
            schedule.sharpness * (_SHARPEST / schedule.sharpness) ** done / np.linalg.norm(spread)
        ) ** 0.5
        plan.fit(x * scale, y * scale, done * schedule.slack)
    return plan.pairs()


class Plan:
    """A soft matching by Sinkhorn's scaling. Each fit starts from the scaling of the last."""

    def __init__(self, rows: int, columns: int) -> None:
        self._kernel = np.empty((rows, columns), np.float32)
        self._columns, self._bias = np.ones(columns, np.float32), np.zeros(columns, np.float32)

    def fit(self, x: Rows, y: Rows, slack: float = 0) -> None:
        """With a `slack` of 1, a column may stay empty, as in partial transport."""
        self._bias = 0.9 * (self._bias + np.log(self._columns))
        self._scale(x, y, self._bias - (y * y).sum(axis=1) / 2, 3, _BALANCE * (1 - slack))

    def balance(self, x: Rows, y: Rows, sweeps: int, fresh: bool) -> None:
        """By dot products, with an equal share for each column. `fresh` forgets the last fit."""
        self._bias = np.zeros_like(self._bias) if fresh else self._bias + np.log(self._columns)
        self._scale(x, y, self._bias, sweeps, 1)

    def _scale(self, x: Rows, y: Rows, offsets: Rows, sweeps: int, balance: float) -> None:
        kernel = self._kernel
        np.matmul(np.c_[x, np.ones(len(x), np.float32)], np.c_[y, offsets].T, out=kernel)
        for start in range(0, len(x), _ROWS_AT_ONCE):
            part = kernel[start : start + _ROWS_AT_ONCE]
            part -= part.max(axis=1, keepdims=True)
            np.exp(np.maximum(part, _FLOOR, out=part), out=part)
        self._columns = np.ones(len(y), np.float32)
        for _ in range(sweeps):
            taken = (1 / (kernel @ self._columns)) @ kernel
            self._columns = np.asarray((len(x) / len(y) / (taken + 1e-6)) ** balance, np.float32)

    def purity(self) -> float:
        """The chance that two draws from a row give the same column, over a sample of the rows."""
        chances = self._kernel[:: 1 + len(self._kernel) // 500] * self._columns
        return float(((chances**2).sum(axis=1) / chances.sum(axis=1) ** 2).mean())

    def carry(self, y: Rows) -> Rows:
        """For each row, the mean of the points that it is matched to."""
        sums = self._kernel @ np.c_[y * self._columns[:, None], self._columns]
        return np.asarray(sums[:, :-1] / sums[:, -1:])

    def pairs(self) -> tuple[Numbers, Numbers]:
        chances = self._kernel * self._columns
        best = chances.argmax(axis=1)
        rows = np.argsort(chances.sum(axis=1) / chances.max(axis=1), kind="stable")
        rows = rows[np.sort(np.unique(best[rows], return_index=True)[1])]
        return rows, best[rows]


def _sorted_sums(matrix: Rows, least: int) -> Rows:
    """Over bands of rank, which are narrow among the nearest nodes."""
    others = len(matrix) - 1
    shares = np.r_[0, np.geomspace(1 / least, 0.2, 12), np.linspace(0.28, 0.92, 9)]
    starts = (np.unique(np.round(shares * least)) / least * others).round().astype(int)
    parts = np.array_split(matrix, -(-len(matrix) // _ROWS_AT_ONCE))
    starts = starts.clip(max=others - 1)
    return np.vstack([np.add.reduceat(np.sort(part)[:, -2::-1], starts, axis=1) for part in parts])


def leading_axes(
    times: Callable[[Rows], Rows], size: int, axes: int, rng: Generator
) -> tuple[Rows, Rows]:
    """Some more eigenvalues than `axes`, rising, and their vectors, by subspace iteration."""
    basis = rng.standard_normal((size, min(size, axes + 16)), np.float32)
    for _ in range(3):
        basis = np.linalg.qr(times(basis))[0]
    values, vectors = np.linalg.eigh(basis.T @ times(basis))
    return values, basis @ vectors


def _points(matrix: Rows, axes: int, rng: Generator) -> Rows:
    def centred(block: Rows) -> Rows:
        product = matrix @ (block - block.mean(axis=0))
        return np.asarray(product - product.mean(axis=0))

    values, vectors = leading_axes(centred, len(matrix), axes, rng)
    points = (vectors * np.sqrt(values.clip(1e-9)))[:, ::-1][:, :axes]
    return np.asarray(points / (np.sqrt((points**2).sum(axis=1).mean()) + 1e-9), np.float32)
