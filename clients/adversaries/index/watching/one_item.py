"""The best test for one item of a privately released set. It bounds epsilon from below."""

import numpy as np

from slsi.clients.adversaries.base import Attack, Guess, NotApplicable, OneItem
from slsi.clients.adversaries.views import IndexView
from slsi.protocol.families.sketches.private import PrivateFamily


class OneItemTest(Attack[IndexView, OneItem]):
    name = "epsilon"
    party = "index"
    question = OneItem
    needs = "known records"
    summary = "Knows all of a set but one item, and weighs the slots that the item would change."

    def guess(self, view: IndexView, question: OneItem) -> Guess:
        family = view.parameters.family
        if not isinstance(family, PrivateFamily):
            raise NotApplicable("this family claims no differential privacy")
        released = family.unpack(question.releases)
        without, with_item = (
            (family.slot_values(sets, question.public_key) == released).sum(axis=1)
            for sets in (question.without, question.with_item)
        )
        return np.asarray(with_item - without)
