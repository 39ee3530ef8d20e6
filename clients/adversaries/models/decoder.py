"""Learns to turn fingerprints into anything that comes with them: records, or classes.

No one model wins everywhere. Linear ones suit flat collision curves and spread-out data, and
nearest neighbours suit steep curves and clusters. So several are fitted, and blended by how well
they predict examples that they did not see.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve, solve_triangular
from scipy.optimize import nnls

from slsi.clients.adversaries.space import Rows
from slsi.protocol.primitives.arrays import Codes, unpack

_HELD_OUT = 500
_FOLDS = 5
_MANY = 500
"""From so many examples, one fold is enough to weigh the models."""
_BENDS_AND_RIDGES = ((0.1, 0.03), (0.1, 0.5), (2, 0.05))
_KERNEL_EXAMPLES = 2000
_ROWS_AT_ONCE = 1024


def decode(examples: Codes, answers: Rows, codes: Codes) -> Rows:
    """The expected answer for each of `codes`, given `examples` whose answers are known."""
    count, mean = len(examples), answers.mean(axis=0)
    if count < 2 * _FOLDS:
        return np.tile(mean, (len(codes), 1))
    folds = np.array_split(np.arange(count), _FOLDS)
    if count >= _MANY:
        folds = [np.arange(count - min(_HELD_OUT, count // _FOLDS), count)]
    gram: Any = 0
    fit: Any = 0
    wanted: Any = 0
    for held in folds:
        rest = np.delete(np.arange(count), held)
        if _MANY <= count <= _FOLDS * _HELD_OUT:
            models = np.array(list(_models_of_all(examples, answers - mean, len(rest), codes)))
        else:
            asked = np.concatenate([examples[held], codes])
            models = np.array(list(_models(examples[rest], answers[rest] - mean, asked)))
        checks = models[:, : len(held)].reshape(len(models), -1).astype(np.float64)
        gram, fit = gram + checks @ checks.T, fit + checks @ (answers[held] - mean).reshape(-1)
        wanted = wanted + models[:, len(held) :] / len(folds)
    root = np.linalg.cholesky(gram + (1e-6 * np.trace(gram) + 1e-30) * np.eye(len(models)))
    blend = nnls(root.T, solve(root, fit))[0].astype(np.float32)
    return np.asarray(mean + np.tensordot(blend, wanted, 1), np.float32)


def signs(codes: Codes) -> Rows:
    """Bits as +1 and -1, scaled so that a dot product is the excess of agreement."""
    bits = 8 * codes.shape[1]
    return (1 - 2 * unpack(codes, bits).astype(np.float32)) / np.float32(bits**0.5)


def _models(examples: Codes, answers: Rows, asked: Codes) -> Iterator[Rows]:
    wanted = signs(asked)
    if len(examples) > min(_KERNEL_EXAMPLES, wanted.shape[1]):
        yield from _linear(examples, answers, wanted)
    yield from _kernels(signs(examples[:_KERNEL_EXAMPLES]), answers[:_KERNEL_EXAMPLES], wanted)
    yield from _nearest(examples, answers, wanted)


def _models_of_all(examples: Codes, answers: Rows, kept: int, codes: Codes) -> Iterator[Rows]:
    """As `_models`: for the examples after the first `kept`, from those; then `codes`, from all."""
    known, wanted = signs(examples), signs(codes)
    first = examples[:kept], answers[:kept], known[kept:]
    for kind in (_linear, _nearest) if kept > known.shape[1] else (_nearest,):
        yield from map(np.vstack, zip(kind(*first), kind(examples, answers, wanted), strict=True))
    among, across = known @ known.T, wanted @ known.T
    for bend, ridge in _BENDS_AND_RIDGES:
        # The factor of the first examples' kernel is a corner of the whole one's.
        root = _factor(_kernel(among, bend, ridge))
        white = solve_triangular(root, answers, lower=True, check_finite=False)
        weights = solve_triangular(root, white, lower=True, trans="T", check_finite=False)
        yield np.vstack([root[kept:, :kept] @ white[:kept], _kernel(across, bend) @ weights])


def _linear(examples: Codes, answers: Rows, wanted: Rows) -> Iterator[Rows]:
    """Ridge regression. Its moments are the whole of what a nearly flat curve gives away."""
    bits = wanted.shape[1]
    centre = signs(examples[:_KERNEL_EXAMPLES]).mean(axis=0)
    gram, moments = np.zeros((bits, bits), np.float32), np.zeros((bits, answers.shape[1]), "f")
    for start in range(0, len(examples), _ROWS_AT_ONCE):
        part = signs(examples[start : start + _ROWS_AT_ONCE]) - centre
        gram += part.T @ part
        moments += part.T @ answers[start : start + _ROWS_AT_ONCE]
    for ridge in (0.03, 1):
        gram.flat[:: bits + 1] += ridge * len(examples) / bits
        yield _through(wanted - centre, gram, moments)


def _kernels(examples: Rows, answers: Rows, wanted: Rows) -> Iterator[Rows]:
    among, across = examples @ examples.T, wanted @ examples.T
    for bend, ridge in _BENDS_AND_RIDGES:
        yield _through(_kernel(across, bend), _kernel(among, bend, ridge), answers)


def _kernel(excess: Rows, bend: float, ridge: float = 0) -> Rows:
    kernel = excess - np.float32(1)
    kernel *= bend
    np.exp(kernel, out=kernel)
    if ridge:
        kernel.flat[:: len(kernel) + 1] += ridge
    return kernel


def _factor(kernel: Rows) -> Rows:
    """Cholesky's, in the lower triangle, and in place: a symmetric matrix is in LAPACK's order."""
    return np.asarray(cho_factor(kernel.T, lower=True, overwrite_a=True, check_finite=False)[0])


def _through(left: Rows, matrix: Rows, right: Rows) -> Rows:
    """left @ inverse(matrix) @ right, solved on the narrower side."""
    factor = cho_factor(matrix.T, check_finite=False)  # symmetric, and so in LAPACK's order
    if len(left) < right.shape[1]:
        return np.asarray(cho_solve(factor, left.T, check_finite=False).T @ right)
    return np.asarray(left @ cho_solve(factor, right, check_finite=False))


def _nearest(examples: Codes, answers: Rows, wanted: Rows) -> Iterator[Rows]:
    """Means weighted by agreement, counted in standard errors."""
    sharpness = np.array([0.5, 1.5, 4], np.float32) * np.float32(wanted.shape[1] ** 0.5)
    sums = np.zeros((len(sharpness), len(wanted), answers.shape[1] + 1), np.float32)
    nearest = np.full((len(wanted), 1), -1, np.float32)
    for start in range(0, len(examples), _ROWS_AT_ONCE):  # weights count from the nearest so far
        near = wanted @ signs(examples[start : start + _ROWS_AT_ONCE]).T
        before, nearest = nearest, np.maximum(nearest, near.max(axis=1, keepdims=True))
        near -= nearest
        weights = np.empty_like(near)
        counted = np.pad(
            answers[start : start + _ROWS_AT_ONCE], ((0, 0), (0, 1)), constant_values=1
        )
        for own, factor in zip(sums, sharpness, strict=True):
            own *= np.exp(np.maximum((before - nearest) * factor, -30))
            np.maximum(np.multiply(near, factor, out=weights), -30, out=weights)
            own += np.exp(weights, out=weights) @ counted
    yield from sums[..., :-1] / sums[..., -1:]
