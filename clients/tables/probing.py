"""Vectors and sets in sealed tables: all that does not depend on how a record is hashed.

The plan is each table's depth. What is forecast is the fraction found of all pairs of a query and a
stored row that reach the threshold. The queries are taken to be another file like this one. So the
file's own near pairs stand for theirs, and to those come counterparts of a twentieth of the rows:
altered copies, each just at the threshold. A file with no near pairs has only the copies, and
nearer pairs are found more often. The forecast is for look-ups if the cluster allows them, and
otherwise for a batch as large as the file, which loses more; in crowds that figure is up to 0.07
too high, since one file's rivals stand for both sides'. For a file against itself it is the chance
that a copy meets its row, or a duplicate of that row.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal, cast

import numpy as np
from pydantic import Field

from slsi.clients.tables.encoding import Batches, EncodedFile, EncodedQueries, TablePlan, is_scanned
from slsi.protocol.errors import InputError, ProtocolError
from slsi.protocol.families.base import counted_from
from slsi.protocol.families.tables import MOST_TABLES, TableCodes
from slsi.protocol.keys import Key
from slsi.protocol.model import Model
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Bytes, Floats, Words
from slsi.protocol.primitives.mixing import GOLDEN, mix
from slsi.protocol.records.measures import Records
from slsi.protocol.tables.placement import USUAL_MOST_TABLES, SlotHash, least_tables, slots_for
from slsi.protocol.tables.probes import MOST_DEPTH, POOL, ProbeKeys, best_depth
from slsi.protocol.tables.slots import StoredRows
from slsi.protocol.tables.trial_pairs import (
    NO_ROW,
    Rows,
    Search,
    TrialPairs,
    close_codes,
    meeting_chances,
)

_HASHED_AT_ONCE = 2048
_SAMPLE_ROWS = 1 << 15
_SAMPLE_BYTES = 64 << 20
_TRIAL_PAIRS = 4096
_CANDIDATES = 8 * _TRIAL_PAIRS
_COUNTERPARTS = 0.05
"""The fraction of rows that are taken to have a counterpart among the queries."""
_TABLE_MISSES = 0.15
"""Tables are added until they lose this fraction of the allowed misses, which leaves a margin."""
_TOLERANCE = 0.03
"""Of the forecast. A smaller shortfall draws no caution."""


class _Plan(Model):
    version: Literal[1]
    depths: list[Annotated[int, Field(strict=True, ge=1, le=MOST_DEPTH)]] = Field(
        max_length=MOST_TABLES
    )
    """None if the file is scanned."""


class ProbeEncoder(ABC):
    """An `Encoder`, once a kind of record fills in the methods that are abstract."""

    @abstractmethod
    def read(self, records: Records, family: TableCodes) -> Records:
        """The records, checked, in a form that an array of rows indexes."""

    @abstractmethod
    def size(self, records: Records) -> int:
        """In bytes."""

    @abstractmethod
    def join(self, parts: Sequence[Records]) -> Records: ...

    @abstractmethod
    def hash(self, records: Records, secret: Key, bits: int) -> tuple[Words, Bytes]:
        """Each record's code, and its `POOL` probes."""

    @abstractmethod
    def similarities(self, a: Records, b: Records) -> Floats:
        """Exact, of each record with the one beside it."""

    @abstractmethod
    def altered(
        self, records: Records, similarity: float, secret: Key, rng: np.random.Generator
    ) -> Bytes:
        """The probes of a copy of each record that is this similar to it."""

    def encode_queries(
        self, batches: Batches, parameters: Parameters, secret: Key, plan: TablePlan
    ) -> EncodedQueries:
        try:
            depths = _Plan(**plan).depths
        except (InputError, TypeError) as error:
            raise ProtocolError(
                f"the plan of a stored file is malformed ({error!s:.200}); its owner must enrol "
                "it again"
            ) from None
        codes, probes = self._hash_all(batches, cast(TableCodes, parameters.family), secret)
        if not depths:
            return EncodedQueries(codes, None)
        return EncodedQueries(codes, ProbeKeys(probes, secret, depths, True))

    def encode_file(
        self, batches: Batches, parameters: Parameters, secret: Key, within: bool = False
    ) -> EncodedFile:
        family, sample = cast(TableCodes, parameters.family), _Sample(self)
        codes, probes = self._hash_all(batches, family, secret, sample)
        if not len(codes):
            raise InputError("a file in sealed tables needs at least one record")
        rows, least = (
            StoredRows.of_codes(codes),
            family.least(parameters.threshold, parameters.recall),
        )
        reach = float(family.reach_chance(parameters.threshold, least))
        if is_scanned(family, len(codes)):
            return EncodedFile(rows, None, 1, {"version": 1, "depths": []}, reach)

        rng = np.random.default_rng(secret.words("tables/forecast", 4))
        numbers, records = sample.taken()
        copied = rng.integers(len(numbers), size=_TRIAL_PAIRS)
        copies = self._altered_all(records, copied, parameters.threshold, secret, rng)
        trials = [TrialPairs(copies, np.full(len(copied), NO_ROW), numbers[copied])]
        reached, counts = [np.full(len(copied), reach)], [_COUNTERPARTS * len(codes)]
        if not within:
            pairs, count = self._near_pairs(records, codes[numbers], parameters, rng)
            if count:
                sources, near = numbers[pairs]
                trials.append(TrialPairs(probes.take(sources, axis=1), sources, near))
                reached.append((rows.scores(near, codes[sources]) >= least).astype(np.float64))
                counts.append(count * (len(codes) / len(numbers)) ** 2)

        search: Search = "within" if within else "look-ups" if family.allow_lookups else "batch"
        depths, met = _choose_tables(probes, trials, counts, parameters, secret, search)
        recalls = [float(np.mean(own * scored)) for own, scored in zip(met, reached, strict=True)]
        predicted = float(np.average(recalls, weights=counts))
        return EncodedFile(
            rows,
            ProbeKeys(probes, secret, depths),
            len(depths),
            {"version": 1, "depths": depths},
            predicted,
            _cautions(predicted, recalls[0], len(depths), parameters, search),
        )

    def _hash_all(
        self, batches: Batches, family: TableCodes, secret: Key, sample: "_Sample | None" = None
    ) -> tuple[Words, Bytes]:
        """The codes, (rows, words), and the probes, (POOL, rows)."""
        codes, probes = [np.empty((0, family.bits // 32), np.uint32)], [np.empty((POOL, 0), "u1")]
        for records in self._read_all(batches, family):
            own_codes, own_probes = self.hash(records, secret, family.bits)
            codes.append(own_codes)
            probes.append(np.ascontiguousarray(own_probes.T))
            if sample is not None:
                sample.offer(records)
        return np.concatenate(codes), np.ascontiguousarray(np.concatenate(probes, axis=1))

    def _read_all(self, batches: Batches, family: TableCodes) -> Iterator[Records]:
        done = 0
        for batch in batches():
            for start in range(0, len(batch), _HASHED_AT_ONCE):
                with counted_from(done):
                    records = self.read(batch[start : start + _HASHED_AT_ONCE], family)
                done += len(records)
                yield records

    def _altered_all(
        self, records: Records, rows: Rows, similarity: float, secret: Key, rng: np.random.Generator
    ) -> Bytes:
        parts = [self.altered(records[part], similarity, secret, rng) for part in _parts(rows)]
        return np.ascontiguousarray(np.concatenate(parts).T)

    def _near_pairs(
        self, records: Records, codes: Words, parameters: Parameters, rng: np.random.Generator
    ) -> tuple[Rows, float]:
        """A sample, (2, pairs), of the ordered pairs that reach the threshold; and their count."""
        family = cast(TableCodes, parameters.family)
        radius = family.bits - family.least(parameters.threshold, max(parameters.recall, 0.99))
        pairs, candidates = close_codes(codes, radius, _CANDIDATES)
        exact = [self.similarities(records[p[:, 0]], records[p[:, 1]]) for p in _parts(pairs)]
        near = pairs[np.concatenate(exact) >= parameters.threshold - 1e-6]
        tried = rng.permutation(near)[: _TRIAL_PAIRS // 2]
        count = 2 * candidates * len(near) / max(1, len(pairs))
        return np.concatenate([tried, tried[:, ::-1]]).T, count


class _Sample:
    """A uniform sample of a stream's records, halved whenever it grows too large."""

    def __init__(self, encoder: ProbeEncoder) -> None:
        self._encoder, self._seen, self._bound = encoder, 0, 1.0
        self._parts: list[tuple[Rows, Records]] = []
        self._rows = self._bytes = 0

    def offer(self, records: Records) -> None:
        self._keep(np.arange(self._seen, self._seen + len(records)), records)
        self._seen += len(records)
        while self._rows > _SAMPLE_ROWS or (self._bytes > _SAMPLE_BYTES and self._rows > 100):
            whole, self._bound = self.taken(), self._bound / 2
            self._parts, self._rows, self._bytes = [], 0, 0
            self._keep(*whole)

    def taken(self) -> tuple[Rows, Records]:
        """The rows' numbers, and their records."""
        numbers, records = zip(*self._parts, strict=True)
        return np.concatenate(numbers), self._encoder.join(records)

    def _keep(self, numbers: Rows, records: Records) -> None:
        kept = np.flatnonzero(mix(numbers.astype(np.uint64) * GOLDEN) / 2.0**64 <= self._bound)
        if len(kept):
            self._parts.append((numbers[kept], records[kept]))
            self._rows += len(kept)
            self._bytes += self._encoder.size(self._parts[-1][1])


def _parts(rows: Rows) -> list[Rows]:
    """Few enough that their records, however long, take little memory."""
    return np.array_split(rows, len(rows) // 256 + 1)


def _choose_tables(
    probes: Bytes,
    trials: list[TrialPairs],
    counts: list[float],
    parameters: Parameters,
    secret: Key,
    search: Search,
) -> tuple[list[int], list[Floats]]:
    """Each table's depth, and the chance that each trial pair meets in some table."""
    rows, count = probes.shape[1], cast(TableCodes, parameters.family).table_count
    hashed = SlotHash(secret, slots_for(rows))
    agreement = float(np.mean(trials[0].probes == probes[:, trials[0].rows]))
    depths: list[int] = []
    missed = [np.ones(len(pairs.rows)) for pairs in trials]
    for table in range(count or USUAL_MOST_TABLES):
        depths.append(best_depth(probes, secret, table, hashed.slots, agreement))
        stored = ProbeKeys(probes, secret, depths)(table)
        for pairs, own in zip(trials, missed, strict=True):
            asked = ProbeKeys(pairs.probes, secret, depths, asking=True)(table)
            own *= 1 - meeting_chances(pairs, asked, stored, hashed, table, search)
        misses = [own.mean() for own in missed]
        worst = max(misses[0], np.average(misses, weights=counts))
        enough = worst <= _TABLE_MISSES * (1 - parameters.recall)
        if enough and len(depths) >= (count or least_tables(rows)):
            break
    return depths, [1 - own for own in missed]


def _cautions(
    predicted: float, copies: float, tables: int, parameters: Parameters, search: Search
) -> list[str]:
    aim = parameters.recall - _TOLERANCE
    if min(predicted, copies) >= aim:
        return []
    found = "for a batch as large as the file, " * (search == "batch") + (
        f"{tables} tables are forecast to find {predicted:.0%} of the pairs within the threshold"
    )
    if copies >= aim:
        return [
            f"{found}, since many rows are near each other and a slot holds one. A query "
            "will mostly find some of its neighbours; to find all, use the sealed scan (--sealed "
            "without --tables) or a stricter --threshold"
        ]
    are_vectors = parameters.family.measure.kind == "vectors"
    return [
        f"{found}, and {copies:.0%} of lone neighbours just at it. Tables suit close "
        "matches among rows that are otherwise far apart. Use the sealed scan (--sealed without "
        "--tables), a stricter --threshold, or a larger --table-count"
        + "; if the vectors are not centred, --standardize helps"
        * are_vectors
    ]
