"""Querying one file: each request leaves padded slots with the helper, and brings back answers."""

import os
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slsi.clients.calls import Calls
from slsi.clients.tables.meetings import EqualQueries, Meeting
from slsi.clients.tables.uploading import Progress
from slsi.proto import limits
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.v1 import tables_pb2
from slsi.proto.wire.files import Shape
from slsi.protocol.errors import ClusterError, ProtocolError
from slsi.protocol.primitives.arrays import Bytes, Words
from slsi.protocol.tables import pads
from slsi.protocol.tables.placement import Table
from slsi.protocol.tables.slots import EMPTY, Scores

_MERGED_AFTER = 1 << 21


class FileGoneError(ClusterError):
    """Its owner replaced or deleted a file during the search."""


class Hits(NamedTuple):
    queries: NDArray[np.int32]
    labels: Bytes
    scores: Scores
    meetings: NDArray[np.int32]
    """In how many slots the pair matched."""

    @classmethod
    def merged(cls, parts: list["Hits"]) -> "Hits":
        """Each query and label once, with its best score, in the order of the queries."""
        queries, labels, scores, meetings = map(np.concatenate, zip(*parts, strict=True))
        words = labels.view("<u8")
        order = np.lexsort((~scores, *words.T, queries))
        queries, words = queries[order], words[order]
        new = np.ones(len(order), bool)
        new[1:] = (queries[1:] != queries[:-1]) | (words[1:] != words[:-1]).any(axis=1)
        firsts = np.flatnonzero(new)
        counts = np.add.reduceat(meetings[order], firsts) if len(firsts) else meetings
        return cls(queries[firsts], labels[order[firsts]], scores[order[firsts]], counts)

    def among_equals(self, codes: Words) -> "Hits":
        equal = EqualQueries(codes)
        once = Hits.merged([self._replace(queries=equal.kinds[self.queries].astype(np.int32))])
        places, queries = equal.spread(once.queries)
        found = once.labels[places], once.scores[places], once.meetings[places]
        return Hits(queries.astype(np.int32), *found)


def compare(
    calls: Calls,
    shape: Shape,
    codes: Words,
    meetings: Iterable[Meeting],
    total: int,
    threshold: float | None,
    progress: Progress | None,
) -> Hits:
    """`total` is the number of slots in the meetings."""
    slots, with_scores = shape.layout.ask(codes), calls.terms.parameters.release_scores

    def ask(where: pb.Where, queries: Table, tickets: list[bytes]) -> tuple[Hits, int]:
        """Every attempt has new pads. `tickets` lets a retry withdraw the last one's half."""
        seed, key, ticket = (os.urandom(n) for n in (*[pads.SEED_BYTES] * 2, limits.TICKET_BYTES))
        half = partial(
            tables_pb2.CompareRequest,
            terms=calls.terms.text,
            ticket=ticket,
            where=where,
            threshold=threshold,
        )
        padded = pads.pad_queries(seed, shape.layout, slots.take(queries)).tobytes()
        offer = half(seed=key, slots=padded, replaces=tickets[-1])
        calls.helper.call("Offer", offer, calls.cost, "query")
        tickets.append(ticket)
        reply = calls.index.call("Compare", half(seed=seed), calls.cost, "query")
        if reply.gone:
            raise FileGoneError("a file was replaced or deleted during the search; run it again")
        calls.book(reply.cost, 0)
        answers = np.frombuffer(reply.answers, np.uint8)
        if len(answers) != len(queries) * shape.layout.answer_bytes(with_scores):
            raise ProtocolError("the index server sent a malformed answer")
        places, labels, scores = pads.open_answers(
            key, answers.reshape(len(queries), -1), with_scores
        )
        full = queries[places] != EMPTY  # a malformed file might answer an empty slot
        ones = np.ones(full.sum(), np.int32)
        return Hits(queries[places[full]], labels[full], scores[full], ones), len(queries)

    def work(request: tuple[pb.Where, Table]) -> tuple[Hits, int]:
        return calls.retried(partial(ask, *request, [b""]))

    parts: list[Hits] = []
    done = unmerged = 0
    count = -(-total // shape.request_slots)
    for hits, size in calls.pipeline(work, _requests(shape, meetings), count):
        parts.append(hits)
        done, unmerged = done + size, unmerged + len(hits.queries)
        if unmerged > max(_MERGED_AFTER, len(parts[0].queries)):  # a pair matches in many tables
            parts, unmerged = [Hits.merged(parts)], 0
        if progress:
            progress(done, total)
    return Hits.merged(parts)


def _requests(shape: Shape, meetings: Iterable[Meeting]) -> Iterator[tuple[pb.Where, Table]]:
    """Large tables are cut up, and small ones travel together. Only the sizes decide how."""
    most, where = shape.request_slots, partial(pb.Where, file=shape.name)
    waiting: list[tuple[int, Table]] = []

    def together() -> tuple[pb.Where, Table]:
        tables, queries = zip(*waiting, strict=True)
        waiting.clear()
        return where(tables=tables, count=shape.slots), np.concatenate(queries)

    for queries, first, named in meetings:
        if named is not None:
            step = max(1, most // shape.tables) * min(most, shape.tables)  # whole queries
            for at in range(0, len(named), step):
                yield where(named=named[at : at + step].tobytes()), queries[at : at + step]
            continue
        for number, own in enumerate(queries.reshape(-1, shape.slots), first // shape.slots):
            table = number % shape.tables
            if shape.slots > most:
                for at in range(0, shape.slots, most):
                    run = own[at : at + most]
                    yield where(tables=[table], start=at, count=len(run)), run
                continue
            waiting.append((table, own))
            if (len(waiting) + 1) * shape.slots > most:
                yield together()
    if waiting:
        yield together()
