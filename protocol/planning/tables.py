"""How many LSH tables a search needs, what they cost, and whether a scan is cheaper.

A table files each code under `key_bits` of its bits, drawn without replacement and independently
of the other tables. A query probes each bucket whose key differs from its own in at most `flips`
bits. For a pair at Hamming distance d, the number of differing bits in a key is hypergeometric,
and the tables succeed independently *given d*. They are not independent overall, because a pair
that happens to be far is hard for all of them at once. So the miss rate is raised to the number
of tables first, and averaged over d second; the other order promises more than the tables give.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.errors import InputError

Law = NDArray[np.float64]
"""The probability of each Hamming distance from 0 to the number of bits."""

MAX_TABLES = 256
MAX_KEY_BITS = 28
MAX_FLIPS = 3
ENTRY_BYTES = 4
MEMORY_CAP = 5 << 30
"""The default. It leaves ten million records, with their ids, within 8 GB."""

# The cost model, in nanoseconds on one core. A scan streams through the cache, while a probe
# costs one cache miss and a candidate up to two.
_SCAN_ROW = 0.4
_SCAN_WORD = 0.3
_KEY_BIT = 2.0
_PROBE = 13.0
_CANDIDATE = 16.0
_CANDIDATE_WORD = 1.5

# The model is rough, so tables must promise this share of the scan's time, or less.
_WORTHWHILE_SHARE = 0.6
# A query that meets crowded buckets is scanned after all. This bounds what its probes wasted.
_WASTED_SHARE = 0.15
# Layouts within this many nanoseconds of the fastest count as equally fast, and the smallest of
# them is taken: the last microseconds cost several times the memory and the time to build.
_NEAR_TIE = 15_000


@dataclass(frozen=True)
class Goal:
    """What a search must find.

    A pair at the threshold agrees on each of `bits` bits with chance `agreement`. If it lies
    within `radius` (inclusive), it must be found with chance `recall`.
    """

    bits: int
    radius: int
    agreement: float
    recall: float

    def __post_init__(self) -> None:
        if self.bits < 1:
            raise InputError(f"a code needs at least one bit, not {self.bits}")
        if not 0 <= self.radius <= self.bits:
            raise InputError(f"the radius must be from 0 to {self.bits}, not {self.radius}")
        if not 0 <= self.agreement <= 1:
            raise InputError(f"the agreement must be from 0 to 1, not {self.agreement}")
        if not 0 < self.recall <= 1:
            raise InputError(f"the recall must be above 0 and at most 1, not {self.recall}")


@dataclass(frozen=True)
class Layout:
    """The shape of a set of tables."""

    tables: int
    key_bits: int
    flips: int

    @property
    def probes(self) -> int:
        """The buckets that one query visits, in all tables together."""
        return self.tables * sum(math.comb(self.key_bits, n) for n in range(self.flips + 1))

    def memory(self, records: int) -> int:
        """Bytes: each table has an entry for each record and for each bucket boundary."""
        return ENTRY_BYTES * self.tables * (records + (1 << self.key_bits) + 1)


@dataclass(frozen=True)
class Plan:
    """A layout, and what is predicted for one query on it."""

    layout: Layout
    recall: float
    candidates: float
    cost: float


def distance_law(bits: int, agreement: float, radius: int | None = None) -> Law:
    """The binomial law of a pair's distance, given that it is at most `radius`."""
    farthest = bits if radius is None else radius
    law = np.zeros(bits + 1)
    if agreement in (0, 1):
        law[0 if agreement else farthest] = 1
        return law
    # In logarithms, because all the mass within the radius can be too small for a float.
    logs = np.array(
        [
            d * math.log((1 - agreement) / agreement)
            - math.lgamma(d + 1)
            - math.lgamma(bits - d + 1)
            for d in range(farthest + 1)
        ]
    )
    law[: farthest + 1] = np.exp(logs - logs.max())
    law /= law.sum()
    return law


def miss_chance(bits: int, key_bits: int, flips: int) -> NDArray[np.float64]:
    """For each distance, the chance that more than `flips` of one table's key bits differ."""
    distance = np.arange(bits + 1)
    # differing[n] is the chance that n of the bits drawn so far differ.
    differing = np.zeros((flips + 1, bits + 1))
    differing[0] = 1
    so_far = np.arange(flips + 1)[:, None]
    missed = np.zeros(bits + 1)
    for drawn in range(key_bits):
        moving = differing * np.clip((distance - so_far) / (bits - drawn), 0, 1)
        differing -= moving
        differing[1:] += moving[:-1]
        missed += moving[-1]
    return np.minimum(missed, 1)


def recall_of(goal: Goal, layout: Layout) -> float:
    """The chance, over the pair and the sampled bits, that some table finds the goal's pair."""
    missed = miss_chance(goal.bits, layout.key_bits, layout.flips) ** layout.tables
    return 1 - float(distance_law(goal.bits, goal.agreement, goal.radius) @ missed)


def scan_cost(bits: int, records: int) -> float:
    """The modelled time to compare one query with every record."""
    return records * (_SCAN_ROW + _SCAN_WORD * _words(bits))


def probe_cost(layout: Layout) -> float:
    """The modelled time to find one query's buckets."""
    return _KEY_BIT * layout.tables * layout.key_bits + _PROBE * layout.probes


def candidate_cost(bits: int) -> float:
    """The modelled time to fetch one record from a bucket and compare it with the query."""
    return _CANDIDATE + _CANDIDATE_WORD * _words(bits)


def candidate_limit(bits: int, records: int) -> int:
    """The number of candidates past which a query should be scanned after all."""
    return int(scan_cost(bits, records) / candidate_cost(bits))


def plan_search(
    goal: Goal,
    records: int,
    memory_cap: int,
    background: Law | None = None,
    *,
    must_beat_scan: bool = True,
) -> Plan | None:
    """Tables that meet the goal within `memory_cap` bytes, or None if a scan is better.

    `background` is the law of the distance between two records picked at random, which fixes how
    full the probed buckets are. The default is that of uniform codes.
    """
    if background is None:
        background = distance_law(goal.bits, 0.5)
    plans = [
        plan
        for plan in _plans(goal, records, background)
        if plan.layout.memory(records) <= memory_cap
        and (not must_beat_scan or _beats_scan(plan, scan_cost(goal.bits, records)))
    ]
    if not plans:
        return None
    fast_enough = _NEAR_TIE + min(plan.cost for plan in plans)
    return min(
        (plan for plan in plans if plan.cost <= fast_enough),
        key=lambda plan: plan.layout.memory(records),
    )


def _plans(goal: Goal, records: int, background: Law) -> Iterator[Plan]:
    """For each key length and number of flips, the fewest tables that reach the recall."""
    neighbour = distance_law(goal.bits, goal.agreement, goal.radius)
    # Longer keys would only add empty buckets: these already give two to four for each record.
    longest = min(goal.bits, MAX_KEY_BITS, records.bit_length() + 1)
    for key_bits in range(1, longest + 1):
        for flips in range(min(MAX_FLIPS, key_bits - 1) + 1):
            one_misses = miss_chance(goal.bits, key_bits, flips)
            all_miss = neighbour.copy()
            for tables in range(1, MAX_TABLES + 1):
                all_miss *= one_misses
                missed = float(all_miss.sum())
                if missed <= 1 - goal.recall:
                    layout = Layout(tables, key_bits, flips)
                    candidates = records * tables * float(background @ (1 - one_misses))
                    cost = probe_cost(layout) + candidates * candidate_cost(goal.bits)
                    yield Plan(layout, 1 - missed, candidates, cost)
                    break


def _beats_scan(plan: Plan, scan: float) -> bool:
    return plan.cost <= _WORTHWHILE_SHARE * scan and probe_cost(plan.layout) <= _WASTED_SHARE * scan


def _words(bits: int) -> int:
    return -(-bits // 64)
