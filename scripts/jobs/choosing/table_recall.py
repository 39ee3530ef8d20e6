"""The recall of sealed tables at the size that a user expects, in the clear.

A slot holds one row, so recall falls as a file grows or crowds, and a batch loses more as it fills
the slots. So this measures on as much of the file as it can, with a batch of the expected
proportion held out. Past that size it extrapolates, by thinning: a meeting of a pair in a table
survives the longer keys of a larger file, and the further rows near its query, each by chance.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from slsi.clients.tables.encoding import EncodedFile, encoder_for
from slsi.clients.tables.meetings import Arrangement, EqualQueries
from slsi.protocol.families.tables import TableFields, TablesFamily
from slsi.protocol.keys import Key
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Floats
from slsi.protocol.records.measures import Records
from slsi.protocol.tables.slots import EMPTY, RowNumbers
from slsi.scripts.common.experiment import search_quality, take
from slsi.scripts.jobs.choosing.workload import Workload
from slsi.scripts.trials.asking import TOP

TABLE_KINDS = ("tables", "lookups")
"""A batch, and look-ups."""
_NEAR_GROWTH = 1.5
"""Up to this growth, a figure counts as measured."""
_LEAST_HELD_OUT, _MOST_MARKED, _MOST_BATCHES = 300, 1000, 8
_LEAST_ANSWERED = 10
"""With fewer queries that have a neighbour, the owner's forecast is the better figure."""
_EXPONENTS = {"fields": 0.1, "vectors": 0.15, "sets": 0.15}
"""A lone pair's meetings fall as this power of the file's size: LSH's rho for close pairs."""
_SUREST = 0.999


@dataclass(frozen=True)
class TableRecall:
    utility: dict[str, Any]
    """`recall` and `recall_at_10` at the expected size, and `precision` as measured."""
    records: int
    """How many were stored in the measurement."""
    tables: int
    """How many tables those got."""
    extrapolated: bool
    fall: float
    """How much of `recall` the extrapolation took off."""
    forecast: bool
    """Whether it is the owner's forecast, from altered copies, for want of true pairs."""
    error: float = 0.0
    """The standard error of `recall`, over the queries."""


class _Answer(NamedTuple):
    rows: RowNumbers
    """Best first."""
    meetings: NDArray[np.int64]


def table_recalls(
    parameters: Parameters, records: Records, workload: Workload, seed: int
) -> dict[str, TableRecall]:
    """For each of `TABLE_KINDS`, on these records or on as many of them as are expected."""
    family, rng = cast(TablesFamily, parameters.family), np.random.default_rng([seed, 6])
    proportion = min(1, workload.queries / workload.records)  # a larger batch takes more passes
    held = round(min(len(records) / (1 + proportion), workload.records) * proportion)
    held = max(held, min(_LEAST_HELD_OUT, len(records) // 6))
    if isinstance(family, TableFields):  # no measure says which rows are the same person
        held = 0
    order, secret = rng.permutation(len(records)), Key.generate(1, rng.bytes)
    queries, stored = take(records, order[:held]), take(records, order[held:][: workload.records])
    file = encoder_for(family).encode_file(lambda: [stored], parameters, secret)
    growth, marked = workload.records / len(stored), queries[:_MOST_MARKED]
    kept = growth ** -_EXPONENTS[family.measure.kind]
    facts = len(stored), file.tables, growth > _NEAR_GROWTH
    near = np.zeros((0, 0), np.bool_)
    if held:
        near = family.measure.reaches(family.measure.between(marked, stored), parameters.threshold)
    if near.any(axis=1).sum() < _LEAST_ANSWERED:
        measured = min(file.predicted_recall, _SUREST)
        recall = -math.expm1(kept * math.log1p(-measured))  # the meetings are Poisson
        utility = {"recall": recall, "recall_at_10": recall, "precision": None}
        return dict.fromkeys(TABLE_KINDS, TableRecall(utility, *facts, measured - recall, True))

    def grown(answers: list[_Answer]) -> TableRecall:
        found = search_quality(parameters, stored, marked, [answer.rows for answer in answers])
        now, then = _thinned(near, answers, 1, 1), _thinned(near, answers, growth, kept)
        recall, early = _fraction(then), _fraction(then.clip(max=TOP))
        early = min(1, early / max(_fraction(now.clip(max=TOP)), 1e-9))
        at_ten = cast(float, found["recall_at_10"]) * early
        utility = {"recall": recall, "recall_at_10": at_ten, "precision": found["precision"]}
        error = float(np.linalg.norm(then @ [1, -recall]) / then[:, 1].sum())
        return TableRecall(utility, *facts, max(0, _fraction(now) - recall), False, error)

    search = _ClearSearch(parameters, file, secret)
    size = max(round(proportion * len(stored)), -(-held // _MOST_BATCHES))
    batches = (search(queries[at : at + size], lookup=False) for at in range(0, len(marked), size))
    return {
        "tables": grown([answer for batch in batches for answer in batch][: len(marked)]),
        "lookups": grown(search(marked, lookup=True)),
    }


def _fraction(counts: Floats) -> float:
    return float(counts[:, 0].sum() / counts[:, 1].sum())


def _thinned(near: NDArray[np.bool_], answers: list[_Answer], growth: float, kept: float) -> Floats:
    """For each query, the neighbours that it would find in the grown file, and those it would have.

    A query's first neighbour may be its counterpart. The others are a crowd, which grows.
    """
    counts = np.zeros((len(answers), 2))
    for query, (own, (rows, meetings)) in enumerate(zip(near, answers, strict=True)):
        if neighbours := int(own.sum()):
            rivals = max(neighbours, len(rows))
            survives = min(kept, rivals / (1 + (rivals - 1) * growth))
            found = np.sum(1 - (1 - survives) ** meetings[own[rows]]) / neighbours
            counts[query] = np.array([found, 1]) * (1 + (neighbours - 1) * growth)
    return counts


class _ClearSearch:
    """Each query's results, in a client's order: by score if it is released, else by meetings."""

    def __init__(self, parameters: Parameters, file: EncodedFile, secret: Key) -> None:
        self._parameters, self._file = parameters, file
        self._arrangement = Arrangement.of(file, secret)
        self._slots = np.concatenate(list(self._arrangement.stored(file.keys)))

    def __call__(self, queries: Records, lookup: bool) -> list[_Answer]:
        parameters, file, arranged = self._parameters, self._file, self._arrangement
        family = cast(TablesFamily, parameters.family)
        encoder, least = encoder_for(family), family.least(parameters.threshold, parameters.recall)
        asked = encoder.encode_queries(lambda: [queries], parameters, arranged.secret, file.plan)
        kinds, met = EqualQueries(asked.codes).kinds, []
        for asking, first, named in (arranged.lookups if lookup else arranged.batch)(asked):
            full = np.flatnonzero(asking != EMPTY)
            rows = self._slots[(first + full) % len(self._slots) if named is None else named[full]]
            asking, rows = asking[full][rows != EMPTY], rows[rows != EMPTY]
            scores = file.rows.scores(rows, asked.codes[asking])
            met.append(np.stack([kinds[asking], rows, scores])[:, scores >= least])
        (whose, rows, scores), times = np.unique(np.hstack(met), axis=1, return_counts=True)
        if lookup:  # equal queries each met the same slots
            times = -(-times // np.bincount(kinds)[whose])
        order = np.lexsort((-(scores if parameters.release_scores else times), whose))
        by_kind = np.split(order, np.searchsorted(whose, np.arange(1, len(kinds))))
        return [_Answer(rows[by_kind[kind]], times[by_kind[kind]]) for kind in kinds]
