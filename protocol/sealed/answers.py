"""From secret places to the labels of the results, for the client alone.

Both servers have the table of labels. A secret one-hot vector picks one of its rows, by XORs that
each server does alone, and secret selections pick the label in that row. For an entry below the
threshold the vector is all zeros, so an answer has the same size whatever matched.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.families.sealed import SCORE_BITS, SealedFamily
from slsi.protocol.primitives.aes import BLOCK_BYTES, Prg
from slsi.protocol.primitives.arrays import Bits, Bytes, Words, pack, unpack
from slsi.protocol.primitives.jit import kernel
from slsi.protocol.primitives.mixing import Longs
from slsi.protocol.sealed.gates import SCORE_MASK, SealedEngine
from slsi.protocol.sealed.products import Places

KEY_BYTES = BLOCK_BYTES
_BITS_AT_ONCE = 1 << 23


class Answer(NamedTuple):
    """Best first. Labels are shared by XOR, and scores by sums modulo 2**24."""

    labels: Bytes
    """(queries, top, the longest label's bytes)."""
    scores: Words
    """(queries, top), or (queries, 0) where they are not released."""


def look_up(
    engine: SealedEngine,
    family: SealedFamily,
    entries: Longs,
    least: int,
    labels: Bytes,
    order: Places,
    with_scores: bool,
) -> Answer:
    """Shares of the answer, from (queries, top) entries. Place p has the label of slot order[p]."""
    flat = entries.reshape(-1)
    margins = flat.astype(np.uint32) - np.uint32(least * engine.leads % (1 << 32))
    reached = engine.take_bit(margins, family.score_bits - 1) ^ np.uint8(engine.leads)
    scores = np.empty(0, np.uint64)
    if with_scores:
        scores = engine.select(reached, flat, 0, "answer")
    place_bits = (len(order) - 1).bit_length()
    # A row costs a bit and a column a label, so rows are short.
    column_bits = max(0, place_bits - labels.shape[1].bit_length() - 2) // 2
    places = unpack((flat >> SCORE_BITS)[:, None].view(np.uint8), place_bits).T.copy()
    step = max(
        1, _BITS_AT_ONCE // ((len(order) >> column_bits) + (8 * labels[0].size << column_bits))
    )
    found = []
    for start in range(0, len(flat), step):
        some = slice(start, start + step)
        hot = _one_hot(engine, reached[some], places[column_bits:, some])
        rows = _xor_rows(labels.view(np.uint64), order, 1 << column_bits, hot)
        found.append(_pick(engine, rows.view(np.uint8), places[:column_bits, some]))
    return Answer(
        np.concatenate(found).reshape(*entries.shape, -1),
        scores.astype(np.uint32).reshape(entries.shape if with_scores else (len(entries), 0)),
    )


def hand_over(engine: SealedEngine, share: Answer, pad: Prg | None) -> Answer | None:
    """The helper sends its share under the client's `pad`. The index server adds its own."""
    link = engine.link
    if pad is not None:
        labels, scores = _pads(pad, share)
        link.send(share.labels ^ labels, "answer")
        link.send(share.scores + scores, "answer")
        return None
    labels = share.labels ^ link.receive(np.uint8, share.labels.shape, "answer")
    scores = share.scores + link.receive(np.uint32, share.scores.shape, "answer")
    return Answer(labels, scores & np.uint32(SCORE_MASK))


def unpad(padded: Answer, pad: Prg) -> tuple[Bytes, NDArray[np.int32]]:
    """The client's step: the labels, and the scores as signed 32-bit numbers."""
    labels, scores = _pads(pad, padded)
    spare = 32 - SCORE_BITS
    signed = ((padded.scores - scores) << spare).view(np.int32) >> np.int32(spare)
    return padded.labels ^ labels, signed


def _pads(pad: Prg, like: Answer) -> Answer:
    labels = pad.read(like.labels.size).reshape(like.labels.shape)
    return Answer(labels, pad.read(like.scores.nbytes).view("<u4").reshape(like.scores.shape))


def _one_hot(engine: SealedEngine, start: Bits, number: Bits) -> Bits:
    """`start` in the row that the bits of `number` name, lowest first, and zero in the others."""
    hot = start[None]
    for bit in number:
        moved = engine.and_each(bit, hot)
        hot = np.concatenate([hot ^ moved, moved])
    return np.ascontiguousarray(hot)


def _pick(engine: SealedEngine, rows: Bytes, number: Bits) -> Bytes:
    """Of each row, the part that the bits of `number` name."""
    bits = unpack(rows, 8 * rows.shape[1]).T
    for bit in number[::-1]:
        low, high = np.split(bits, 2)
        bits = low ^ engine.and_each(bit, low ^ high)
    return pack(bits.T)


@kernel
def _xor_rows(labels: Longs, order: Places, columns: int, hot: Bits) -> Longs:
    """For each column of `hot`, the XOR of the rows that it marks, of `columns` labels each."""
    words = labels.shape[1]
    sums = np.zeros((hot.shape[1], columns * words), np.uint64)
    row = np.empty(columns * words, np.uint64)
    for number in range(-(-len(order) // columns)):
        row[:] = 0
        for column, slot in enumerate(order[number * columns : (number + 1) * columns]):
            for w in range(words):
                row[column * words + w] = labels[slot, w]
        for entry in range(len(sums)):
            mask, total = np.uint64(0) - np.uint64(hot[number, entry]), sums[entry]
            for w in range(len(row)):
                total[w] ^= row[w] & mask
    return sums
