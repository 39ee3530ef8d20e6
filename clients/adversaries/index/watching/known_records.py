"""Reconstruction with no chosen input: the known records are the examples."""

from slsi.clients.adversaries.base import Attack, Guess, Rebuild
from slsi.clients.adversaries.models.decoder import decode
from slsi.clients.adversaries.views import IndexView


class KnownRecords(Attack[IndexView, Rebuild]):
    name = "known records"
    party = "index"
    question = Rebuild
    summary = "Learns from the records that it knows to rebuild the others. It sends nothing."

    def guess(self, view: IndexView, question: Rebuild) -> Guess:
        return decode(view.known_codes, view.known, view.stored[question.targets])
