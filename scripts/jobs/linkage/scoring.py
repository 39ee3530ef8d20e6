"""Scores from the two servers: through sealed tables, or by a sealed scan of every pair."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from slsi.clients import Client
from slsi.clients.reading.fitting.fields import FieldRecords
from slsi.clients.reading.fitting.grams import DIM
from slsi.clients.reading.sources import Table
from slsi.clients.tables.client import Matches
from slsi.clients.tables.encoding import Batches
from slsi.clients.taking import in_rows
from slsi.proto.wire.cost import Cost
from slsi.protocol.errors import ClusterError
from slsi.protocol.families.tables import TableCodes, TablesFamily
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Floats
from slsi.protocol.sealed.bracket import MOST_TOP
from slsi.protocol.tables.placement import is_scanned, least_tables, pass_count, slots_for
from slsi.protocol.tables.slots import RowNumbers
from slsi.scripts.common.forecast import warn_if_long
from slsi.scripts.common.space import check_temporary_space
from slsi.scripts.common.watching import remark, stage, warn
from slsi.scripts.jobs.linkage.cosines import ONE
from slsi.scripts.jobs.linkage.idf import idf_vectors
from slsi.scripts.jobs.linkage.models import COSINE, MatchModel
from slsi.scripts.jobs.linkage.outcome import Scored
from slsi.scripts.jobs.linkage.rows import Columns, in_batches
from slsi.servers import LocalCluster

_CHEAP_PAIRS = 1 << 17
_LONG_SCAN = 1 << 22
"""Pairs of rows of fields."""
_MOST_COSINES = 500_000_000
"""Tables lose loose matches, so text is scanned for as long as that is bearable."""
_TABLES_FLOOR, _TABLES_BITS = 0.5, 1024
_COPIES = 0.8
"""A row whose last candidate has this cosine is asked about again, for more."""


@dataclass(frozen=True)
class Method:
    model: MatchModel
    threshold: float | None = None
    tables: bool | None = None
    """None: where they pay."""
    top: int = 5
    idf: bool = True
    options: dict[str, Any] = field(default_factory=dict)
    """More of `Parameters.choose`."""


@dataclass(frozen=True)
class Compared:
    """What is known of each field of a search."""

    names: Sequence[str]
    weights: Sequence[float]
    must_agree: Sequence[int] = ()


@dataclass(frozen=True)
class Search:
    pairs: Scored
    """A stored record, an asking record, and their score."""
    parameters: Parameters
    cost: Cost
    tables: bool = False
    predicted_recall: float = 1.0
    last_scores: RowNumbers | None = None
    """For each asking record whose candidates were cut short, the last one's score; else 0."""


def search(method: Method, fields: Compared, stored: Columns, asking: Columns | None) -> Search:
    """In a throwaway cluster. Without `asking`, the stored file meets itself."""
    rows = len(stored[0]), len((asking or stored)[0])
    parameters = _parameters(method, fields, rows, asking is None)
    ours, theirs = (records_of(own, method, fields) for own in (stored, asking or stored))
    ids = list(map(str, range(rows[0])))
    check_temporary_space(parameters, rows[0])
    with throwaway_client(parameters, fields.names) as client:
        if not parameters.tables:
            say_how_searched(parameters, rows[0], 1)
            return _scan(client, ours, ids, theirs, rows[1], method.top + (asking is None))
        if asking is None:
            with stage("comparing", rows[0]) as advance:
                matches = client.tables.dedupe(ours, ids, progress=in_rows(advance, ids))
        else:
            with stage("enrolling", rows[0]) as advance:
                client.tables.enroll(ours, ids, progress=in_rows(advance, ids))
            with stage("comparing", rows[1]) as advance:
                answers = client.tables.search(theirs, progress=in_rows(advance, asking[0]))
            if not answers:
                raise ClusterError("the servers no longer hold the file that was just enrolled")
            matches = answers[0]
    found = np.fromiter(map(int, matches.ids), np.int64, len(matches.ids))
    pairs = Scored(found, matches.queries, scores_of(matches, parameters))
    tables = say_how_searched(parameters, rows[0], matches.predicted_recall)
    return Search(pairs, parameters, client.cost, tables, matches.predicted_recall)


def records_of(columns: Columns, method: Method, fields: Compared) -> Batches:
    if method.model is not COSINE:
        return partial(in_batches, columns)
    encode = idf_vectors if method.idf else _plain_vectors
    return lambda: map(_with_direction, encode(columns, fields.weights))


def scores_of(matches: Matches, parameters: Parameters) -> RowNumbers:
    """All are 0 if the cluster releases none."""
    if matches.scores is None:
        return np.zeros(len(matches.ids), np.int64)
    if isinstance(family := parameters.family, TableCodes):
        return np.rint(ONE * family.value(matches.scores)).astype(np.int64)
    return np.asarray(matches.scores, np.int64)


def say_how_searched(parameters: Parameters, stored: int, recall: float) -> bool:
    """Says whether it was in tables."""
    if not isinstance(parameters.family, TablesFamily) or is_scanned(parameters.family, stored):
        remark("search: a sealed scan of every pair, which misses none")
        return False
    is_cosine = isinstance(parameters.family, TableCodes)
    pairs = f"pairs with a cosine from {parameters.threshold:g}" if is_cosine else "true pairs"
    remark(f"search: sealed tables, forecast to find {recall:.1%} of {pairs}")
    if is_cosine and recall < parameters.recall:
        warn(
            f"tables are forecast to miss {1 - recall:.0%} of {pairs}, and more below; "
            "loose text needs the scan (--no-tables, or a cluster made with --sealed)"
        )
    return True


@contextmanager
def throwaway_client(parameters: Parameters, names: Sequence[str]) -> Iterator[Client]:
    with (
        LocalCluster(parameters) as cluster,
        Client(cluster.profile, warn=naming_fields(names)) as client,
    ):
        yield client


def naming_fields(names: Sequence[str]) -> Callable[[str], None]:
    """Gives a client's cautions, with each field's name in the place of its number."""
    named = partial(re.sub, r"\bfield (\d+)", lambda found: repr(names[int(found[1]) - 1]))
    return lambda text: warn(named(text))


def _parameters(
    method: Method, fields: Compared, rows: tuple[int, int], within: bool
) -> Parameters:
    pairs, tables = rows[0] * rows[1], method.tables
    options = {**method.options, "release_scores": True}
    floor = min(method.model.floor, 1 if method.threshold is None else method.threshold)
    if method.model is COSINE:
        if tables or (tables is None and pairs > _MOST_COSINES):
            floor = _TABLES_FLOOR if method.threshold is None else method.threshold
            options |= {"tables": True, "bits": _TABLES_BITS}
        else:
            options.pop("recall", None)  # a scan has it all
        return Parameters.choose(sealed=True, dim=DIM, threshold=floor, **options)
    if tables is None:
        slots = rows[0] if within else slots_for(rows[0])
        tables = pairs > max(
            _CHEAP_PAIRS, least_tables(rows[0]) * slots * pass_count(rows[1], slots)
        )
    elif not tables and pairs > _LONG_SCAN:
        warn(f"--no-tables compares all {pairs:,} pairs, which takes far longer than tables")
    return Parameters.choose(
        tables=True,
        fields=len(fields.names),
        must_agree=tuple(fields.must_agree),
        exhaustive=not tables,
        threshold=floor,
        **options,
    )


def _scan(
    client: Client, ours: Batches, ids: list[str], theirs: Batches, queries: int, top: int
) -> Search:
    warn_if_long(client.parameters, len(ids), queries, top)
    with stage("enrolling", len(ids)) as advance:
        for start, batch in _numbered(ours()):
            client.enroll(batch, ids[start : start + len(batch)], progress=advance)
    parts, last_scores = [], np.zeros(queries, np.int64)
    with stage("querying", queries) as advance:
        for start, batch in _numbered(theirs()):
            answers, most = client.query_scores(batch, top, progress=advance), top
            full = [row for row, own in enumerate(answers) if len(own) == most < len(ids)]
            while most < MOST_TOP and (again := [n for n in full if answers[n][-1][1] >= _COPIES]):
                full, most = sorted(set(full) - set(again)), min(8 * most, MOST_TOP)
                for row, own in zip(again, client.query_scores(batch[again], most), strict=True):
                    answers[row] = own
                full += [row for row in again if len(answers[row]) == most < len(ids)]
            for row in full:
                last_scores[start + row] = _score(answers[row][-1][1])
            found = (
                (int(n), start + row, _score(s)) for row, own in enumerate(answers) for n, s in own
            )
            parts.append(Scored.of(found))
    return Search(Scored.joined(parts), client.parameters, client.cost, last_scores=last_scores)


def _score(cosine: float) -> int:
    return min(round(ONE * cosine), ONE)


def _numbered(batches: Iterable[Any]) -> Iterator[tuple[int, Any]]:
    start = 0
    for batch in batches:
        yield start, batch
        start += len(batch)


def _plain_vectors(columns: Columns, weights: Sequence[float]) -> Iterator[Floats]:
    names = list(map(str, range(len(columns))))
    table = Table("", names, lambda: enumerate(map(list, zip(*columns, strict=True))))
    return map(FieldRecords(table, dict(enumerate(weights)), "vectors", []), table.blocks(1024))


def _with_direction(vectors: Floats) -> Floats:
    """A record with no text in these columns points at random, and so is like no other."""
    empty = ~vectors.any(axis=1)
    vectors[empty] = np.random.default_rng().choice((-1, 1), (int(empty.sum()), DIM))
    return vectors
