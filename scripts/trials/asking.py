"""A client's view of a run, on a stand-in for the servers that scans every record in the clear."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from slsi.clients.adversaries.desk import Answer, Desk, Raw
from slsi.clients.adversaries.space import Space
from slsi.clients.adversaries.views import ClientView, Numbers, Oracle
from slsi.protocol.families.sealed import SealedFamily, SealedJaccard
from slsi.protocol.keys import Key
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Bytes, Floats
from slsi.protocol.records.measures import Records
from slsi.scripts.common.experiment import codes_within
from slsi.scripts.trials.hashing import fingerprints

TOP = 10
"""The results that a curious client asks for."""
_AT_ONCE = 256
_Hits = Iterator[tuple[Numbers, NDArray[Any]]]
"""For each query, the rows that match and their scores. Higher is nearer."""


def as_stored(parameters: Parameters, key: Key, rng: Generator, sent: Records | Raw) -> Bytes:
    """What the servers compare: fingerprints, or a sealed cluster's encoded records."""
    family = parameters.family
    if isinstance(sent, Raw):
        return sent.codes
    if isinstance(family, SealedFamily):
        return family.encode(sent, key)
    return fingerprints(family, sent, key, rng.bytes)


class ClearService:
    """It misses nothing, where LSH tables or a sealed ranking of many records can miss a little."""

    def __init__(self, parameters: Parameters, key: Key, stored: Bytes, rng: Generator) -> None:
        self._parameters, self._family = parameters, parameters.family
        self._prepare = partial(as_stored, parameters, key, rng)
        self._stored, self._numbers = stored, np.arange(len(stored))

    def enroll(self, sent: Records | Raw, numbers: Sequence[int]) -> None:
        self._stored = np.concatenate([self._stored, self._prepare(sent)])
        self._numbers = np.concatenate([self._numbers, numbers])

    def delete(self, numbers: Sequence[int]) -> None:
        kept = ~np.isin(self._numbers, numbers)
        self._stored, self._numbers = self._stored[kept], self._numbers[kept]

    def query(self, sent: Records | Raw, top: int, thresholds: Floats | None) -> list[Answer]:
        family, asked, answers = self._family, self._prepare(sent), []
        for start in range(0, len(asked), _AT_ONCE):
            part = slice(start, start + _AT_ONCE)
            if isinstance(family, SealedFamily):
                own = [self._parameters.threshold] if thresholds is None else thresholds[part]
                hits = self._reaching(family, asked[part], np.array([*map(family.least, own)]))
            else:
                hits = self._within(asked[part], self._parameters.hamming_radius)
            for rows, scores in hits:
                best = np.argsort(-scores, kind="stable")[:top]
                answers.append(Answer(self._numbers[rows[best]], self._released(scores[best])))
        return answers

    def _reaching(self, family: SealedFamily, asked: Bytes, least: Numbers) -> _Hits:
        least = np.broadcast_to(least, len(asked))
        if isinstance(family, SealedJaccard):  # the same scores, without unpacking every record
            hits = self._within(asked, (family.bits - int(least.min())) // 2)
            for (rows, nearness), cut in zip(hits, least, strict=True):
                scores = family.bits + 2 * nearness
                yield rows[scores >= cut], scores[scores >= cut]
            return
        for scores, cut in zip(family.scores(asked, self._stored), least, strict=True):
            rows = np.flatnonzero(scores >= cut)
            yield rows, scores[rows]

    def _within(self, asked: Bytes, radius: int) -> _Hits:
        return ((rows, -far) for rows, far in codes_within(self._stored, asked, radius))

    def _released(self, scores: NDArray[Any]) -> Floats | None:
        if not self._parameters.release_scores:
            return None
        if isinstance(self._family, SealedFamily):
            return self._family.value(scores)
        return self._family.similarity(1 + scores / self._family.bits) if len(scores) else scores


def client_view(
    parameters: Parameters,
    space: Space,
    key: Key,
    stored: Bytes,
    budget: int,
    rng: Generator,
    search: Callable[[Records], list[Numbers]] | None = None,
) -> ClientView:
    """`stored` is `as_stored` of the enrolled records. Each view has decoys of its own.

    `search` goes through running servers in place of all this, and then the view has no desk.
    """
    if search:
        return ClientView(parameters, space, rng, Oracle(search, space, budget))
    service = ClearService(parameters, key, stored, rng)

    def ids(records: Records) -> list[Numbers]:
        return [answer.numbers for answer in service.query(records, TOP, None)]

    oracle = Oracle(ids, space, budget)
    desk = Desk(parameters, space, service, oracle, partial(as_stored, parameters, key, rng))
    return ClientView(parameters, space, rng, oracle, desk)
