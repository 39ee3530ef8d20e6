"""The client: splits each record between the two servers, and gets back ids."""

import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from scipy import sparse

from slsi.clients.connection import Connection
from slsi.proto import limits
from slsi.proto.identity.profile import PROFILE_FILE, Profile, profile_folder
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.wire.codec import check_ids, encode_matrix
from slsi.proto.wire.cost import TO_HELPER, TO_INDEX, Cost
from slsi.protocol.errors import InputError, RefusedError, UnavailableError
from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.primitives.arrays import Bytes
from slsi.protocol.records.measures import Records
from slsi.protocol.records.sets import as_sets, as_weighted_sets

T = TypeVar("T")
Progress = Callable[[int], object]
"""Called with the number of records that have just been done."""

_IN_FLIGHT = 4
_PHASES = {pb.PURPOSE_ENROLL: "enroll", pb.PURPOSE_QUERY: "query"}


class Enrolled(NamedTuple):
    records: int
    replaced: int
    """How many of them took the place of an earlier record."""


class Client:
    """One client of a cluster. `profile` is the profile folder, or the cluster folder around it.

    Each call to a server has `timeout` seconds. While a server is unavailable, a request is sent
    again, under a new pad, for `retry_seconds`. Several threads may share a client.
    """

    def __init__(
        self, profile: str | os.PathLike[str], *, timeout: float = 120, retry_seconds: float = 3
    ) -> None:
        folder = profile_folder(Path(profile))
        self.profile = Profile.read(folder / PROFILE_FILE)
        self.parameters = self.profile.terms.parameters
        self.cost = Cost()
        """All that this client's calls have cost. Assign a new `Cost` to count afresh."""
        self._retry_seconds = retry_seconds
        self._index = Connection(folder, self.profile, "index", timeout)
        self._helper = Connection(folder, self.profile, "helper", timeout)
        self._senders = ThreadPoolExecutor(_IN_FLIGHT)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._retry_seconds = 0
        self._index.close()
        self._helper.close()
        self._senders.shutdown(cancel_futures=True)

    def enroll(
        self,
        records: Records,
        ids: Iterable[str | int] | None = None,
        *,
        progress: Progress | None = None,
    ) -> Enrolled:
        """Store the records' fingerprints under `ids`, which default to "0", "1" and so on.

        An id that this client enrolled before is replaced. Every record and id is checked before
        any is sent. If a server fails midway, each record is stored whole or not at all, and the
        same call can be made again.
        """
        records = self._as_batch(records)
        names = _as_ids(range(len(records)) if ids is None else ids)
        if len(names) != len(records):
            raise InputError(f"there are {len(records)} records and {len(names)} ids")
        step = self.profile.terms.request_rows
        self.parameters.family.check(records)
        check_ids(names)

        def send(start: int, submission: pb.Submission) -> int:
            request = pb.EnrollRequest(submission=submission, ids=names[start : start + step])
            reply: pb.EnrollReply = self._index.call("Enroll", request, self.cost, "enroll")
            self._book(reply.cost, submission.matrix.rows)
            return reply.replaced

        with self.cost.timed():
            if len(names) > step:
                self.check_owner(names)
                self.check_budget(enroll=len(names))
            replaced = self._in_batches(records, step, pb.PURPOSE_ENROLL, send, progress)
        return Enrolled(len(names), sum(replaced))

    def query(
        self, records: Records, top: int = 10, *, progress: Progress | None = None
    ) -> list[list[str]]:
        """For each record, the ids of up to `top` neighbours, best first."""
        return [list(result.ids) for result in self._query(records, top, progress)]

    def query_scores(
        self, records: Records, top: int = 10, *, progress: Progress | None = None
    ) -> list[list[tuple[str, float]]]:
        """As `query`, with each neighbour's estimated similarity, if the cluster releases it."""
        if not self.parameters.release_scores:
            raise RefusedError("this cluster does not release scores; see `--release-scores`")
        results = self._query(records, top, progress)
        return [list(zip(result.ids, result.scores, strict=True)) for result in results]

    def delete(self, ids: Iterable[str | int]) -> list[str]:
        """Delete this client's records, and return the ids that existed."""
        names = list(dict.fromkeys(_as_ids(ids)))
        if len(names) > limits.ROWS:
            self.check_owner(names)
        return [name for reply in self._call_with_ids("Delete", names) for name in reply.ids]

    def check_owner(self, ids: Sequence[str]) -> None:
        """Raise `RefusedError` if another client owns any of these ids."""
        self._call_with_ids("CheckOwner", ids)

    def check_budget(self, *, enroll: int = 0, query: int = 0) -> None:
        """Raise `RefusedError` unless this client may still enrol and query so many records."""
        shared = isinstance(self.parameters.family, TwoPartyFamily)
        for server in (self._index, self._helper)[: 1 + shared]:
            for purpose, records in ((pb.PURPOSE_ENROLL, enroll), (pb.PURPOSE_QUERY, query)):
                if records:
                    request = pb.Spending(purpose=purpose, records=records)
                    self._retried(
                        partial(server.call, "CheckBudget", request, self.cost, "control")
                    )

    def count(self) -> int:
        """How many records the cluster holds, of all clients."""
        call = partial(self._index.call, "Status", pb.Empty(), self.cost, "control")
        return int(self._retried(call).records)

    def _as_batch(self, records: Records) -> Records:
        """The records in a form that has a length and can be sliced."""
        if sparse.issparse(records):
            kind = self.parameters.family.measure.kind
            if kind == "vectors":
                return records.toarray()
            return as_sets(records) if kind == "sets" else as_weighted_sets(records)
        if isinstance(records, Mapping | str) or not hasattr(records, "__getitem__"):
            raise InputError(f"give a matrix or a list of records, not a {type(records).__name__}")
        return records

    def _call_with_ids(self, method: str, ids: Sequence[str]) -> list[Any]:
        check_ids(ids)
        requests = (pb.Ids(ids=ids[i : i + limits.ROWS]) for i in range(0, len(ids), limits.ROWS))
        return [
            self._retried(partial(self._index.call, method, request, self.cost, "control"))
            for request in requests
        ]

    def _query(self, records: Records, top: int, progress: Progress | None) -> list[pb.Neighbours]:
        if not (isinstance(top, int | np.integer) and 1 <= top <= limits.RESULTS):
            raise InputError(f"top lies between 1 and {limits.RESULTS}, not at {top!r}")
        records = self._as_batch(records)
        self.parameters.family.check(records)

        def send(_: int, submission: pb.Submission) -> Sequence[pb.Neighbours]:
            request = pb.QueryRequest(submission=submission, top=top)
            reply: pb.QueryReply = self._index.call("Query", request, self.cost, "query")
            self._book(reply.cost, submission.matrix.rows)
            return reply.results

        step = min(self.profile.terms.request_rows, limits.RESULTS // top)
        with self.cost.timed():
            if len(records) > step:
                self.check_budget(query=len(records))
            batches = self._in_batches(records, step, pb.PURPOSE_QUERY, send, progress)
        return [result for batch in batches for result in batch]

    def _in_batches(
        self,
        records: Records,
        step: int,
        purpose: pb.Purpose,
        send: Callable[[int, pb.Submission], T],
        progress: Progress | None,
    ) -> list[T]:
        """Send a few batches at a time, to keep the servers busy and memory bounded."""

        def work(start: int) -> T:
            # Prepared once: a retry of a noisy fingerprint must not spend its budget twice.
            rows = self._prepare(records[start : start + step])
            deposited: list[bytes] = []
            result = self._retried(lambda: send(start, self._submit(rows, purpose, deposited)))
            if progress:
                progress(len(rows))
            return result

        starts = range(0, len(records), step)
        return [work(0)] if len(starts) == 1 else list(self._pipeline(work, starts))

    def _pipeline(self, work: Callable[[int], T], starts: range) -> Iterator[T]:
        waiting: deque[Future[T]] = deque()
        try:
            for start in starts:
                waiting.append(self._senders.submit(work, start))
                if len(waiting) >= _IN_FLIGHT:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        except Exception:
            for future in waiting:  # so that nothing lands after the caller has seen the error
                if not future.cancel():
                    future.exception()
            raise

    def _prepare(self, records: Records) -> Bytes:
        family = self.parameters.family
        if isinstance(family, TwoPartyFamily):
            return family.encode(records)
        return family.hash(records, self.profile.terms.public_key)

    def _submit(self, rows: Bytes, purpose: pb.Purpose, deposited: list[bytes]) -> pb.Submission:
        """Leave the padded rows with the helper, and return the pad for the index server.

        `deposited` collects the tickets of these rows, so that a retry can withdraw the last.
        """
        ticket = os.urandom(limits.TICKET_BYTES)
        half = partial(pb.Submission, terms=self.profile.terms.text, ticket=ticket)
        if not isinstance(self.parameters.family, TwoPartyFamily):
            return half(matrix=encode_matrix(rows))
        pad = np.frombuffer(os.urandom(rows.size), np.uint8).reshape(rows.shape)
        padded, last = half(matrix=encode_matrix(rows ^ pad)), deposited[-1] if deposited else b""
        deposit = pb.DepositRequest(submission=padded, purpose=purpose, replaces=last)
        self._helper.call("Deposit", deposit, self.cost, _PHASES[purpose])
        deposited.append(ticket)
        return half(matrix=encode_matrix(pad))

    def _book(self, pair: pb.PairCost, records: int) -> None:
        self.cost.add_work(records, pair.rounds)
        for ends, phases in ((TO_HELPER, pair.to_helper), (TO_INDEX, pair.to_index)):
            for phase, count in phases.items():
                self.cost.add_bytes(*ends, phase, count)

    def _retried(self, attempt: Callable[[], T]) -> T:
        start, pause = time.monotonic(), 0.05
        while True:
            try:
                return attempt()
            except UnavailableError:
                if time.monotonic() + pause - start > self._retry_seconds:
                    raise
            time.sleep(pause)
            pause = min(2 * pause, 0.5)


def _as_ids(ids: Iterable[str | int]) -> list[str]:
    if isinstance(ids, str | bytes | int):
        raise InputError(f"give a list of ids, such as [{ids!r}], not one id")
    return [str(name) for name in ids]
