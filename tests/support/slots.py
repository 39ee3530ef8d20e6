"""Sealed tables' comparison between two parties in one process, with seeded entropy."""

import numpy as np

from slsi.protocol.engines.party import Role
from slsi.protocol.primitives.aes import Prg
from slsi.protocol.tables import pads
from slsi.protocol.tables.comparison import SlotEngine
from support.parties import run_both, seeded_entropy, seeded_key

STORED_SEED, QUERY_SEED, ANSWER_KEY = (bytes([n]) * 16 for n in range(3))


def jointly(step, shares, ot="softspoken"):
    """`step(engine, share)` at the index server and at the helper. Returns both results."""

    def party(role, key, share):
        return lambda link: step(SlotEngine(role, key, link, seeded_entropy(role.value), ot), share)

    return run_both(*map(party, Role, seeded_key("slots").split(), shares))


def split(layout, stored, asked):
    """Each server's shares of the stored slots and of the query slots."""
    numbers = np.arange(len(stored), dtype=np.uint64)
    index = (
        pads.stored_pad(STORED_SEED, layout, numbers),
        pads.query_pad(QUERY_SEED, layout, len(asked)),
    )
    padded = (
        pads.pad_stored(STORED_SEED, layout, 0, stored),
        pads.pad_queries(QUERY_SEED, layout, asked),
    )
    return index, (padded[0].view(layout.stored)[:, 0], padded[1].view(layout.query)[:, 0])


def compare_jointly(layout, stored, asked, least, with_scores=True, ot="softspoken"):
    """What the client opens, and the index server's link, with the set-up taken off its books."""

    def step(engine, share):
        engine.link.take_traffic()
        engine.link.frames.clear()
        half = pads.joined([engine.compare(layout, *share, least, with_scores)])
        if engine.leads:
            theirs = engine.link.receive(np.uint8, half.shape, "answer")
            return pads.combine(theirs, half, with_scores), engine.link
        engine.link.send(pads.pad_answers(Prg(ANSWER_KEY), half, with_scores), "answer")
        return None, engine.link

    (padded, index), (_, helper) = jointly(step, split(layout, stored, asked), ot)
    return pads.open_answers(ANSWER_KEY, padded, with_scores), (index, helper)
