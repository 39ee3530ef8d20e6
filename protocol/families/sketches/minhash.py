"""MinHash (Broder 1997) and b-bit MinHash (Li and König 2010): each slot ranks every item."""

from typing import Literal

import numpy as np
from pydantic import Field

from slsi.protocol.families.base import MAX_BITS
from slsi.protocol.families.sketches.slots import NO_WINNER, SlotFamily, salts
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Words
from slsi.protocol.primitives.jit import kernel
from slsi.protocol.primitives.mixing import Longs, Offsets, mix
from slsi.protocol.records.sets import Sets


class MinHash(SlotFamily):
    def _winners(self, sets: Sets, key: Key) -> Longs:
        factors = salts(key, "factors", self.slots).view("<u4") | np.uint32(1)
        low, high = factors[0::2].copy(), factors[1::2].copy()
        return _least_products(sets.indptr, tokens(sets, key), low, high)


class BBitMinHash(MinHash):
    name: Literal["bbit-minhash"] = "bbit-minhash"


class PlainMinHash(MinHash):
    name: Literal["plain-minhash"] = "plain-minhash"
    bits: int = Field(128 * 32, ge=1, le=MAX_BITS)
    b: Literal[32] = 32


def tokens(sets: Sets, key: Key) -> Longs:
    """A random word for each item; no two items share one."""
    return _tokens(sets.items, salts(key, "items", 1)[0])


@kernel
def _tokens(items: Longs, salt: np.uint64) -> Longs:
    out = np.empty_like(items)
    for i in range(len(items)):
        out[i] = mix(mix(items[i]) ^ salt)  # mixed first, or the salt would only shuffle a range
    return out


@kernel
def _least_products(indptr: Offsets, words: Longs, low: Words, high: Words) -> Longs:
    """The words are random already, so a 32-bit linear form ranks them, and it vectorises well."""
    winners = np.empty((len(indptr) - 1, len(low)), np.uint64)
    for row in range(len(winners)):
        own = words[indptr[row] : indptr[row + 1]]
        # Padding with a repeat changes no minimum, and spares the vector loop a scalar tail.
        size = -(-len(own) // 64) * 64
        lows, highs = np.empty(size, np.uint32), np.empty(size, np.uint32)
        for i in range(len(own)):
            lows[i], highs[i] = own[i], own[i] >> np.uint64(32)
        lows[len(own) :], highs[len(own) :] = lows[0], highs[0]
        for slot in range(len(low)):
            least, first, second = np.uint32(0xFFFFFFFF), low[slot], high[slot]
            for i in range(size):
                least = min(least, np.uint32(lows[i] * first + highs[i] * second))
            winners[row, slot] = least
    return winners


@kernel
def least_permuted(indptr: Offsets, words: Longs, slot_salts: Longs) -> Longs:
    """Slower, but each slot permutes all 64-bit words, so that two items never tie."""
    winners = np.full((len(indptr) - 1, len(slot_salts)), NO_WINNER)
    for row in range(len(winners)):
        least = winners[row]
        for word in words[indptr[row] : indptr[row + 1]]:
            for slot in range(len(slot_salts)):
                least[slot] = min(least[slot], mix(word ^ slot_salts[slot]))
    return winners
