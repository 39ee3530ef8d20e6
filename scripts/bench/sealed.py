"""Sealed search by cosine, timed at the client, through real servers with TLS and a durable store.

The records are random directions, made a piece at a time, so the database may exceed memory. Every
timed answer is checked against exact search in floats.
"""

import statistics
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from slsi.clients import Client
from slsi.proto.wire.cost import Cost
from slsi.protocol.errors import InputError, SlsiError
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Floats
from slsi.protocol.sealed.bracket import MOST_TOP
from slsi.scripts.bench import machine
from slsi.scripts.bench.running import CALL_SECONDS, check_link, run_peer, shaped, timed
from slsi.scripts.common.space import check_temporary_space
from slsi.scripts.common.watching import stage
from slsi.servers import LocalCluster

SINGLE_QUERIES = 3
NEAR_TIE = 0.002
"""Records whose cosines differ by less may change places, since the servers round them."""
_LEAST_RIGHT = 0.8
_NUMBERS_AT_ONCE = 1 << 22
_QUERIES_AT_ONCE = 64


@dataclass(frozen=True)
class Database:
    dim: int
    seed: int

    def pieces(self, start: int, stop: int) -> Iterator[tuple[int, Floats]]:
        """The records from `start` to `stop`, each piece with its first row. Always the same."""
        step = min(_NUMBERS_AT_ONCE // self.dim, _NUMBERS_AT_ONCE // _QUERIES_AT_ONCE)
        for first in range(start - start % step, stop, step):
            skipped = max(0, start - first)
            yield first + skipped, self._draw(1 + first, min(step, stop - first))[skipped:]

    def queries(self, count: int) -> Floats:
        return self._draw(0, count)

    def _draw(self, stream: int, rows: int) -> Floats:
        vectors = np.random.default_rng([self.seed, stream]).normal(size=(rows, self.dim))
        return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


class Checked(NamedTuple):
    recall: float
    clear_seconds: float
    """What the exact search took."""


def run(
    records: int,
    dim: int,
    top: int,
    queries: int,
    repeats: int,
    peers: Sequence[str] = (),
    link: str | None = None,
    seed: int = 0,
    ot: str = "softspoken",
) -> dict[str, Any]:
    """`link` names a preset for the link between the servers."""
    check_link(link, peers)
    if top > MOST_TOP:
        raise InputError(f"sealed search gives up to {MOST_TOP:,} results; lower --top")
    parameters = Parameters.choose(sealed=True, dim=dim, threshold=-1, ot=ot)
    check_temporary_space(parameters, records)
    result = {"records": records, "dim": dim, "top": top, "queries": queries, "link": link}
    described, peer_runs = machine.describe(), [_peer(command) for command in peers]
    database = Database(dim, seed)
    with (
        LocalCluster(parameters) as cluster,
        shaped(cluster, link),
        Client(cluster.profile, timeout=CALL_SECONDS) as client,
    ):
        pids = {name: server.pid or 0 for name, server in cluster.status().servers.items()}
        grown = _grow(client, database, records, top)
        ours = _ask(client, database, records, top, queries, repeats, list(pids.values()))
        peaks = {name: machine.peak_bytes(pid) for name, pid in pids.items()}
    return {
        **result,
        **ours,
        **grown,
        **_compare(ours, peer_runs),
        "peak_bytes": peaks,
        "client_peak_bytes": machine.peak_bytes(),
        "peers": peer_runs,
        "machine": described,
    }


def _grow(client: Client, database: Database, records: int, top: int) -> dict[str, Any]:
    """Enrol, and stop for single queries at a quarter, a half and all of the records."""
    stored, seconds, growth, cost = 0, 0.0, [], Cost()
    client.query(database.queries(1), top)  # waits for the servers to have met
    with stage("enrolling", records) as advance:
        for size in sorted({-(-records // part) for part in (4, 2, 1)}):
            client.cost = cost
            for first, piece in database.pieces(stored, size):
                ids = range(first, first + len(piece))
                seconds += timed(partial(client.enroll, piece, ids, progress=advance))
            stored, client.cost = size, Cost()
            growth.append({"records": size, "seconds": _single(client, database, size, top)})
    return {
        "single_query_seconds": growth[-1]["seconds"],
        "single_query_bytes": client.cost.bytes_per_record,
        "rounds_per_query": client.cost.rounds / SINGLE_QUERIES,
        "growth": growth,
        "enrolled_per_s": records / seconds,
        "bytes_per_enrolled": cost.bytes_per_record,
    }


def _single(client: Client, database: Database, records: int, top: int) -> float:
    asked, times, found = database.queries(SINGLE_QUERIES), [], []
    for query in asked:
        start = time.perf_counter()
        found += client.query(query[None], top)
        times.append(time.perf_counter() - start)
    check(database, records, asked, top, found)
    return statistics.median(times)


def _ask(
    client: Client,
    database: Database,
    records: int,
    top: int,
    queries: int,
    repeats: int,
    pids: list[int],
) -> dict[str, Any]:
    asked, times, found = database.queries(repeats * queries), [], []
    client.cost, cpu = Cost(), -sum(map(machine.cpu_seconds, pids))
    with stage("searching", len(asked)) as advance:
        for batch in np.split(asked, repeats):
            start = time.perf_counter()
            found += client.query(batch, top, progress=advance)
            times.append(time.perf_counter() - start)
    cpu += sum(map(machine.cpu_seconds, pids))
    checked = check(database, records, asked, top, found)
    return {
        "pairs_per_s": queries * records / statistics.median(times),
        "bytes_per_pair": client.cost.bytes_per_record / records,
        "cpu_seconds_per_pair": cpu / (len(asked) * records),
        "recall": checked.recall,
        "clear_pairs_per_s": len(asked) * records / checked.clear_seconds,
        "cost": client.cost.as_json(),
    }


def check(
    database: Database, records: int, asked: Floats, top: int, found: list[list[str]]
) -> Checked:
    """Raises if a query's best is missing, or many of the rest, near ties aside."""
    top = min(top, records)
    rows = np.full((len(asked), top), -1)
    for own, ids in zip(rows, found, strict=True):
        distinct = list(dict.fromkeys(ids))
        own[: len(distinct)] = distinct
    theirs, best, seconds = np.full(rows.shape, -np.inf), np.full(rows.shape, -np.inf), 0.0
    for first, piece in database.pieces(0, records):
        for at in range(0, len(asked), _QUERIES_AT_ONCE):
            some, start = slice(at, at + _QUERIES_AT_ONCE), time.perf_counter()
            scores = asked[some] @ piece.T
            best[some] = np.partition(np.hstack([best[some], scores]), -top)[:, -top:]
            seconds += time.perf_counter() - start
            query, rank = np.nonzero((first <= rows[some]) & (rows[some] < first + len(piece)))
            theirs[some][query, rank] = scores[query, rows[some][query, rank] - first]
    last = best.min(axis=1, keepdims=True)
    recall = float(np.mean(theirs >= last))
    best_missed = (theirs[:, 0] < best.max(axis=1) - NEAR_TIE).any()
    if best_missed or np.mean(theirs >= last - NEAR_TIE) < _LEAST_RIGHT:
        raise SlsiError(f"the sealed answers differ from exact search, at a recall of {recall:.3f}")
    return Checked(recall, seconds)


def _peer(command: str) -> dict[str, Any]:
    """Its items must be pairs of query and record, which it says with `"job": "scan"`."""
    peer = run_peer(command)
    if peer.report.get("job") != "scan" or not peer.items_per_second > 0:
        raise InputError(
            f'the peer {command!r} must report pairs a second, with "job": "scan"; '
            "give it --job scan"
        )
    return {
        "command": command,
        "queries": peer.batch,
        "records": peer.report.get("records"),
        "pairs_per_s": peer.items_per_second,
        "bytes_per_pair": peer.report.get("bytes_per_item_mean"),
    }


def _compare(ours: dict[str, Any], peers: list[dict[str, Any]]) -> dict[str, Any]:
    if not peers:
        versus = "exact search in floats with no secrecy, by numpy"
        return {"speedup": ours["pairs_per_s"] / ours["clear_pairs_per_s"], "versus": versus}
    peer = max(peers, key=lambda peer: peer["pairs_per_s"])
    return {"speedup": ours["pairs_per_s"] / peer["pairs_per_s"], "versus": peer["command"]}
