"""A stored file on the clear reference: the truth for marking, and what a client's slots meet."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from slsi.clients.adversaries.tables.views import Batch, Holdings, OpenFile
from slsi.clients.adversaries.views import Numbers
from slsi.clients.tables.encoding import EncodedFile, encoder_for
from slsi.clients.tables.meetings import Arrangement, search_in_clear
from slsi.protocol.families.tables import TablesFamily
from slsi.protocol.keys import Key
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Words
from slsi.protocol.records.measures import Records
from slsi.protocol.tables.slots import EMPTY, Layout, Slots, as_bytes, labels_of


class Asked(NamedTuple):
    """A batch of one pass. Each array has a row for every slot of the file."""

    slots: Slots
    found: Numbers
    """The record that matched, or -1."""

    @property
    def full(self) -> NDArray[np.bool_]:
        return np.asarray(self.slots["full"] > 0)


@dataclass(frozen=True)
class ClearFile:
    parameters: Parameters
    secret: Key
    encoded: EncodedFile

    @classmethod
    def of(cls, parameters: Parameters, records: Records, secret: Key) -> "ClearFile":
        """Under a real file's secret, it is that file."""
        encoder = encoder_for(cast(TablesFamily, parameters.family))
        return cls(parameters, secret, encoder.encode_file(lambda: [records], parameters, secret))

    @cached_property
    def arrangement(self) -> Arrangement:
        return Arrangement.of(self.encoded, self.secret)

    @cached_property
    def opened(self) -> OpenFile:
        placed = self.arrangement
        return OpenFile(
            self.parameters, self.secret, self.encoded.plan, placed.tables, placed.slots
        )

    @cached_property
    def rows(self) -> Numbers:
        """For each slot, its record or `EMPTY`."""
        return np.concatenate(list(self.arrangement.stored(self.encoded.keys)), dtype=np.int64)

    @cached_property
    def places(self) -> Numbers:
        """For each record, a slot that holds it, or `EMPTY` if it lost every table."""
        places = np.full(len(self.encoded.rows.codes) + 1, EMPTY)
        places[self.rows] = np.arange(len(self.rows))
        return places[:-1]

    @cached_property
    def layout(self) -> Layout:
        rows = self.encoded.rows
        return Layout(rows.codes.shape[1], bool(rows.weights.shape[1]), self._labels.shape[1])

    @cached_property
    def stored(self) -> Slots:
        return self.layout.store(self.encoded.rows, self._labels).take(self.rows)

    @cached_property
    def _labels(self) -> NDArray[np.uint8]:
        return labels_of([str(row) for row in range(len(self.encoded.rows.codes))])

    def compare(self, slots: Numbers, codes: Words, threshold: float) -> Numbers:
        """What the servers would answer, without scores: each slot's record, or -1."""
        self.parameters.check_threshold(threshold)
        rows = self.rows[slots]
        return np.where(self.encoded.rows.scores(rows, codes) >= self._least(threshold), rows, -1)

    def batch(self, records: Records) -> Asked:
        queries = self.opened.encode(records)
        asking = np.concatenate([meeting.queries for meeting in self.arrangement.batch(queries)])
        slots, full = self.layout.ask(queries.codes).take(asking), np.flatnonzero(asking != EMPTY)
        found = np.full(len(asking), -1)
        found[full] = self.compare(full, slots["code"][full], self.parameters.threshold)
        return Asked(slots, found)

    def search(self, records: Records, lookup: bool) -> list[set[int]]:
        queries, least = self.opened.encode(records), self._least(self.parameters.threshold)
        pairs = search_in_clear(self.encoded, queries, self.arrangement, least, lookup)
        return [set(pairs.rows[pairs.queries == query].tolist()) for query in range(len(records))]

    def bare(self, batches: tuple[Asked, ...]) -> Holdings:
        """What a server would hold if nothing were padded."""
        labels = np.vstack([self._labels, np.zeros_like(self._labels[:1])])
        seen = [Batch(as_bytes(batch.slots), labels[batch.found]) for batch in batches]
        return Holdings(self.stored, self.arrangement.slots, seen)

    def _least(self, threshold: float) -> int:
        if threshold not in self._bounds:
            family = cast(TablesFamily, self.parameters.family)
            self._bounds[threshold] = family.least(threshold, self.parameters.recall)
        return self._bounds[threshold]

    @cached_property
    def _bounds(self) -> dict[float, int]:
        return {}
