"""Attacks whose result is known beforehand. If one comes out otherwise, the audit is broken."""

import numpy as np

from slsi.clients.adversaries.base import Attack, Guess, NotApplicable, Rebuild
from slsi.clients.adversaries.models.decoder import decode
from slsi.clients.adversaries.views import HelperView, IndexView, JointView
from slsi.protocol.families.base import TwoPartyFamily

_SHARE_BYTES = 512


class Helper(Attack[HelperView, Rebuild]):
    name = "helper alone"
    party = "helper"
    question = Rebuild
    control = "chance"
    summary = "Learns from the padded forms of the records that it knows to rebuild the others."

    def guess(self, view: HelperView, question: Rebuild) -> Guess:
        padded = view.padded[:, :_SHARE_BYTES]
        return decode(padded[: len(view.known)], view.known, padded[question.targets])


class Collusion(Attack[JointView, Rebuild]):
    name = "collusion"
    party = "colluding"
    question = Rebuild
    needs = "nothing"
    control = "total"
    summary = "The two servers XOR their shares. Of a set that is sketched, that gives its sketch."

    def guess(self, view: JointView, question: Rebuild) -> Guess:
        family = view.parameters.family
        if not isinstance(family, TwoPartyFamily):
            raise NotApplicable("clients hash this family themselves, so there are no shares")
        return family.decode((view.pads ^ view.padded)[question.targets])


class RandomCodes(Attack[IndexView, Rebuild]):
    name = "random codes"
    party = "index"
    question = Rebuild
    control = "chance"
    summary = "The known-records attack, with random bits in place of the fingerprints."

    def guess(self, view: IndexView, question: Rebuild) -> Guess:
        codes = view.rng.integers(256, size=view.stored.shape, dtype=np.uint8)
        return decode(codes[: len(view.known)], view.known, codes[question.targets])
