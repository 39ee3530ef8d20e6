"""The best few of each query's secret scores, by secret comparisons and swaps.

An entry is one word: an additive share of its score in the low 24 bits, and above them an XOR share
of its place in the deal. Entries that meet at level n differ only in the low n + 1 bits of their
places, so only those bits are swapped.
"""

import numpy as np

from slsi.protocol.families.sealed import SCORE_BITS, SealedFamily
from slsi.protocol.primitives.aes import BLOCK_BYTES, Prg
from slsi.protocol.primitives.arrays import Words
from slsi.protocol.primitives.jit import kernel
from slsi.protocol.primitives.mixing import Longs
from slsi.protocol.sealed.bracket import Bracket, Layer
from slsi.protocol.sealed.gates import AT_ONCE, SCORE_MASK, SealedEngine
from slsi.protocol.sealed.products import Places

COARSE_BITS = 16


def deal(engine: SealedEngine, plan: Bracket) -> Places:
    """A new public order of the slots, to which both servers contribute, if the plan needs one."""
    if not plan.loss:
        return np.arange(plan.slots)
    mine = np.frombuffer(engine.entropy(BLOCK_BYTES), np.uint8)
    engine.link.send(mine, "deal")
    seed = mine ^ engine.link.receive(np.uint8, mine.shape, "deal")
    return _shuffled(Prg(seed.tobytes()).read(8 * plan.slots).view("<u8"))


def best(engine: SealedEngine, family: SealedFamily, plan: Bracket, scores: Words) -> Longs:
    """From (slots, queries) shares of scores, the (top, queries) best entries, best first."""
    queries, public = scores.shape[1], np.uint64(engine.leads)
    places = np.arange(len(scores), dtype=np.uint64)[:, None] << SCORE_BITS
    lists = (scores | places * public)[:, None]
    for number, level in enumerate(plan.levels):
        if len(lists) % 2:  # the last list meets one that loses to all, and reaches no threshold
            nobody = (family.lowest - 1) & int(SCORE_MASK) | len(lists) << number << SCORE_BITS
            lists = np.concatenate([lists, np.full_like(lists[:1], np.uint64(nobody) * public)])
        lists = np.ascontiguousarray(lists).reshape(level.lists, -1, queries)
        dropped = _spare_bits(family) * level.coarse
        for layer in level.layers:
            step = max(1, AT_ONCE // (len(layer) * queries))
            for start in range(0, len(lists), step):
                some = lists[start : start + step]
                gaps = _gaps(some, layer)
                high = gaps.astype(np.uint32) >> np.uint32(dropped)
                worse = engine.take_bit(high, family.score_bits - 1 - dropped)
                _swap(some, layer, engine.select(worse, gaps, number + 1, "swap"))
        lists = lists[:, level.kept]
    return np.asarray(lists[0])


def _spare_bits(family: SealedFamily) -> int:
    """The low bits that a coarse comparison leaves out.

    A squared distance has none to spare: the nearest records differ in its low bits alone.
    """
    return 0 if family.measure.is_distance else max(0, family.score_bits - COARSE_BITS)


@kernel
def _shuffled(words: Longs) -> Places:
    """Fisher and Yates. numpy's own shuffle may differ between the two servers' versions."""
    order = np.arange(len(words))
    for i in range(1, len(words)):
        j = np.intp(words[i] % np.uint64(i + 1))
        order[i], order[j] = order[j], order[i]
    return order


@kernel
def _gaps(lists: Longs, layer: Layer) -> Longs:
    gaps, at = np.empty(len(lists) * len(layer) * lists.shape[2], np.uint64), 0
    for n in range(len(lists)):
        for pair in range(len(layer)):
            for query in range(lists.shape[2]):
                a, b = lists[n, layer[pair, 0], query], lists[n, layer[pair, 1], query]
                gaps[at] = a - b & SCORE_MASK | (a ^ b) & ~SCORE_MASK
                at += 1
    return gaps


@kernel
def _swap(lists: Longs, layer: Layer, moves: Longs) -> None:
    at = 0
    for n in range(len(lists)):
        for pair in range(len(layer)):
            i, j = layer[pair, 0], layer[pair, 1]
            for query in range(lists.shape[2]):
                a, b, move = lists[n, i, query], lists[n, j, query], moves[at]
                lists[n, i, query] = a - move & SCORE_MASK | (a ^ move) & ~SCORE_MASK
                lists[n, j, query] = b + move & SCORE_MASK | (b ^ move) & ~SCORE_MASK
                at += 1
