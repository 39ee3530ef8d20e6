"""Names fingerprints after the records of a list, from the agreements among them alone."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

from slsi.clients.adversaries.models.matching_annealed import Spectrum, anneal
from slsi.clients.adversaries.models.matching_growth import Matching, grow
from slsi.clients.adversaries.models.matching_soft import Graph, Schedule, align
from slsi.clients.adversaries.space import Rows
from slsi.clients.adversaries.views import Numbers
from slsi.protocol.families.base import Family
from slsi.protocol.primitives.arrays import Codes, Floats, unpack
from slsi.protocol.records.measures import Records

_SCHEDULES = (
    Schedule(24, 5, 0.6, slack=0.7),
    Schedule(12, 2, 0.6, steps=50, last_axes=24),
    Schedule(48, 3, 0.3, steps=40, slack=0),
    Schedule(6, 3, 1, jitter=1, steps=40),
    Schedule(16, 6, 0.3, jitter=1, steps=40, last_axes=32),
    Schedule(24, 2, 1, jitter=1, steps=40, slack=0.5),
)
_WORK = 20_000_000
"""Pairs of a fingerprint and a listed record, over all attempts."""
_ROWS_AT_ONCE, _LEVELS = 500, 1 << 14
_MOST_BITS = 2048
_ENOUGH = 0.7


def predicted_excess(family: Family, records: Records) -> Rows:
    """For each pair of records, twice the agreement that the curve predicts, less one."""
    table = np.empty((len(records), len(records)), np.float32)
    for start in range(0, len(records), _ROWS_AT_ONCE):
        end = start + _ROWS_AT_ONCE
        values = family.measure.between(records[start:end], records[start:])
        low, step = values.min(), max(np.ptp(values), 1e-12) / _LEVELS
        curve = 2 * family.agreement(low + step * np.arange(_LEVELS + 1)) - 1
        table[start:end, start:] = curve[((values - low) / step + 0.5).astype(np.int32)]
        table[end:, start:end] = table[start:end, end:].T
    np.fill_diagonal(table, 1)
    return table


def projected_excess(points: Floats | Rows) -> Rows:
    """As `predicted_excess`, where each bit is the sign of a random projection of these points."""
    unit = np.array(points, np.float32)
    unit /= np.linalg.norm(unit, axis=1, keepdims=True).clip(1e-9)
    table = unit @ unit.T
    np.arcsin(table.clip(-1, 1, out=table), out=table)
    table *= np.float32(2 / np.pi)
    return np.asarray(table)


def match(
    stored: Codes,
    bits: int,
    predicted: Rows,
    known: int,
    rng: Generator,
    pairs: tuple[Numbers, Numbers] | None = None,
) -> Matching:
    """The first `known` fingerprints are those of the first `known` records of `predicted`.

    Attempts go on until one names most records with confidence, or the work is spent. The likeliest
    is kept. The first grows from `pairs`, or else from the known records.
    """
    codes = _signs(stored, bits, rng)
    least, size = min(len(codes), len(predicted)), len(codes) * len(predicted)
    rounds, none = int(np.clip(_WORK // size, 3, 16)), np.empty(0, np.int64)

    def settled(attempts: list[Matching]) -> bool:
        return any(len(attempt.sure) > _ENOUGH * (least - known) for attempt in attempts)

    seeded = pairs or (none, none)
    attempts = [grow(codes, predicted, seeded, known, rounds, rng)] if known or pairs else []
    if settled(attempts):
        return attempts[0]
    observed = np.vstack([part @ codes.T for part in np.array_split(codes, 1 + len(codes) // 1000)])
    if _is_noise(observed, codes.shape[1]):  # seeds can find a graph that faint, and nothing else
        return attempts[0] if attempts else grow(codes, predicted, seeded, known, 1, rng)
    graphs = Graph.of(observed, least, known, rng), Graph.of(predicted, least, known, rng)
    del observed

    def annealed() -> tuple[Numbers, Numbers]:
        ours = Spectrum.of(lambda block: codes @ (codes.T @ block), len(codes), rng)
        theirs = Spectrum.of(lambda block: predicted @ block, len(predicted), rng)
        return anneal(graphs, ours, theirs, known, int(np.clip(12 * _WORK // size, 36, 72)))

    schedules = _SCHEDULES[: max(1, _WORK // size)]
    starts: list[Callable[[], tuple[Numbers, Numbers]]]
    starts = [partial(align, *graphs, schedule, rng) for schedule in schedules]
    starts.insert(1, annealed)
    for start in starts:
        if settled(attempts):
            break
        attempts.append(grow(codes, predicted, start(), known, rounds, rng))
    return max(attempts, key=lambda attempt: attempt.fit)


def _signs(stored: Codes, bits: int, rng: Generator) -> Rows:
    """Unit vectors whose dot products are the excess of agreement. Long codes are folded."""
    signs = 1 - 2 * unpack(stored, bits).astype(np.float32)
    if bits > _MOST_BITS:
        signs *= rng.choice(np.array([-1, 1], np.float32), bits)
        signs = np.add.reduceat(signs, np.arange(_MOST_BITS) * bits // _MOST_BITS, axis=1)
    return np.asarray(signs / np.linalg.norm(signs, axis=1, keepdims=True))


def _is_noise(observed: Rows, bits: int) -> bool:
    """Whether the agreements vary no more than those of random bits, so that no graph shows."""
    pairs = len(observed) * (len(observed) - 1)
    squares = float(np.einsum("ij,ij->i", observed, observed).sum(dtype=np.float64)) - len(observed)
    rows = np.array_split(observed, 1 + len(observed) // 500)
    close = sum(np.count_nonzero(part > 6 / bits**0.5) for part in rows) > len(observed)
    return not close and squares * bits / pairs < 1 + 3 * (4 / pairs) ** 0.5
