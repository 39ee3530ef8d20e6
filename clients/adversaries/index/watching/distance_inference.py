"""The XOR SimHash paper's two attackers, trained on pairs of known records."""

import warnings

import numpy as np
from numpy.random import Generator
from sklearn.exceptions import ConvergenceWarning
from sklearn.isotonic import IsotonicRegression
from sklearn.neural_network import MLPClassifier

from slsi.clients.adversaries.base import Attack, Distant, Guess, NotApplicable
from slsi.clients.adversaries.models.decoder import signs
from slsi.clients.adversaries.views import IndexView, Numbers
from slsi.protocol.primitives.arrays import Codes, Floats

_TRAINING_PAIRS = 4000
_EXAMPLES_SEEN = 100_000


class Isotonic(Attack[IndexView, Distant]):
    name = "distance, isotonic"
    party = "index"
    question = Distant
    summary = "Maps the count of equal bits to the chance that two non-neighbours are close."

    def guess(self, view: IndexView, question: Distant) -> Guess:
        pairs, labels = _training_pairs(view, question.cut)
        train, test = (view.stored[p[:, 0]] ^ view.stored[p[:, 1]] for p in (pairs, question.pairs))
        return self.rank(train, labels, test, view.rng)

    def rank(self, train: Codes, labels: Numbers, test: Codes, rng: Generator) -> Floats:
        """Scores for `test`. Each row of both is the XOR of two fingerprints."""
        known, asked = (signs(pairs).sum(axis=1) for pairs in (train, test))
        model = IsotonicRegression(increasing="auto", out_of_bounds="clip")
        with warnings.catch_warnings(action="ignore"):  # that there may be no trend
            return np.asarray(model.fit(known, labels).predict(asked))


class Mlp(Isotonic):
    name = "distance, MLP"
    summary = "A neural network reads which bits differ between two non-neighbours."

    def rank(self, train: Codes, labels: Numbers, test: Codes, rng: Generator) -> Floats:
        # The count goes in too, as the network is slow to find it among so many bits.
        known, asked = (np.c_[s, s.sum(axis=1)] for s in map(signs, (train, test)))
        epochs = min(200, max(10, _EXAMPLES_SEEN // len(known)))
        model = MLPClassifier((32,), alpha=0.1, max_iter=epochs, random_state=rng.integers(1 << 31))
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            return np.asarray(model.fit(known, labels).predict_proba(asked)[:, 1])


def _training_pairs(view: IndexView, cut: float) -> tuple[Numbers, Numbers]:
    measure, known = view.parameters.family.measure, view.space.records(view.known[:1000])
    pairs = np.transpose(np.triu_indices(len(known), 1))
    values = measure.between(known, known)[tuple(pairs.T)]
    distant, close = (
        ~measure.reaches(values, view.parameters.threshold),
        measure.reaches(values, cut),
    )
    sides = [
        view.rng.permutation(pairs[distant & side])[:_TRAINING_PAIRS] for side in (~close, close)
    ]
    if min(map(len, sides)) < 10:
        raise NotApplicable("the known records hold too few close pairs to learn from")
    return np.concatenate(sides), np.repeat([0, 1], list(map(len, sides)))
