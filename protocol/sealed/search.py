"""A query's steps after the products, and a move's, as either server takes them."""

import numpy as np

from slsi.protocol.families.sealed import SealedFamily
from slsi.protocol.primitives.arrays import Bytes, Words
from slsi.protocol.primitives.mixing import Longs
from slsi.protocol.sealed import answers, ranking
from slsi.protocol.sealed.answers import Answer
from slsi.protocol.sealed.bracket import bracket
from slsi.protocol.sealed.gates import SealedEngine
from slsi.protocol.sealed.products import Block, Public

_COMPARISONS_AT_ONCE = 5 << 18
_MOST_QUERIES = 256


def queries_at_once(slots: int, top: int) -> int:
    """How many queries share their rounds: enough to be quick, few enough to bound memory."""
    comparisons = max(1, bracket(slots, top).comparisons)
    return max(1, min(_MOST_QUERIES, _COMPARISONS_AT_ONCE // comparisons))


def answer(
    engine: SealedEngine,
    family: SealedFamily,
    products: Longs,
    labels: Bytes,
    top: int,
    threshold: float,
    with_scores: bool,
) -> Answer:
    """This server's share of the answer, from its (slots, queries) noisy products."""
    slots, queries = products.shape
    if len(labels) < slots:
        raise ValueError(f"{slots} slots have only {len(labels)} labels")
    if not slots:
        return Answer(np.empty((queries, 0, 0), np.uint8), np.empty((queries, 0), np.uint32))
    plan = bracket(slots, top)
    order = ranking.deal(engine, plan)
    entries = ranking.best(engine, family, plan, engine.round_exactly(products)[order])
    least = family.least(threshold)
    return answers.look_up(engine, family, entries.T.copy(), least, labels, order, with_scores)


def recover(engine: SealedEngine, public: Public, block: Block) -> Words:
    """New shares of the records in a block's live slots, so that they can move to another.

    The helper's rows less the index server's pads are 2**40 times the records, and an error.
    """
    if engine.leads:
        return engine.round_exactly(-public.pads(block.secret)[block.live])
    return engine.round_exactly(block.rows[block.live, : public.columns])
