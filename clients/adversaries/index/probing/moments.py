"""Reconstruction from many random inputs, all sent before any record is looked at."""

from slsi.clients.adversaries.base import Attack, Guess, NotApplicable, Rebuild
from slsi.clients.adversaries.models.decoder import decode
from slsi.clients.adversaries.space import Rows
from slsi.clients.adversaries.views import IndexView


class Moments(Attack[IndexView, Rebuild]):
    name = "moments"
    party = "index"
    question = Rebuild
    chosen_inputs = True
    summary = "Sends random inputs, and regresses them on their fingerprints."

    def inputs(self, view: IndexView) -> Rows:
        return view.space.anywhere(view.rng, view.probe.left)

    def guess(self, view: IndexView, question: Rebuild) -> Guess:
        if not view.probe.left:
            raise NotApplicable("it needs chosen inputs, and the budget is 0")
        inputs = self.inputs(view)
        return decode(view.probe(inputs), inputs, view.stored[question.targets])
