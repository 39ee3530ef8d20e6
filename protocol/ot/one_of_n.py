"""1-of-2**m OT of single bits, from m 1-of-2 OTs (Naor and Pinkas 1999).

Entry j of a table is masked with bit j of m pads: from the i-th OT, the pad that bit i of j
chooses. Every entry but the receiver's has a mask bit from a pad that it lacks, and no pad bit is
used twice. A table is a row of 64-bit words, entry j being bit j % 64 of word j // 64.
"""

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.ot.correlated import OtReceiver, OtSender
from slsi.protocol.primitives.arrays import Bits, Words
from slsi.protocol.primitives.jit import inlined, kernel

Tables = NDArray[np.uint64]

ENTRIES_WITH_BIT = np.array(
    [sum(1 << j for j in range(64) if j >> i & 1) for i in range(6)], np.uint64
)
"""For each i, the entries of a word whose number has bit i set."""


def table_words(index_bits: int) -> int:
    return max(1, (1 << index_bits) // 64)


def offer_tables(ots: OtSender, tables: Tables, index_bits: int, phase: str) -> None:
    """Let the peer read one entry of each table. Spoils `tables`."""
    count, words = tables.shape
    q, swapped = ots.offer_swapped(index_bits * count, phase)
    for i in range(index_bits):
        own = slice(i * count, (i + 1) * count)
        _mask_tables(tables, *ots.pads(q[own], words), swapped[own], i)
    if index_bits < 6:
        tables &= np.uint64((1 << (1 << index_bits)) - 1)
    ots.link.send(tables.astype(_wire_type(index_bits), copy=False), phase)


class Choice:
    """The receiver's half. Making it sends the choices, so that both parties can choose at once."""

    def __init__(self, ots: OtReceiver, index: Words, index_bits: int, phase: str) -> None:
        self._link, self._index, self._index_bits, self._phase = ots.link, index, index_bits, phase
        self._ots = ots
        self._t = ots.choose(split_bits(index, index_bits), phase).reshape(index_bits, -1, 2)

    def read(self) -> Bits:
        """The chosen entry of each table."""
        words = table_words(self._index_bits)
        mask = self._ots.pads(self._t[0], words)
        for t in self._t[1:]:
            mask ^= self._ots.pads(t, words)
        mask ^= self._link.receive(_wire_type(self._index_bits), mask.shape, self._phase)
        return read_entries(mask, self._index)


def _wire_type(index_bits: int) -> type[np.unsignedinteger]:
    return (np.uint8, np.uint16, np.uint32, np.uint64)[min(max(index_bits, 3), 6) - 3]


@kernel
def split_bits(index: Words, count: int) -> Bits:
    """The low `count` bits of each word, lowest first, along a new first axis."""
    if count > 32:
        raise ValueError("a word has 32 bits")
    bits = np.empty((count, len(index)), np.uint8)
    for i in range(count):
        row = bits[i]
        for n in range(len(index)):
            row[n] = index[n] >> i & 1
    return bits


@kernel
def _mask_tables(tables: Tables, zero: Tables, one: Tables, swapped: Bits, bit: int) -> None:
    target, pad0, pad1 = tables.reshape(-1), zero.reshape(-1), one.reshape(-1)
    words = tables.shape[1]
    if words == 1:  # the common case, in a loop that the compiler can vectorise
        entries = ENTRIES_WITH_BIT[bit]
        for n in range(len(target)):
            ones = entries ^ _all(swapped[n])
            target[n] ^= pad0[n] & ~ones | pad1[n] & ones
        return
    for n in range(len(swapped)):
        for w in range(n * words, (n + 1) * words):
            entries = ENTRIES_WITH_BIT[bit] if bit < 6 else _all(w >> (bit - 6) & 1)
            ones = entries ^ _all(swapped[n])
            target[w] ^= pad0[w] & ~ones | pad1[w] & ones


@kernel
def flip_tables(tables: Tables, where: Bits) -> None:
    """Invert every entry of the tables whose bit is set."""
    target, words = tables.reshape(-1), tables.shape[1]
    for w in range(words):
        for n in range(len(where)):
            target[n * words + w] ^= _all(where[n])


@inlined
def _all(bit: int) -> np.uint64:
    return np.uint64(0) - np.uint64(bit)


@kernel
def read_entries(tables: Tables, index: Words) -> Bits:
    entries = np.empty(len(index), np.uint8)
    for n in range(len(index)):
        entries[n] = tables[n, index[n] >> 6] >> np.uint64(index[n] & 63) & np.uint64(1)
    return entries


@kernel
def shift_tables(tables: Tables, shifts: Words) -> Tables:
    """For each table T and each s in its row of `shifts`, the table of j -> T[j ^ s]."""
    count, batch = shifts.shape
    words = tables.shape[1]
    out = np.empty((count * batch, words), np.uint64)
    for n in range(count):
        for b in range(batch):
            shift = shifts[n, b]
            for w in range(words):
                word = tables[n, w ^ (shift >> 6)]
                for i in range(6):
                    ones, by = ENTRIES_WITH_BIT[i], np.uint64((shift >> i & 1) << i)
                    word = (word & ones) >> by | (word & ~ones) << by
                out[n * batch + b, w] = word
    return out
