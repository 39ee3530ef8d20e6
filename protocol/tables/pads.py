"""The one-time pads of sealed tables. The index server gets a seed, and the helper what it pads.

A seed pads one file or one request, and is never used for another.
"""

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.primitives.aes import BLOCK_BYTES, Prg, block_cipher, raw
from slsi.protocol.primitives.arrays import Bytes
from slsi.protocol.primitives.jit import kernel
from slsi.protocol.primitives.mixing import Longs
from slsi.protocol.tables.slots import Layout, Scores, Slots, as_bytes

SEED_BYTES = BLOCK_BYTES
Half = tuple[NDArray[np.uint64], NDArray[np.uint16] | None]
"""What `SlotEngine.compare` gives one server."""


def stored_pad(seed: bytes, layout: Layout, numbers: Longs) -> Slots:
    """The index server's share of the slots with these numbers, by AES in counter mode."""
    counters = _counters(numbers, layout.stored.itemsize // BLOCK_BYTES)
    out = np.empty(counters.nbytes + BLOCK_BYTES, np.uint8)
    block_cipher(seed)(raw(counters), raw(out))
    return out[: counters.nbytes].view(layout.stored)


def pad_stored(seed: bytes, layout: Layout, first: int, slots: Slots) -> Bytes:
    """The helper's share of consecutive slots."""
    pad = stored_pad(seed, layout, np.arange(first, first + len(slots), dtype=np.uint64))
    share = as_bytes(pad).view("<u2")
    _take_from(as_bytes(slots).view("<u2"), share, layout.xor_bytes // 2)
    return share.view(np.uint8)


def query_pad(seed: bytes, layout: Layout, count: int) -> Slots:
    return Prg(seed).read(count * layout.query.itemsize).view(layout.query)


def pad_queries(seed: bytes, layout: Layout, slots: Slots) -> Bytes:
    return as_bytes(slots) ^ as_bytes(query_pad(seed, layout, len(slots)))


def joined(halves: list[Half]) -> Bytes:
    """One server's half of some answers, a row of bytes for each slot."""
    return np.vstack(
        [
            np.hstack(
                [part.view(np.uint8).reshape(len(part), -1) for part in half if part is not None]
            )
            for half in halves
        ]
    )


def pad_answers(pad: Prg, half: Bytes, with_scores: bool) -> Bytes:
    """The helper's half, under a pad that only it and the client know."""
    return combine(half, pad.read(half.size).reshape(half.shape), with_scores)


def combine(a: Bytes, b: Bytes, with_scores: bool) -> Bytes:
    """Labels by XOR, and scores by addition. Both halves give the padded answers."""
    both = a ^ b
    if with_scores:
        both.view("<u2")[:, -1] = a.view("<u2")[:, -1] + b.view("<u2")[:, -1]
    return both


def open_answers(
    key: bytes, padded: Bytes, with_scores: bool
) -> tuple[NDArray[np.intp], Bytes, Scores]:
    """The places of the slots that matched, their labels, and their scores or zeros."""
    pad = Prg(key).read(padded.size).reshape(padded.shape)
    width = padded.shape[1] - 2 * with_scores
    places = np.flatnonzero(padded[:, 0] != pad[:, 0])  # no label starts with a zero
    padded, pad = padded[places], pad[places]
    scores = np.zeros(len(places), np.int16)
    if with_scores:
        scores = (padded.view("<i2") - pad.view("<i2"))[:, -1]
    return places, padded[:, :width] ^ pad[:, :width], scores


@kernel
def _counters(numbers: Longs, blocks: int) -> Longs:
    counters = np.empty((len(numbers), blocks, 2), np.uint64)
    for n in range(len(numbers)):
        for block in range(blocks):
            counters[n, block, 0], counters[n, block, 1] = numbers[n], block
    return counters


@kernel
def _take_from(slots: NDArray[np.uint16], pad: NDArray[np.uint16], xored: int) -> None:
    """Turns the pad into the other share: by XOR in the first columns, then by subtraction."""
    for n in range(len(slots)):
        clear, own = slots[n], pad[n]
        for i in range(len(own)):
            own[i] = clear[i] ^ own[i] if i < xored else clear[i] - own[i]
