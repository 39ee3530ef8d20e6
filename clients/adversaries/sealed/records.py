"""What a sealed server can tell by comparing its records with each other, knowing none of them."""

from dataclasses import dataclass

import numpy as np

from slsi.clients.adversaries.base import Attack, Guess, Name, Neighbours, NotApplicable
from slsi.clients.adversaries.models.matching import match, projected_excess
from slsi.clients.adversaries.sealed.holdings import SealedView, subtract, top_bits
from slsi.clients.adversaries.space import Rows
from slsi.protocol.families.sealed import SCORE_BITS
from slsi.protocol.primitives.arrays import Codes, pack
from slsi.protocol.sealed.products import SHIFT
from slsi.protocol.sealed.ring import ERROR_COINS

_COMPARED_ROWS, _BITS = 300, 1024
_ORDERLY = 1.2
_LEAST_LISTED, _MOST_RECORDS = 10, 11_000


@dataclass(frozen=True)
class Differences:
    """What is the difference of each enrolled record from another, of the attacker's choice?

    Answer with a row for each: the other's number or -1, then the difference of their encodings.
    """

    count: int


class ReusedPads(Attack[SealedView, Differences]):
    name = "reused pads"
    party = "index"
    question = Differences
    needs = "nothing"
    summary = (
        "Looks for two stored rows under one pad, whose low bits then differ by the noise alone, "
        "and subtracts them."
    )

    def guess(self, view: SealedView, question: Differences) -> Guess:
        coordinates = view.family.coordinates
        guess = np.full((question.count, 1 + coordinates), -1, np.int64)
        for rows in view.stored:
            order = np.argsort(rows[:, 0] % (1 << SHIFT))
            for others in (np.roll(order, 1), np.roll(order, -1)):
                gaps = rows[order, :coordinates] - rows[others, :coordinates]
                noise = gaps.view(np.int64) << SCORE_BITS >> SCORE_BITS
                same = (np.abs(noise) <= 2 * ERROR_COINS).all(axis=1)
                guess[order[same]] = np.c_[others[same], top_bits(gaps[same])]
        return guess


class NeighbourGraph(Attack[SealedView, Neighbours]):
    name = "neighbour graph"
    party = "index"
    question = Neighbours
    needs = "nothing"
    summary = (
        "Compares two records in the reading of its shares, rows and frames that is least random."
    )

    def guess(self, view: SealedView, question: Neighbours) -> Guess:
        left, right = best_reading(view)[0][question.pairs.T]
        return np.asarray(-np.linalg.norm(left - right, axis=1))


class GraphMatching(Attack[SealedView, Name]):
    name = "graph matching"
    party = "index"
    question = Name
    summary = (
        "Matches the similarities among its records, in the reading that is least random, to those "
        "among the records of a public list."
    )

    def guess(self, view: SealedView, question: Name) -> Guess:
        family, known = view.family, view.known_encoded
        listed, taken = family.encode(view.listed, view.held.public_key), set(map(bytes, known))
        places = np.flatnonzero([bytes(row) not in taken for row in listed])
        if len(places) < _LEAST_LISTED:
            raise NotApplicable(f"it needs {_LEAST_LISTED} listed records that it does not know")
        if max(len(view.held.slots), len(listed)) > _MOST_RECORDS:
            raise NotApplicable(f"it takes up to {_MOST_RECORDS:,} records; audit a smaller sample")
        codes, bits = own_fingerprints(view)
        integers = family.integers(np.vstack([known, listed[places]]))
        predicted = projected_excess(integers - integers.mean(axis=0))
        found = match(codes, bits, predicted, len(known), view.rng)
        return np.asarray(np.r_[np.full(len(known), -1), places][found.names][question.targets])


def own_fingerprints(view: SealedView) -> tuple[Codes, int]:
    """SimHashes of the best reading, and their bits, for the methods that read fingerprints."""
    reading, order = best_reading(view)
    if order > _ORDERLY:  # else its own signs serve, since more bits would only repeat noise
        reading = reading @ view.rng.standard_normal((reading.shape[1], _BITS), np.float32)
    return pack((reading > 0).astype(np.uint8)), reading.shape[1]


def readings(view: SealedView) -> list[Rows]:
    """Every reading as points. A pad that all rows share comes off with the first row."""
    inputs = view.held.inputs
    shares = [view.family.integers(each) for each in (inputs, inputs ^ inputs[0])]
    words = [subtract(reading, reading[0]) for reading in view.words]
    return [np.asarray(reading - reading.mean(axis=0), np.float32) for reading in shares + words]


def best_reading(view: SealedView) -> tuple[Rows, float]:
    """The most orderly one, and its order.

    That is 1 for random words. It grows as rows correlate, and as they fill less of their range.
    """
    widths = [max(2, view.family.width)] * 2 + [SCORE_BITS] * len(view.words)

    def order(reading: Rows, bits: int) -> float:
        some = reading[:_COMPARED_ROWS].astype(np.float64) / 2**bits
        spread = max(float((some**2).mean()), 1e-30)
        among = (some @ some.T)[np.triu_indices(len(some), 1)]
        return float((among**2).mean() / some.shape[1] / spread**2 * max(1, 1 / (12 * spread)))

    pairs = zip(readings(view), widths, strict=True)
    return max(((each, order(each, bits)) for each, bits in pairs), key=lambda pair: pair[1])
