"""Stored records, and shares of their inner products with a query, under ring-LWE.

Each server is the keeper of a secret s for a block of 4,096 slots, and the holder of what its peer
masked under the peer's. With public polynomials a_0 ... a_d, a holder has

    b_0 = a_0 * s + e        b_j[i] = (a_j * s)[i] + e + 2**40 * x_j    for the record x in slot i

For its share q of a query it sends U = sum(q_j * a_j) + r * a_0 + e', with a new ternary r. Then

    sum(q_j * b_j) + r * b_0    at the holder, and    -U * s    at the keeper

add up to 2**40 * <q, x> and noise in every slot. Both directions together cover both shares of q.

Secrecy rests on each pad (a_j * s)[i] being sent once. An `OpenBlock` is the only thing that sends
pads, it lives in memory alone, and it never goes back.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.errors import ProtocolError
from slsi.protocol.families.sealed import SCORE_BITS
from slsi.protocol.keys import Key
from slsi.protocol.link import Link
from slsi.protocol.primitives.arrays import Entropy, Words
from slsi.protocol.primitives.jit import kernel
from slsi.protocol.primitives.mixing import Longs
from slsi.protocol.sealed import ring
from slsi.protocol.sealed.ring import DEGREE, Ternary

SLOTS = DEGREE
SHIFT = 64 - SCORE_BITS
Places = NDArray[np.intp]
_COLUMNS_AT_ONCE = 32


class Public:
    """The public polynomials. `key` comes from both servers' commitments, so neither chose them."""

    def __init__(self, key: Key, columns: int) -> None:
        self.columns = columns
        self.first = ring.limbs(key.stream("sealed/a0", 8 * DEGREE).view("<u8"))
        self.rest = key.stream("sealed/a", 8 * DEGREE * columns).view("<u8").reshape(DEGREE, -1)
        """a_j is column j."""

    def pads(self, secret: Ternary) -> Longs:
        """A row for each slot."""
        pads, s = np.empty_like(self.rest), ring.spectrum(secret)
        for start in range(0, self.columns, _COLUMNS_AT_ONCE):
            some = slice(start, start + _COLUMNS_AT_ONCE)
            pads[:, some] = ring.from_limbs(ring.limbs(self.rest[:, some].T.copy()) * s).T
        return pads


class Block(NamedTuple):
    """What one server has of a block, and the slots of it to search."""

    secret: Ternary
    anchor: Longs
    """b_0, under the peer's secret."""
    rows: Longs
    """b, a row for each slot from the first. Words beyond the columns are ignored."""
    live: Places


class OpenBlock:
    """A new block, which both servers open together and fill in order."""

    def __init__(self, link: Link, public: Public, entropy: Entropy) -> None:
        self._link, self._entropy = link, entropy
        self.secret = ring.ternary(entropy)
        masked = ring.from_limbs(public.first * ring.spectrum(self.secret))
        link.send(masked + ring.errors(entropy, DEGREE), "store")
        self._pads = public.pads(self.secret)
        self.anchor = link.receive(np.uint64, (DEGREE,), "store")
        self.used = 0

    def fill(self, first: int, shares: Words) -> Longs:
        """From this server's shares of records, the rows that it holds in slots from `first` on."""
        if not self.used <= first <= SLOTS - len(shares):
            raise ProtocolError(f"slot {first} of this block cannot take {len(shares)} records")
        self.used = first + len(shares)
        scaled = shares.astype(np.uint64) << SHIFT
        pads = self._pads[first : self.used] + ring.errors(self._entropy, *shares.shape)
        self._link.send(pads + scaled, "store")
        return self._link.receive(np.uint64, shares.shape, "store") + scaled


class Probe:
    """A batch of queries, made ready to meet any number of blocks."""

    def __init__(self, link: Link, public: Public, shares: Words, entropy: Entropy) -> None:
        if shares.shape[1] != public.columns:
            raise ValueError(f"the queries have {shares.shape[1]} columns, not {public.columns}")
        spare = 32 - SCORE_BITS
        centred = (shares << spare).view(np.int32) >> spare  # the noise grows with their size
        self._queries = centred.astype(np.int64, order="C").view(np.uint64)
        self._mask = ring.spectrum(ring.ternary(entropy, len(shares)))
        hiding = ring.from_limbs(public.first[:, None] * self._mask)
        hiding += ring.errors(entropy, len(shares), DEGREE)
        mine = hiding.T.copy()
        _add_products(public.rest, np.arange(DEGREE), self._queries, mine)
        link.send(mine.T, "products")
        self._theirs = ring.limbs(link.receive(np.uint64, hiding.shape, "products"))

    def meet(self, blocks: Iterable[Block], slots: int) -> Longs:
        """Noisy shares of 2**40 times each score: a row for each live slot, a column a query."""
        out, done = np.empty((slots, len(self._queries)), np.uint64), 0
        for block in blocks:
            rows, columns = block.rows.shape
            if block.live.max(initial=-1) >= rows or columns < self._queries.shape[1]:
                raise ValueError("a block lacks rows or columns")
            spectra = ring.limbs(block.anchor)[:, None] * self._mask
            spectra -= self._theirs * ring.spectrum(block.secret)
            part = out[done : done + len(block.live)]
            part[:] = ring.from_limbs(spectra).T[block.live]
            _add_products(block.rows, block.live, self._queries, part)
            done += len(part)
        if done != slots:
            raise ValueError(f"the blocks have {done} live slots, not {slots}")
        return out


def noise_deviation(columns: int) -> float:
    """The most that the noise in a score can have, as the scale of a sub-Gaussian tail.

    In each direction it is a sum of independent errors, times query shares under 2**23 and times
    the coefficients of r and s.
    """
    weights = 2 * (columns * 4.0 ** (SCORE_BITS - 1) + 2 * DEGREE)
    return float(np.sqrt(weights * ring.ERROR_COINS / 2))


@kernel
def _add_products(rows: Longs, live: Places, queries: Longs, out: Longs) -> None:
    """out[i, k] += <rows[live[i]], queries[k]>. Two rows by four queries stay in registers."""
    count, columns = queries.shape
    fours = count - count % 4
    for i in range(0, len(live), 2):
        pair = min(i + 1, len(live) - 1)
        x, y = rows[live[i]], rows[live[pair]]
        for k in range(0, fours, 4):
            q0, q1, q2, q3 = queries[k], queries[k + 1], queries[k + 2], queries[k + 3]
            x0 = x1 = x2 = x3 = y0 = y1 = y2 = y3 = np.uint64(0)
            for j in range(columns):
                x0, y0 = x0 + x[j] * q0[j], y0 + y[j] * q0[j]
                x1, y1 = x1 + x[j] * q1[j], y1 + y[j] * q1[j]
                x2, y2 = x2 + x[j] * q2[j], y2 + y[j] * q2[j]
                x3, y3 = x3 + x[j] * q3[j], y3 + y[j] * q3[j]
            for step, (first, second) in enumerate(((x0, y0), (x1, y1), (x2, y2), (x3, y3))):
                out[i, k + step] += first
                if pair > i:
                    out[pair, k + step] += second
        for k in range(fours, count):
            q0, x0, y0 = queries[k], np.uint64(0), np.uint64(0)
            for j in range(columns):
                x0, y0 = x0 + x[j] * q0[j], y0 + y[j] * q0[j]
            out[i, k] += x0
            if pair > i:
                out[pair, k] += y0
