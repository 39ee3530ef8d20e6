"""What a server can tell of the stored records, if it is told a slot that holds each."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from slsi.clients.adversaries.base import Attack, Guess, Name, Neighbours, Party, Rebuild, Sensitive
from slsi.clients.adversaries.models.decoder import decode
from slsi.clients.adversaries.models.matching import match
from slsi.clients.adversaries.tables.views import (
    JointView,
    ServerView,
    code_signs,
    commonest,
    field_codes,
)
from slsi.clients.adversaries.views import Numbers
from slsi.protocol.families.tables import TableFields
from slsi.protocol.primitives.arrays import hamming
from slsi.protocol.tables.slots import PRESENT, as_bytes


@dataclass(frozen=True)
class StoredCodes:
    """What are the codes of these enrolled records?"""

    targets: Numbers


class KnownRecords(Attack[ServerView, Rebuild]):
    """Here and for every attack on tables, a row of fields is rebuilt as its fields' codes."""

    name = "known records"
    party: ClassVar[Party] = "index"
    question = Rebuild
    summary = "Learns from its shares of the records that it knows to rebuild the others."

    def guess(self, view: ServerView, question: Rebuild) -> Guess:
        known, count = view.known, len(view.known)
        if not isinstance(view.family, TableFields):
            shares = view.codes.view(np.uint8)
            return decode(shares[:count], known, shares[question.targets])
        codes = field_codes(view.family, view.known_records)
        pads = (view.codes[:count] ^ codes) | PRESENT
        pad = commonest(pads)
        is_reused = 2 * (pads == pad).sum(axis=0) > count
        return np.where(is_reused, (view.codes[question.targets] ^ pad) | PRESENT, commonest(codes))


class HelperAlone(KnownRecords):
    name = "helper alone"
    party = "helper"


class SensitiveColumn(Attack[ServerView, Sensitive]):
    name = "sensitive column"
    party = "index"
    question = Sensitive
    summary = "Learns the column from its shares of the records that it knows."

    def guess(self, view: ServerView, question: Sensitive) -> Guess:
        shares, known = view.codes.view(np.uint8), np.flatnonzero(question.classes >= 0)
        marks = np.eye(question.classes.max() + 1, dtype=np.float32)[question.classes[known]]
        chances = decode(shares[known], marks, shares[question.targets])
        return np.asarray((chances / marks.mean(axis=0).clip(1 / len(known))).argmax(axis=1))


class NeighbourGraph(Attack[ServerView, Neighbours]):
    name = "neighbour graph"
    party = "index"
    question = Neighbours
    needs = "nothing"
    summary = "Counts the equal bits of its shares of two records' slots, weights and all."

    def guess(self, view: ServerView, question: Neighbours) -> Guess:
        left, right = as_bytes(view.held.stored[view.places])[question.pairs.T]
        return -hamming(left, right)


class GraphMatching(Attack[ServerView, Name]):
    name = "graph matching"
    party = "index"
    question = Name
    summary = "Matches the agreements among its shares to those among the records of a public list."

    def guess(self, view: ServerView, question: Name) -> Guess:
        (records, places), family = view.list_after_known(), view.family
        if isinstance(family, TableFields):
            signs = code_signs(field_codes(family, records) | PRESENT)
            predicted = signs @ signs.T / signs.shape[1]
        else:
            predicted = 2 * family.agreement(family.measure.between(records, records)) - 1
        shares, known = view.codes.view(np.uint8), len(view.known_records)
        found = match(shares, 8 * shares.shape[1], predicted.astype(np.float32), known, view.rng)
        return np.asarray(places[found.names][question.targets])


class Collusion(Attack[JointView, StoredCodes]):
    name = "collusion"
    party = "colluding"
    question = StoredCodes
    control = "total"
    needs = "nothing"
    summary = "The two servers take the index server's pad off the helper's slots."

    def guess(self, view: JointView, question: StoredCodes) -> Guess:
        return np.asarray((view.index.codes ^ view.helper.codes)[question.targets])
