"""Maximum likelihood: learn every bit of the hash once, then solve for any number of records."""

import numpy as np

from slsi.clients.adversaries.base import Attack, Guess, NotApplicable, Rebuild
from slsi.clients.adversaries.models.decoder import decode
from slsi.clients.adversaries.models.sign_model import MOST_TABLE_K, SignModel
from slsi.clients.adversaries.views import IndexView
from slsi.protocol.primitives.arrays import unpack

_MOST_SIGNS = 2560
"""Of a longer fingerprint it models the first bits only, to bound the time."""
_CHECKS = 50
_STEPS = 120
_ENOUGH, _EXACT = 0.95, 0.98
"""It tries a model that gets this share of the bits right. If that rebuilds the checks to this
cosine in half the steps, more work has nothing to gain."""


class Inversion(Attack[IndexView, Rebuild]):
    name = "inverting the hash"
    party = "index"
    question = Rebuild
    chosen_inputs = True
    summary = "Fits a model of the whole hash to random inputs, then runs it backwards offline."

    def guess(self, view: IndexView, question: Rebuild) -> Guess:
        family, space, budget = view.parameters.family, view.space, view.probe.left
        if not SignModel.suits(family):
            raise NotApplicable(f"it models cosine families, with tables up to k = {MOST_TABLE_K}")
        k = getattr(family, "k", 1)
        if budget < (least := max(10 * _CHECKS, 5 * k * space.dim)):
            raise NotApplicable(f"it needs a budget of {least:,} chosen inputs or more")
        typical = view.rng.permutation(space.typical(view.rng, budget // 5))
        inputs = np.concatenate([typical, space.anywhere(view.rng, budget - len(typical))])
        codes, bits = view.probe(inputs), min(family.bits, _MOST_SIGNS // k)
        # A few of its own inputs are rebuilt too, to see whether the model helps or misleads.
        wanted = np.concatenate([codes[:_CHECKS], view.stored[question.targets]])
        start = space.records(decode(codes[_CHECKS:], inputs[_CHECKS:], wanted))
        train, goals = (inputs[_CHECKS:], unpack(codes[_CHECKS:], bits)), unpack(wanted, bits)
        model, steps = SignModel(family, space.dim, bits, view.rng), min(1500, budget // 8)
        left = steps - model.fit(*train, steps, _ENOUGH)
        tried = model.invert(goals[:_CHECKS], start[:_CHECKS], _STEPS // 2)
        easy = np.vdot(tried, inputs[:_CHECKS]) / _CHECKS >= _EXACT
        if left and not easy:
            model.fit(*train, left)
        solved = model.invert(goals, start, _STEPS // 2 if easy else _STEPS)
        blends = (start, space.records(start + solved), solved)
        return max(blends, key=lambda rows: np.vdot(rows[:_CHECKS], inputs[:_CHECKS]))[_CHECKS:]
