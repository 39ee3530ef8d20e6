"""Sealed tables, timed at the client, through real servers with TLS and a durable store.

A batch of random rows of fields, each with a typo, meets the file that it was copied from, with
each method of OT. Look-ups ask for neighbours planted among random directions, which are made a
piece at a time. A sealed scan of the same directions is the yardstick.
"""

import statistics
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np

from slsi.clients import Client
from slsi.proto.wire.cost import Cost
from slsi.protocol.errors import InputError, SlsiError
from slsi.protocol.ot.methods import METHODS
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Floats
from slsi.protocol.tables.placement import FEWEST_TABLES
from slsi.scripts.bench import machine
from slsi.scripts.bench.running import CALL_SECONDS, check_link, shaped, timed
from slsi.scripts.bench.sealed import SINGLE_QUERIES, Database
from slsi.scripts.common.space import check_temporary_space
from slsi.scripts.common.watching import stage, warn
from slsi.servers import LocalCluster

PLANTED_COSINE = 0.95
_PLANTED = 1000
_LETTERS = 8
_LEAST_OF_FORECAST = 0.8
"""A run that finds less than this fraction of its forecast is wrong, and its times mean nothing."""


def run(
    rows: int,
    fields: int,
    records: Sequence[int],
    dim: int,
    lookups: int,
    scan_records: int | None = None,
    link: str | None = None,
    seed: int = 0,
    ot: str = "softspoken",
) -> dict[str, Any]:
    """`records` are the sizes of the look-ups' databases. The figures on top are those of `ot`."""
    check_link(link, ())
    sizes, described = sorted(set(records)), machine.describe()
    if not sizes or sizes[0] < 1:
        raise InputError("--records is the size of a database, and so at least 1")
    scanned, database = scan_records or sizes[-1], Database(dim, seed)
    for_rows = Parameters.choose(tables=True, fields=fields, table_count=FEWEST_TABLES)
    for_lookups = Parameters.choose(tables=True, dim=dim, allow_lookups=True, ot=ot)
    for_scan = Parameters.choose(sealed=True, dim=dim, ot=ot)
    for parameters, count in ((for_rows, rows), (for_lookups, sum(sizes)), (for_scan, scanned)):
        check_temporary_space(parameters, count)

    batches = {name: _batch(for_rows.replace(ot=name), rows, link, seed) for name in METHODS}
    by_size = _look_ups(for_lookups, database, sizes, lookups, link)
    scan_ms, lookup_ms = _scan(for_scan, database, scanned, link), by_size[-1]["lookup_ms"]
    return {
        "rows": rows,
        "fields": fields,
        "dim": dim,
        "link": link,
        "ot": ot,
        "slots_per_s": batches[ot]["slots_per_s"],
        "bytes_per_row": batches[ot]["bytes_per_row"],
        "batches": batches,
        "lookup_ms": lookup_ms,
        "lookup_growth": lookup_ms / by_size[0]["lookup_ms"],
        "lookups": by_size,
        "scan_ms": scan_ms,
        "speedup": scan_ms / lookup_ms,
        "versus": f"a sealed scan of {scanned:,} records for the single best",
        "client_peak_bytes": machine.peak_bytes(),
        "machine": described,
    }


@contextmanager
def _served(parameters: Parameters, link: str | None) -> Iterator[Client]:
    with (
        LocalCluster(parameters) as cluster,
        shaped(cluster, link),
        Client(cluster.profile, timeout=CALL_SECONDS, warn=warn) as client,
    ):
        yield client


def _batch(parameters: Parameters, rows: int, link: str | None, seed: int) -> dict[str, Any]:
    rng, fields = np.random.default_rng(seed), parameters.flat()["fields"]
    letters = rng.integers(ord("a"), ord("z") + 1, (rows, fields, _LETTERS), np.uint32)
    stored = letters.view(f"U{_LETTERS}")[..., 0].tolist()
    letters[np.arange(rows), rng.integers(fields, size=rows), _LETTERS // 2] = ord("x")
    asked = letters.view(f"U{_LETTERS}")[..., 0].tolist()
    with _served(parameters, link) as client, stage(f"a batch with {parameters.ot}", None):
        client.enroll(stored[:1])
        client.query(stored[:1])  # waits for the servers to have met and loaded their kernels
        client.tables.delete()
        start = time.perf_counter()
        file = client.tables.enroll(lambda: [stored], list(map(str, range(rows))))
        enrolling, client.cost = time.perf_counter() - start, Cost()
        found, cost = client.query(asked), client.cost
    slots = file.slots * file.tables
    return {
        "tables": file.tables,
        "slots_per_s": slots / cost.seconds,
        "rows_per_s": rows / cost.seconds,
        "bytes_per_row": cost.bytes_per_record,
        "enrolled_per_s": rows / enrolling,
        "recall": checked_recall(found, file.predicted_recall),
    }


def _look_ups(
    parameters: Parameters, database: Database, sizes: list[int], count: int, link: str | None
) -> list[dict[str, Any]]:
    """The sizes take turns, so that a busy moment slows them all alike."""
    planted = _planted(database, min(_PLANTED, sizes[0]))
    with ExitStack() as stack:
        clients = [stack.enter_context(_served(parameters, link)) for _ in sizes]
        runs = [_enroll(c, database, size, planted) for c, size in zip(clients, sizes, strict=True)]
        with stage("looking up", None):
            times = [
                [timed(partial(client.query, query[None], lookup=True)) for client in clients]
                for query in planted[np.arange(count) % len(planted)]
            ]
        for own, client, seconds in zip(runs, clients, np.median(times, axis=0), strict=True):
            own["lookup_ms"] = 1000 * float(seconds)
            own["bytes_per_lookup"] = client.cost.bytes_per_record
            own["rounds_per_lookup"] = client.cost.rounds / count
    return runs


def _enroll(client: Client, database: Database, size: int, planted: Floats) -> dict[str, Any]:
    """Enrol, and then ask for all the planted neighbours in one call."""
    ids, start = list(map(str, range(size))), time.perf_counter()
    with stage(f"enrolling {size:,}", None):
        file = client.tables.enroll(lambda: (piece for _, piece in database.pieces(0, size)), ids)
    enrolling = time.perf_counter() - start
    client.query(planted[:1], lookup=True)
    client.cost = Cost()
    found, cost = client.query(planted, lookup=True), client.cost
    client.cost = Cost()
    return {
        "records": size,
        "tables": file.tables,
        "enrolled_per_s": size / enrolling,
        "recall": checked_recall(found, file.predicted_recall),
        "lookups_per_s": len(planted) / cost.seconds,
    }


def _scan(parameters: Parameters, database: Database, size: int, link: str | None) -> float:
    """The milliseconds of one query."""
    planted, times, found = _planted(database, min(SINGLE_QUERIES, size)), [], []
    with _served(parameters, link) as client, stage("enrolling for the scan", size) as advance:
        for first, piece in database.pieces(0, size):
            client.enroll(piece, range(first, first + len(piece)), progress=advance)
        client.query(planted[:1], 1)
        for query in planted:
            start = time.perf_counter()
            found += client.query(query[None], 1)
            times.append(time.perf_counter() - start)
    if not all(found):
        raise SlsiError("the sealed scan missed a planted neighbour")
    return 1000 * statistics.median(times)


def _planted(database: Database, count: int) -> Floats:
    """A neighbour of each of the first records."""
    rows = np.concatenate([piece for _, piece in database.pieces(0, count)])
    aside = database.queries(count)
    aside -= (aside * rows).sum(axis=1, keepdims=True) * rows
    aside /= np.linalg.norm(aside, axis=1, keepdims=True)
    return np.asarray(PLANTED_COSINE * rows + np.sqrt(1 - PLANTED_COSINE**2) * aside)


def checked_recall(found: list[list[str]], forecast: float) -> float:
    """Query i should find the id i."""
    recall = float(np.mean([str(row) in ids for row, ids in enumerate(found)]))
    if recall < _LEAST_OF_FORECAST * forecast:
        raise SlsiError(
            f"sealed tables found {recall:.0%} of the planted neighbours, against a forecast of "
            f"{forecast:.0%}"
        )
    return recall
