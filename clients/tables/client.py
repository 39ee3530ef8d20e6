"""The calls of sealed tables. `Client.tables` gives them, and `Client`'s own methods use them."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slsi.clients.calls import Calls
from slsi.clients.tables.encoding import Batches, EncodedFile, EncodedQueries, encoder_for
from slsi.clients.tables.meetings import Arrangement
from slsi.clients.tables.plans import StoredFile
from slsi.clients.tables.querying import FileGoneError, compare
from slsi.clients.tables.uploading import Progress, upload
from slsi.proto import limits
from slsi.proto.v1 import tables_pb2
from slsi.proto.wire.codec import check_ids
from slsi.proto.wire.files import NO_LOOKUPS, Shape
from slsi.protocol.errors import InputError, ProtocolError, RefusedError, SlsiError
from slsi.protocol.families.tables import TablesFamily
from slsi.protocol.keys import Key
from slsi.protocol.tables.placement import is_scanned, pass_count
from slsi.protocol.tables.slots import Layout, Scores, ids_of, labels_of

_ATTEMPTS = 8
"""At one owner's file, while that owner keeps replacing it."""


class EnrolledFile(NamedTuple):
    rows: int
    replaced: int
    """The rows of this client's earlier file."""
    tables: int
    slots: int
    """Of each table."""
    predicted_recall: float


@dataclass(frozen=True)
class Matches:
    """In one owner's file: each query and id once, in the order of the queries."""

    owner: str
    queries: NDArray[np.int32]
    """Row numbers."""
    ids: list[str]
    scores: Scores | None
    """None unless the cluster releases them. The family's `value` says what they stand for."""
    meetings: NDArray[np.int32]
    """In how many tables each pair met. Nearer pairs tend to meet in more."""
    predicted_recall: float


class Neighbours(NamedTuple):
    """Of one query, best first. Two owners may use the same id."""

    ids: list[str]
    scores: list[float]
    """Empty unless the cluster releases them."""
    owners: list[str]


class TablesClient:
    """Thread-safe. It holds each row's slot and one table in memory, and never all the tables."""

    def __init__(self, calls: Calls) -> None:
        self._calls, self._parameters = calls, calls.terms.parameters
        if not isinstance(family := self._parameters.family, TablesFamily):
            raise InputError("this cluster has no sealed tables; make one with --tables")
        self._family, self._encoder = family, encoder_for(family)
        self._known: dict[bytes, StoredFile] = {}

    def enroll(
        self, batches: Batches, ids: Sequence[str], *, progress: Progress | None = None
    ) -> EnrolledFile:
        """Make these records this client's file, in the place of its last. Ids may repeat.

        If a server fails midway, the old file or the new one is whole at both servers.
        """
        with self._calls.lifetime.in_use(), self._calls.cost.timed():
            replaced = self._own_shape().rows
            file, _ = self._enroll(batches, ids, False, progress)
        if replaced:
            self._calls.warn(
                f"this file replaced this client's earlier one of {replaced:,} rows, since sealed "
                "tables keep one file for each owner"
            )
        return EnrolledFile(file.rows, replaced, file.tables, file.slots, file.predicted_recall)

    def delete(self) -> int:
        """Delete this client's file, and return its number of rows."""
        own = self._own_shape()  # the reply to a retry would count no row
        change = self._calls.control("Remove", tables_pb2.RemoveRequest(file=own.name))
        if change.caution:
            self._calls.warn(change.caution)
        return own.rows

    def files(self) -> list[StoredFile]:
        """Every file that can be searched, by owner. A warning names each of the others."""
        known, files = self._known, []
        for listed in self._listing(known):
            name = listed.shape.name
            try:
                if listed.lost:
                    raise ProtocolError(
                        "a server lacks its half, or that half is damaged; restore backups of the "
                        "two servers that were made together, "
                        "or have its owner enrol it again"
                    )
                shape = Shape.checked(listed.shape, self._family)
                files.append(
                    known.get(name)
                    or StoredFile.opened(listed.owner, shape, listed.plan, self._calls.clients_key)
                )
            except (ProtocolError, InputError) as error:
                self._leave_out(listed.owner, error)
        self._known = {file.shape.name: file for file in files}
        return files

    def search(
        self,
        batches: Batches,
        *,
        threshold: float | None = None,
        lookup: bool = False,
        owners: Collection[str] | None = None,
        progress: Progress | None = None,
    ) -> list[Matches]:
        """Meet each owner's file, or those of `owners`, as a batch or by look-ups."""
        if threshold is not None:
            self._parameters.check_threshold(threshold)
        if lookup and not self._family.allow_lookups:
            raise RefusedError(NO_LOOKUPS)
        found = []
        with self._calls.lifetime.in_use(), self._calls.cost.timed():
            rows = sum(map(len, batches()))
            files = [f for f in self.files() if rows and (owners is None or f.owner in owners)]
            sizes = [_slots(file, rows, lookup) for file in files]
            if sum(sizes) > min((file.shape.request_slots for file in files), default=0):
                self._calls.check_budget(query=sum(sizes))
            for number, file in enumerate(files):
                told = _within(progress, sum(sizes[:number]), sizes[number], sum(sizes))
                if matches := self._search(file, batches, threshold, lookup, told):
                    found.append(matches)
            self._calls.cost.add_work(rows, 0)
        return found

    def dedupe(
        self,
        batches: Batches,
        ids: Sequence[str],
        *,
        threshold: float | None = None,
        progress: Progress | None = None,
    ) -> Matches:
        """Enrol a file, have it meet itself, and delete it. A row may also find itself."""
        with self._calls.lifetime.in_use(), self._calls.cost.timed():
            if self._own_shape().rows:
                raise InputError("this would replace this client's file; use another client")
            file, encoded = self._enroll(batches, ids, True, _within(progress, 0, 1, 10))
            try:
                queries = self._encoder.encode_queries(
                    batches, self._parameters, file.secret, file.plan
                )
                queries = EncodedQueries(queries.codes, encoded.keys)
                return self._meet(file, queries, threshold, False, _within(progress, 1, 9, 10))
            finally:
                with suppress(SlsiError):  # the first error says more
                    self.delete()

    def neighbours(self, found: Sequence[Matches], queries: int, top: int) -> list[Neighbours]:
        """Each query's best `top`: by score, or else by the number of tables in which they met."""
        ids = [name for matches in found for name in matches.ids]
        owners = [matches.owner for matches in found for _ in matches.ids]
        if not ids:
            return [Neighbours([], [], []) for _ in range(queries)]
        asking = np.concatenate([matches.queries for matches in found])
        merit = np.concatenate([m.meetings if m.scores is None else m.scores for m in found])
        order = np.lexsort((-merit.astype(np.int32), asking))
        values = self._family.value(merit) if self._parameters.release_scores else None
        results = []
        for start, stop in pairwise(np.searchsorted(asking[order], np.arange(queries + 1))):
            best = order[start : min(stop, start + top)].tolist()
            scores = [] if values is None else values[best].tolist()
            results.append(Neighbours([ids[n] for n in best], scores, [owners[n] for n in best]))
        return results

    def _enroll(
        self, batches: Batches, ids: Sequence[str], within: bool, progress: Progress | None
    ) -> tuple[StoredFile, EncodedFile]:
        if not len(ids):
            raise InputError("a file needs a record; to have none, delete it (`slsi delete --all`)")
        check_ids(list(dict.fromkeys(ids)))
        secret, labels = Key.generate(), labels_of(ids)
        encoded = self._encoder.encode_file(batches, self._parameters, secret, within)
        rows, words = encoded.rows.codes.shape
        if rows != len(ids):
            raise InputError(f"there are {rows} records and {len(ids)} ids")
        for caution in encoded.cautions:
            self._calls.warn(caution)
        placed = Arrangement.of(encoded, secret, within)
        layout = Layout(words, bool(encoded.rows.weights.shape[1]), labels.shape[1])
        shape = Shape(bytes(limits.FILE_NAME_BYTES), rows, placed.tables, placed.slots, layout)
        self._calls.check_budget(enroll=shape.total)
        scanned, recall = encoded.keys is None, float(encoded.predicted_recall)
        file = StoredFile(self._calls.name, shape, secret, encoded.plan, scanned, within, recall)
        slots = layout.store(encoded.rows, labels)
        file, caution = upload(
            self._calls, file, slots, lambda: placed.stored(encoded.keys), progress
        )
        self._calls.cost.add_work(rows, 0)
        if caution:
            self._calls.warn(caution)
        return file, encoded

    def _search(
        self,
        file: StoredFile,
        batches: Batches,
        threshold: float | None,
        lookup: bool,
        progress: Progress | None,
    ) -> Matches | None:
        """If its owner replaces the file meanwhile, the new one is searched from the start."""
        attempts = 0
        while not file.within:
            try:
                queries = self._encoder.encode_queries(
                    batches, self._parameters, file.secret, file.plan
                )
                _check_fit(file, queries, self._family)
            except ProtocolError as error:
                self._leave_out(file.owner, error)
                break
            for caution in queries.cautions:
                self._calls.warn(caution)
            try:
                return self._meet(file, queries, threshold, lookup, progress)
            except FileGoneError:
                if (attempts := attempts + 1) == _ATTEMPTS:
                    raise
            if not (now := [other for other in self.files() if other.owner == file.owner]):
                break
            file = now[0]
        return None

    def _meet(
        self,
        file: StoredFile,
        queries: EncodedQueries,
        threshold: float | None,
        lookup: bool,
        progress: Progress | None,
    ) -> Matches:
        placed = Arrangement(file.secret, file.tables, file.slots, file.within)
        meetings = (placed.lookups if lookup else placed.batch)(queries)
        total = _slots(file, len(queries.codes), lookup)
        hits = compare(self._calls, file.shape, queries.codes, meetings, total, threshold, progress)
        if not file.within:
            hits = hits.among_equals(queries.codes)
        scores = hits.scores if self._parameters.release_scores else None
        ids = ids_of(hits.labels)
        return Matches(file.owner, hits.queries, ids, scores, hits.meetings, file.predicted_recall)

    def _listing(self, known: Collection[bytes]) -> Sequence[tables_pb2.OwnedFile]:
        request = tables_pb2.FilesRequest(known=list(known))
        return list(self._calls.control("Files", request).files)

    def _own_shape(self) -> tables_pb2.FileShape:
        """It has no rows if this client has no file."""
        own = (f.shape for f in self._listing(self._known) if f.owner == self._calls.name)
        return next(own, tables_pb2.FileShape())

    def _leave_out(self, owner: str, why: SlsiError) -> None:
        self._calls.warn(f"the file of {owner!r} was not searched, because {why}")


def _slots(file: StoredFile, queries: int, lookup: bool) -> int:
    """That a search of this file compares, which is what a budget counts."""
    if file.scanned:
        return queries * file.slots
    return queries * file.tables if lookup else pass_count(queries, file.slots) * file.shape.total


def _check_fit(file: StoredFile, queries: EncodedQueries, family: TablesFamily) -> None:
    if file.scanned and not is_scanned(family, file.rows):
        raise ProtocolError("its plan asks for a scan of more rows than this cluster scans")
    if queries.codes.shape[1] != file.shape.layout.words or file.scanned != (queries.keys is None):
        raise ProtocolError("its plan does not fit its tables")
    try:
        if queries.keys:
            queries.keys(file.tables - 1)
    except IndexError:
        raise ProtocolError("its plan has too few tables") from None


def _within(progress: Progress | None, before: int, size: int, total: int) -> Progress | None:
    """For a part of the work that makes up `size` of `total`, and follows `before`."""
    if progress is None:
        return None
    return lambda done, own: progress(before * own // size + done, total * own // size)
