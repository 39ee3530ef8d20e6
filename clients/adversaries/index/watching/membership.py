"""Whether a record that the attacker holds is in the database."""

import numpy as np

from slsi.clients.adversaries.base import Attack, Guess, Members, NotApplicable
from slsi.clients.adversaries.views import IndexView


class Membership(Attack[IndexView, Members]):
    name = "membership"
    party = "index"
    question = Members
    needs = "chosen inputs"
    summary = "Sends the record in question, and looks for its fingerprint in the store."

    def guess(self, view: IndexView, question: Members) -> Guess:
        if view.probe.left < len(question.candidates):
            raise NotApplicable("it needs one chosen input for each record in question")
        codes = view.probe(question.candidates)
        return np.array([view.agreement(code, view.stored).max() for code in codes])
