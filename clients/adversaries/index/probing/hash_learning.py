"""Learning the secret hash from inputs and their fingerprints.

An XOR of k signs is an XOR arbiter PUF, which logistic regression breaks for small k. A small
network serves for every family. Each bit of a set is linear in its sketch but for its sign, which
serves whoever can compute that. Each bit gets the model that does best on held-out inputs.
"""

import warnings
from typing import ClassVar

import numpy as np
from numpy.random import Generator
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPClassifier

from slsi.clients.adversaries.base import Attack, Guess, NotApplicable, Party, Predict
from slsi.clients.adversaries.models.sign_model import SignModel
from slsi.clients.adversaries.space import Rows
from slsi.clients.adversaries.views import IndexView
from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.families.secure_minhash import is_sketched
from slsi.protocol.primitives.arrays import Bits, unpack

_LEAST_BUDGET = 100
_STEPS, _BATCH = 8000, 256
_LEARNT, _FEW_ITEMS = 0.9, 256
"""A network over many items is slow, and left out once the sketch predicts this share of bits."""
_MASTERED = 0.98
"""From this share, no network has room to do much better."""


class HashLearning(Attack[IndexView, Predict]):
    name = "learning the hash"
    party: ClassVar[Party] = "index"
    question = Predict
    needs = "chosen inputs"
    summary = "Fits a model of each secret bit, after which it can hash without the helper."

    def guess(self, view: IndexView, question: Predict) -> Guess:
        family = view.parameters.family
        if not isinstance(family, TwoPartyFamily):
            raise NotApplicable("this family's hash is public")
        if view.probe.left < _LEAST_BUDGET:
            raise NotApplicable(f"it needs a budget of {_LEAST_BUDGET} chosen inputs or more")
        inputs = view.space.anywhere(view.rng, view.probe.left)
        bits = unpack(view.probe(inputs), question.bits)
        held = len(inputs) // 10
        centre, scale = inputs.mean(axis=0), inputs.std() or 1
        train, asked = inputs[held:], np.concatenate([inputs[:held], question.inputs])
        guesses = []
        if SignModel.suits(family):
            model = SignModel(family, view.space.dim, question.bits, view.rng)
            model.fit(train, bits[held:], _STEPS)
            guesses.append(model.predict(asked))
        if is_sketched(family) and (seen := view.encoded(view.space.batch(train))) is not None:
            unseen = view.encoded(view.space.batch(asked))
            sketches = [np.asarray(each, np.float32) for each in (seen, unseen)]
            del seen
            each_bit = [_halfspace(sketches[0], bit, sketches[1]) for bit in bits[held:].T]
            guesses.append(np.stack(each_bit, 1))
        best = max(((guess[:held] == bits[:held]).mean() for guess in guesses), default=0)
        if best < (_LEARNT if is_sketched(family) and view.space.dim > _FEW_ITEMS else _MASTERED):
            scaled = [(rows - centre) / scale for rows in (train, asked)]
            guesses.append(_network(scaled[0], bits[held:], scaled[1], view.rng))
        right = [(guess[:held] == bits[:held]).mean(axis=0) for guess in guesses]
        return np.asarray(np.choose(np.argmax(right, axis=0), guesses)[held:])


def _halfspace(train: Rows, bit: Bits, asked: Rows) -> Bits:
    if bit.min() == bit.max():
        return np.full(len(asked), bit[0])
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model = LogisticRegression(C=0.1, fit_intercept=False).fit(train, bit)
    return np.asarray(model.predict(asked), np.uint8)


def _network(train: Rows, bits: Bits, asked: Rows, rng: Generator) -> Bits:
    model = MLPClassifier(
        (128, 64), learning_rate_init=0.004, max_iter=30, random_state=rng.integers(1 << 31)
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model.set_params(batch_size=min(_BATCH, len(train))).fit(train, bits)
    return np.asarray(model.predict(asked), np.uint8).reshape(len(asked), -1)
