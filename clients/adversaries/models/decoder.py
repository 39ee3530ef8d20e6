"""Learns to turn fingerprints into anything that comes with them: records, or classes.

No one model wins everywhere. Linear ones suit flat collision curves and spread-out data, and
nearest neighbours suit steep curves and clusters. So several are fitted, and blended by how well
they predict examples that they did not see.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve
from scipy.optimize import nnls

from slsi.clients.adversaries.space import Rows
from slsi.protocol.primitives.arrays import Codes, unpack

_HELD_OUT = 500
_FOLDS = 5
_KERNEL_EXAMPLES = 2000
_ROWS_AT_ONCE = 1024


def decode(examples: Codes, answers: Rows, codes: Codes) -> Rows:
    """The expected answer for each of `codes`, given `examples` whose answers are known."""
    count, mean = len(examples), answers.mean(axis=0)
    if count < 2 * _FOLDS:
        return np.tile(mean, (len(codes), 1))
    folds = np.array_split(np.arange(count), _FOLDS)
    if count > _FOLDS * _HELD_OUT:
        folds = [np.arange(count - _HELD_OUT, count)]
    gram: Any = 0
    fit: Any = 0
    wanted: Any = 0
    for held in folds:
        rest = np.delete(np.arange(count), held)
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
    for bend, ridge in ((0.1, 0.03), (0.1, 0.5), (2, 0.05)):
        kernel = np.exp(bend * (among - 1))
        kernel.flat[:: len(kernel) + 1] += ridge
        yield _through(np.exp(bend * (across - 1)), kernel, answers)


def _through(left: Rows, matrix: Rows, right: Rows) -> Rows:
    """left @ inverse(matrix) @ right, solved on the narrower side."""
    factor = cho_factor(matrix.T, check_finite=False)  # symmetric, and so in LAPACK's order
    if len(left) < right.shape[1]:
        return np.asarray(cho_solve(factor, left.T, check_finite=False).T @ right)
    return np.asarray(left @ cho_solve(factor, right, check_finite=False))


def _nearest(examples: Codes, answers: Rows, wanted: Rows) -> Iterator[Rows]:
    """Means weighted by agreement, counted in standard errors."""
    starts = range(0, len(examples), _ROWS_AT_ONCE)
    near = np.hstack([wanted @ signs(examples[s : s + _ROWS_AT_ONCE]).T for s in starts])
    near -= near.max(axis=1, keepdims=True)
    for sharpness in (0.5, 1.5, 4):
        weights = np.exp((near * np.float32(sharpness * wanted.shape[1] ** 0.5)).clip(-30))
        yield weights @ answers / weights.sum(axis=1, keepdims=True)
