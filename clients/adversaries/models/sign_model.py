"""A smooth model of secure SimHash, which can be fitted to its outputs and then run backwards.

A bit is a table of k signs. The model softens each sign to a chance, and the table to its mean
over those chances. For XOR that is a product of k linear forms, with which Rührmair et al. (2010)
break XOR arbiter PUFs. Arrays are (rows, k, bits), and a bit is +1 or -1.
"""

import numpy as np
from numpy.random import Generator

from slsi.clients.adversaries.space import Rows
from slsi.protocol.families.base import Family
from slsi.protocol.primitives.arrays import Bits
from slsi.protocol.primitives.jit import kernel
from slsi.protocol.records.measures import COSINE

MOST_TABLE_K = 6
_BATCH = 256
_LOOK_EVERY = 50


class _Adam:
    def __init__(self, values: Rows) -> None:
        self._values, self._steps = values, 0
        self._pull, self._size = np.zeros_like(values), np.zeros_like(values)

    def climb(self, gradient: Rows, rate: float) -> None:
        self._steps += 1
        unbias = np.float32(1 / (1 - 0.99**self._steps))
        _adam_step(self._values, gradient, self._pull, self._size, np.float32(rate), unbias)


@kernel
def _adam_step(
    values: Rows, gradient: Rows, pull: Rows, size: Rows, rate: np.float32, unbias: np.float32
) -> None:
    for row in range(len(values)):
        slope, ahead, square, value = gradient[row], pull[row], size[row], values[row]
        for i in range(len(value)):
            ahead[i] += np.float32(0.1) * (slope[i] - ahead[i])
            square[i] += np.float32(0.01) * (slope[i] * slope[i] - square[i])
        value += rate * ahead / (np.sqrt(square * unbias) + np.float32(1e-8))


class SignModel:
    """Of the first `bits` bits of a cosine family."""

    @staticmethod
    def suits(family: Family) -> bool:
        table = getattr(family, "combiner", "xor") == "table"
        return family.measure is COSINE and not (table and getattr(family, "k", 1) > MOST_TABLE_K)

    def __init__(self, family: Family, dim: int, bits: int, rng: Generator) -> None:
        k, xor = getattr(family, "k", 1), getattr(family, "combiner", "xor") == "xor"
        self._rng, self._shape = rng, (-1, k, bits)
        self._forms = rng.standard_normal((dim, k * bits), np.float32)
        self._tables = 0.3 * rng.standard_normal((0 if xor else 1 << k, bits), np.float32)

    def fit(self, inputs: Rows, bits: Bits, steps: int, enough: float = 1) -> int:
        """`inputs` are unit vectors. Returns the steps taken: fewer if `enough` bits fit."""
        forms, tables = _Adam(self._forms), _Adam(self._tables)
        step = 0
        while step < steps:
            batch = self._rng.integers(len(inputs), size=_BATCH)
            means, by_sum, by_entry = self._slopes(inputs[batch], bits[batch], 1)
            if step and step % _LOOK_EVERY == 0 and np.mean((means < 0) == bits[batch]) > enough:
                steps = min(steps, 4 * step // 3)  # on to the last quarter, which slows down
            pace, step = min(1, 4 * (1 - step / steps)), step + 1
            forms.climb(inputs[batch].T @ by_sum, 0.25 * pace)
            tables.climb(by_entry, 0.03 * pace)
            self._tables.clip(-1, 1, out=self._tables)
        return steps

    def predict(self, inputs: Rows) -> Bits:
        means = self._slopes(inputs, np.zeros((len(inputs), self._shape[2]), np.uint8), 10)[0]
        return np.asarray(means < 0, np.uint8)

    def invert(self, bits: Bits, start: Rows, steps: int) -> Rows:
        """Unit vectors that would give `bits`. The signs harden as the guesses close in."""
        points: Rows = start / np.linalg.norm(start, axis=1, keepdims=True).clip(1e-9)
        adam, length = _Adam(points), float(np.median(np.linalg.norm(self._forms, axis=0)))
        dim = len(self._forms)
        for step, hardness in enumerate(np.geomspace(1, 5, steps)):
            by_sum = self._slopes(points, bits, hardness * dim**0.5 / length)[1]
            adam.climb(by_sum @ self._forms.T, 0.3 * (1.05 - step / steps) / dim**0.5)
            points /= np.linalg.norm(points, axis=1, keepdims=True).clip(1e-9)
        return points

    def _slopes(self, inputs: Rows, bits: Bits, hardness: float) -> tuple[Rows, Rows, Rows]:
        """The mean of each bit, and the slopes of a softened log-likelihood of `bits`."""
        sums = (inputs * np.float32(hardness)) @ self._forms
        soft = np.tanh(sums, out=sums).reshape(self._shape)
        wanted, by_entry = 1 - 2 * bits.astype(np.float32), np.zeros_like(self._tables)
        if len(self._tables):
            means = _table_slopes(soft, wanted, self._tables, by_entry)
        else:
            means = _product_slopes(soft, wanted)
        return means, soft.reshape(len(inputs), -1), by_entry


@kernel
def _product_slopes(soft: Rows, wanted: Rows) -> Rows:
    """Returns the means, and overwrites `soft` with the slopes by each sum."""
    count, k, bits = soft.shape
    one = np.float32(1)
    means, before = np.empty(wanted.shape, np.float32), np.ones((k + 1, bits), np.float32)
    for n in range(count):
        for level in range(k):
            signs, last, product = soft[n, level], before[level], before[level + 1]
            for b in range(bits):
                product[b] = last[b] * signs[b]
        means[n] = before[k]
        pull = wanted[n] / (np.float32(1.2) + wanted[n] * before[k])
        for level in range(k - 1, -1, -1):
            signs, last = soft[n, level], before[level]
            for b in range(bits):
                sign = signs[b]
                signs[b] = pull[b] * last[b] * (one - sign * sign)
                pull[b] *= sign
    return means


@kernel
def _table_slopes(soft: Rows, wanted: Rows, tables: Rows, by_entry: Rows) -> Rows:
    """As `_product_slopes`, adding the slopes by each entry to `by_entry`.

    Node i of a binary tree is the mean of its children 2i and 2i + 1, weighed by one sign.
    """
    count, k, bits = soft.shape
    one, half = np.float32(1), np.float32(0.5)
    means = np.empty(wanted.shape, np.float32)
    tree, back = np.empty((2 << k, bits), np.float32), np.empty((2 << k, bits), np.float32)
    tree[1 << k :] = tables
    for n in range(count):
        for level in range(k - 1, -1, -1):
            signs = soft[n, level]
            for i in range(1 << level, 2 << level):
                node, low, high = tree[i], tree[2 * i], tree[2 * i + 1]
                for b in range(bits):
                    node[b] = low[b] + half * (one + signs[b]) * (high[b] - low[b])
        means[n] = tree[1]
        back[1] = wanted[n] / (np.float32(1.2) + wanted[n] * tree[1])
        for level in range(k):
            signs, total = soft[n, level], np.zeros(bits, np.float32)
            for i in range(1 << level, 2 << level):
                node, low, high = back[i], tree[2 * i], tree[2 * i + 1]
                to_low, to_high = back[2 * i], back[2 * i + 1]
                for b in range(bits):
                    total[b] += node[b] * (high[b] - low[b])
                for b in range(bits):
                    to_high[b] = node[b] * half * (one + signs[b])
                for b in range(bits):
                    to_low[b] = node[b] - to_high[b]
            for b in range(bits):
                signs[b] = half * total[b] * (one - signs[b] * signs[b])
        by_entry += back[1 << k :]
    return means
