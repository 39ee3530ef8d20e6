"""Linking: a hash with no noise gives one record the same fingerprint every time."""

from slsi.clients.adversaries.base import Attack, Guess, Repeats
from slsi.clients.adversaries.views import IndexView


class RepeatedQueries(Attack[IndexView, Repeats]):
    name = "repeated queries"
    party = "index"
    question = Repeats
    needs = "nothing"
    summary = "Compares the fingerprints of two queries to see whether they are the same record."

    def guess(self, view: IndexView, question: Repeats) -> Guess:
        return view.agreement(*view.queries[question.pairs.T])
