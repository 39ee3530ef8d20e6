"""Where clients hash, one may send any bits at all, and so read another's fingerprint."""

import numpy as np
from numpy.random import Generator

from slsi.clients.adversaries.base import NotApplicable
from slsi.clients.adversaries.client.belief import Belief, Prior
from slsi.clients.adversaries.client.closing_in import OneVictim, aim, close_in
from slsi.clients.adversaries.client.readings import Reader, Readings
from slsi.clients.adversaries.desk import Desk, Raw, clients_hash
from slsi.clients.adversaries.space import Rows
from slsi.clients.adversaries.views import ClientView
from slsi.protocol.families.sealed import SealedFamily
from slsi.protocol.primitives.arrays import Codes, hamming, pack, unpack


class FingerprintReading(OneVictim):
    name = "fingerprint reading"
    summary = (
        "Finds one record, flips bits until it lies just at the radius, and then tests each bit. "
        "With the public seed, it tries guesses against that fingerprint at home."
    )

    def check(self, view: ClientView) -> None:
        if not clients_hash(view.parameters.family):
            raise NotApplicable("clients send records to this cluster, and no fingerprints")

    def rebuild(
        self,
        view: ClientView,
        prior: Prior,
        reader: Reader,
        target: int,
        found: Readings,
        budget: int,
    ) -> Rows:
        desk, gauge, family = reader.desk, prior.gauge, view.parameters.family
        start = desk.hash(found.queries[-1:])
        code = read_fingerprint(desk, target, start, family.bits, view.rng, budget)
        if code is None:
            return prior.given(found).centre

        def at_home(belief: Belief, count: int) -> Readings:
            queries, _ = aim(gauge, belief, view.rng, count, self.depth)
            agreement = 1 - hamming(desk.hash(queries), code) / family.bits
            sealed = isinstance(family, SealedFamily)
            values = gauge.closeness(2 * agreement - 1 if sealed else family.similarity(agreement))
            return Readings(queries, values, values)

        return close_in(prior, found, at_home, self.enough(view))


def read_fingerprint(
    desk: Desk, target: int, start: Codes, bits: int, rng: Generator, budget: int | None = None
) -> Codes | None:
    """From one fingerprint that returns the target, in bits + log2(bits) + 1 queries.

    One flip moves the distance by one, so the last of a run of flips that still returns the target
    is exactly at the radius. From there, a flip keeps the target only if it mends a wrong bit.
    Bits that the budget does not reach stay as in `start`. None if there is no way to the radius.
    """

    def returns(rows: Codes) -> list[bool]:
        return [target in answer.numbers for answer in desk.query(Raw(pack(rows)))]

    first, turn = unpack(start, bits), rng.permutation(bits)
    spared = 0 if budget is None else max(0, desk.left - budget)
    if desk.left - spared <= bits.bit_length() + 1 or not returns(first)[0]:
        return None
    inside, outside = 0, bits
    while outside - inside > 1:
        middle = (inside + outside) // 2
        inside, outside = (
            (middle, outside) if returns(first ^ (turn < middle))[0] else (inside, middle)
        )
    edge, tested = first ^ (turn < inside), min(bits, desk.left - spared)
    wrong = returns(edge ^ np.eye(tested, bits, dtype=np.uint8))
    first[0, :tested] = edge[0, :tested] ^ np.array(wrong, np.uint8)
    return pack(first)
