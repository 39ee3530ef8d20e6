"""Attribute inference: one column of the other records, from the known records' own."""

import numpy as np

from slsi.clients.adversaries.base import Attack, Guess, Sensitive
from slsi.clients.adversaries.models.decoder import decode
from slsi.clients.adversaries.views import IndexView


class SensitiveColumn(Attack[IndexView, Sensitive]):
    name = "sensitive column"
    party = "index"
    question = Sensitive
    summary = "Learns from the records that it knows to read one column off a fingerprint."

    def guess(self, view: IndexView, question: Sensitive) -> Guess:
        told = question.classes >= 0
        members = np.eye(question.classes.max() + 1, dtype=np.float32)[question.classes[told]]
        chances = decode(view.known_codes[told], members, view.stored[question.targets])
        # Every class counts alike in the score, so a rare class wins on less evidence.
        return np.asarray((chances / members.mean(axis=0).clip(1e-9)).argmax(axis=1))
