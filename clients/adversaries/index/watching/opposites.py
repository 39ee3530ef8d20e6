"""An XOR of signs gives x and -x equal or complementary fingerprints, far apart as they are."""

import numpy as np

from slsi.clients.adversaries.base import Attack, Guess, Opposites
from slsi.clients.adversaries.views import IndexView


class OppositeRecords(Attack[IndexView, Opposites]):
    name = "x against -x"
    party = "index"
    question = Opposites
    needs = "nothing"
    summary = "Looks for pairs of fingerprints that agree as opposite records would."

    def guess(self, view: IndexView, question: Opposites) -> Guess:
        agreement = view.agreement(*view.queries[question.pairs.T])
        opposite, stranger = view.parameters.family.agreement([-1, 0])
        return np.asarray(agreement * np.sign(opposite - stranger))
