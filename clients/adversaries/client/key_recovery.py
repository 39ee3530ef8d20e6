"""A client of the Paillier search that solves for the server's embedding key.

It has only what any client decrypts in step 3, y = Ax + w. The origin gives w, and the smallest
move along each axis gives a column of A. The queries are encrypted, so the server cannot tell them
from any others. All is done modulo 2**32, so hiding the high bits of y does not stop it. A fresh
key for each query does.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from slsi.protocol.families.universal import Universal
from slsi.protocol.paillier.embedding import WORD_BITS, Embedding, quantise
from slsi.protocol.primitives.arrays import Floats, Words

Project = Callable[[Floats], list[int]]
"""Steps 1 to 3 for one query, such as `PaillierClient.project`."""


@dataclass(frozen=True)
class Score:
    recovered: bool
    """Whether every projection was predicted exactly."""
    agreement: float
    """The share of hash bits predicted. Guessing gets a half."""


def recover_key(family: Universal, project: Project) -> Embedding:
    """From dim + 1 queries."""
    axes = family.decode(np.eye(family.dim, dtype="<i4").view(np.uint8))
    dither = _words(project(np.zeros(family.dim)))
    columns = [_words(project(axis)) - dither for axis in axes]
    return Embedding(np.stack(columns, axis=1).view(np.int32), dither)


def score_key(family: Universal, guess: Embedding, project: Project, trials: Floats) -> Score:
    """Predicts what the server will answer to each of `trials`, and then asks it."""
    fixed = family.encode(trials).view("<u4")
    predicted = (fixed @ guess.matrix.view(np.uint32).T + guess.dither).reshape(-1)
    actual = np.concatenate([_words(project(trial)) for trial in trials])
    same = quantise(family, predicted.tolist()) == quantise(family, actual.tolist())
    return Score(bool((predicted == actual).all()), float(same.mean()))


def _words(projections: list[int]) -> Words:
    return np.array([y % (1 << WORD_BITS) for y in projections], np.uint32)
