"""The client: splits each record between the two servers, and gets back ids."""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from slsi.clients.calls import Calls
from slsi.clients.sealed import left_out_warning, open_answers
from slsi.clients.tables.client import Neighbours, TablesClient
from slsi.clients.taking import Id, in_batches, in_rows, take_ids, take_records
from slsi.proto import limits
from slsi.proto.identity.profile import PROFILE_FILE, Profile, profile_folder
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.wire.codec import check_ids, encode_matrix
from slsi.proto.wire.cost import Cost
from slsi.proto.wire.files import NO_LOOKUPS, WHOLE_FILES
from slsi.protocol.errors import InputError, ProtocolError, RefusedError
from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.families.sealed import SealedFamily
from slsi.protocol.families.secure_minhash import PUBLIC_SKETCH, has_public_sketch
from slsi.protocol.primitives.arrays import Bytes
from slsi.protocol.records.measures import Records
from slsi.protocol.sealed import answers
from slsi.protocol.sealed.bracket import MOST_TOP
from slsi.protocol.sealed.search import queries_at_once

T = TypeVar("T")
Progress = Callable[[int], object]
"""Called with the number of records that have just been done."""

_Submit = Callable[..., pb.Submission]
_SEALED_PAIRS_A_CALL = 1 << 20
_PHASES = {pb.PURPOSE_ENROLL: "enroll", pb.PURPOSE_QUERY: "query"}


def _is_number(value: object) -> bool:
    """Apart, because a type checker holds that no `float` is a `Real`."""
    return isinstance(value, Real)


class Enrolled(NamedTuple):
    records: int
    replaced: int
    """How many of them took the place of an earlier record."""


class Client:
    """One client of a cluster. `profile` is the profile folder, or the cluster folder around it.

    A call to a server takes as long as its work does, or at most `timeout` seconds. While a
    server is unavailable, a request is sent again, under a new pad, for `retry_seconds`. Several
    threads may share a client, but a forked process needs its own. `warn` gets whatever the caller
    should know of a call that succeeded.
    """

    def __init__(
        self,
        profile: str | os.PathLike[str],
        *,
        timeout: float | None = None,
        retry_seconds: float = 3,
        warn: Callable[[str], object] = warnings.warn,
    ) -> None:
        timeout = math.inf if timeout is None else timeout
        if not (_is_number(timeout) and timeout > 0):
            raise InputError(f"timeout is a number of seconds above 0, or inf, not {timeout!r}")
        if not _is_number(retry_seconds) or math.isnan(retry_seconds):
            raise InputError(f"retry_seconds is a number of seconds, not {retry_seconds!r}")
        folder = profile_folder(Path(profile))
        self.profile = Profile.read(folder / PROFILE_FILE)
        self.parameters = self.profile.terms.parameters
        self._calls = Calls(folder, self.profile, timeout, retry_seconds, warn)
        self._warn, self._shared, self._lifetime = warn, self._calls.shared, self._calls.lifetime
        self._index, self._helper = self._calls.index, self._calls.helper
        self._tables: TablesClient | None = None

    @property
    def cost(self) -> Cost:
        """All that this client's calls have cost. Assign a new `Cost` to count afresh."""
        return self._calls.cost

    @cost.setter
    def cost(self, cost: Cost) -> None:
        self._calls.cost = cost

    @property
    def tables(self) -> TablesClient:
        """The calls of sealed tables, which stream files that do not fit in memory."""
        self._tables = self._tables or TablesClient(self._calls)
        return self._tables

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._calls.close()

    def enroll(
        self,
        records: Records,
        ids: Iterable[Id] | None = None,
        *,
        progress: Progress | None = None,
    ) -> Enrolled:
        """Store the records under `ids`, which default to "0", "1" and so on.

        An id that this client enrolled before is replaced. Every record and id is checked before
        any is sent. If a server fails midway, each record is stored whole or not at all, and the
        same call can be made again.

        In sealed tables the records replace this client's whole file, or nothing changes.
        """
        records = take_records(records, self.parameters.family, self._warn)
        names = take_ids(range(len(records)) if ids is None else ids, self._warn)
        if len(names) != len(records):
            raise InputError(f"there are {len(records)} records and {len(names)} ids")
        step = self.profile.terms.request_rows
        check_ids(names)
        if has_public_sketch(self.parameters.family):
            self._warn(PUBLIC_SKETCH)
        if self.parameters.tables:
            file = self.tables.enroll(in_batches(records), names, progress=in_rows(progress, names))
            return Enrolled(file.rows, file.replaced)

        cautions: list[str] = []

        def send(start: int, submit: _Submit) -> int:
            submission = submit()
            request = pb.EnrollRequest(submission=submission, ids=names[start : start + step])
            reply: pb.EnrollReply = self._index.call("Enroll", request, self.cost, "enroll")
            self._calls.book(reply.cost, submission.matrix.rows)
            if reply.caution:
                cautions.append(reply.caution)
            return reply.replaced

        with self._lifetime.in_use(), self.cost.timed():
            if len(names) > step:
                self.check_owner(names)
                self.check_budget(enroll=len(names))
            replaced = sum(self._in_batches(records, step, pb.PURPOSE_ENROLL, send, progress))
        if cautions:
            self._warn(cautions[-1])
        if replaced and ids is None:
            self._warn(
                f"{replaced:,} records replaced earlier ones with the same ids (without `ids`, "
                "ids are row numbers, which start at 0 in each call)"
            )
        return Enrolled(len(names), replaced)

    def query(
        self,
        records: Records,
        top: int = 10,
        *,
        threshold: float | None = None,
        lookup: bool = False,
        progress: Progress | None = None,
    ) -> list[list[str]]:
        """For each record, the ids of up to `top` neighbours, best first.

        On a sealed cluster, `threshold` (for L2, the radius) may be stricter than the cluster's.
        In sealed tables, `lookup` visits only each query's own slots, where the cluster allows it.
        """
        return [list(r.ids) for r in self._query(records, top, threshold, lookup, progress)]

    def query_scores(
        self,
        records: Records,
        top: int = 10,
        *,
        threshold: float | None = None,
        lookup: bool = False,
        progress: Progress | None = None,
    ) -> list[list[tuple[str, float]]]:
        """As `query`, with each neighbour's estimated similarity, if the cluster releases it."""
        if not self.parameters.release_scores:
            raise RefusedError("this cluster does not release scores; see `--release-scores`")
        results = self._query(records, top, threshold, lookup, progress)
        return [list(zip(result.ids, result.scores, strict=True)) for result in results]

    def delete(self, ids: Iterable[Id]) -> list[str]:
        """Delete this client's records, and return the ids that existed."""
        if self.parameters.tables:
            raise InputError(WHOLE_FILES)
        names = list(dict.fromkeys(take_ids(ids, self._warn)))
        if len(names) > limits.ROWS:
            self.check_owner(names)
        replies = self._call_with_ids("Delete", names)
        for caution in dict.fromkeys(reply.caution for reply in replies if reply.caution):
            self._warn(caution)
        return [name for reply in replies for name in reply.ids]

    def delete_all(self) -> list[str]:
        """Delete every record of this client, and return their ids.

        If a server fails midway, some are left, and the same call can be made again. In sealed
        tables no server knows the ids, so the list is empty; `tables.delete` counts the rows.
        """
        if self.parameters.tables:
            self.tables.delete()
            return []
        deleted: list[str] = []
        page = pb.Page()
        while names := self._calls.control("Owned", page).ids:
            deleted += self.delete(names)
            page = pb.Page(after=names[-1])
        return deleted

    def check_owner(self, ids: Sequence[str]) -> None:
        """Raise `RefusedError` if another client owns any of these ids."""
        if not self.parameters.tables:  # where each owner's file has ids of its own
            self._call_with_ids("CheckOwner", ids)

    def check_budget(self, *, enroll: int = 0, query: int = 0) -> None:
        """Raise `RefusedError` unless this client may still enrol and query so many records."""
        self._calls.check_budget(enroll=enroll, query=query)

    def count(self) -> int:
        """How many records the cluster holds, of all clients."""
        return int(self._calls.control("Status", pb.Empty()).records)

    def _call_with_ids(self, method: str, ids: Sequence[str]) -> list[Any]:
        check_ids(ids)
        starts = range(0, len(ids), limits.ROWS)
        return [self._calls.control(method, pb.Ids(ids=ids[i : i + limits.ROWS])) for i in starts]

    def _query(
        self,
        records: Records,
        top: int,
        threshold: float | None,
        lookup: bool,
        progress: Progress | None,
    ) -> Sequence[pb.Neighbours | Neighbours]:
        if not (isinstance(top, int | np.integer) and 1 <= top <= limits.RESULTS):
            raise InputError(f"top lies between 1 and {limits.RESULTS}, not at {top!r}")
        if threshold is not None:
            self.parameters.check_threshold(threshold)
        family = self.parameters.family
        records = take_records(records, family, self._warn)
        if self.parameters.tables:
            batches, told = in_batches(records), in_rows(progress, records)
            found = self.tables.search(batches, threshold=threshold, lookup=lookup, progress=told)
            return self.tables.neighbours(found, len(records), top)
        if lookup:
            raise InputError(NO_LOOKUPS)
        step = min(self.profile.terms.request_rows, limits.RESULTS // top)
        left_out = [0]

        def send(_: int, submit: _Submit) -> Sequence[pb.Neighbours]:
            if not isinstance(family, SealedFamily):
                return self._ask(pb.QueryRequest(submission=submit(), top=top)).results
            key = os.urandom(answers.KEY_BYTES)
            submission = submit(answer_key=key, top=top, threshold=threshold)
            request = pb.QueryRequest(submission=submission, top=top, threshold=threshold)
            reply = self._ask(request, max(1, stored / _SEALED_PAIRS_A_CALL))
            left_out.append(reply.left_out)
            results = open_answers(reply, key, family)
            if len(results) != submission.matrix.rows:
                raise ProtocolError("the index server did not answer every query")
            return results

        with self._lifetime.in_use(), self.cost.timed():
            if self.parameters.sealed:  # a request's time grows with the database
                stored = self.count()
                step = min(step, queries_at_once(stored, min(int(top), MOST_TOP)))
            if len(records) > step:
                self.check_budget(query=len(records))
            replies = self._in_batches(records, step, pb.PURPOSE_QUERY, send, progress)
        if max(left_out):
            self._warn(left_out_warning(max(left_out)))
        return [result for batch in replies for result in batch]

    def _ask(self, request: pb.QueryRequest, longer: float = 1) -> pb.QueryReply:
        reply: pb.QueryReply = self._index.call("Query", request, self.cost, "query", longer)
        self._calls.book(reply.cost, request.submission.matrix.rows)
        return reply

    def _in_batches(
        self,
        records: Records,
        step: int,
        purpose: pb.Purpose,
        send: Callable[[int, _Submit], T],
        progress: Progress | None,
    ) -> list[T]:
        """Send a few batches at a time, to keep the servers busy and memory bounded."""

        def work(start: int) -> T:
            # Prepared once: a retry of a noisy fingerprint must not spend its budget twice.
            rows = self._prepare(records[start : start + step])
            submit = partial(self._submit, rows, purpose, [])
            result = self._calls.retried(partial(send, start, submit))
            if progress:
                progress(len(rows))
            return result

        starts = range(0, len(records), step)
        return list(self._calls.pipeline(work, starts, len(starts)))

    def _prepare(self, records: Records) -> Bytes:
        family = self.parameters.family
        if isinstance(family, TwoPartyFamily):
            return family.encode_under(records, self._calls.clients_key if family.keyed else None)
        if isinstance(family, SealedFamily):
            return family.encode(records, self.profile.terms.public_key)
        return family.hash(records, self.profile.terms.public_key)

    def _submit(
        self, rows: Bytes, purpose: pb.Purpose, deposited: list[bytes], **asked: Any
    ) -> pb.Submission:
        """Leave the padded rows with the helper, and return the pad for the index server.

        `deposited` collects the tickets of these rows, so that a retry can withdraw the last.
        """
        ticket = os.urandom(limits.TICKET_BYTES)
        half = partial(pb.Submission, terms=self.profile.terms.text, ticket=ticket)
        if not self._shared:
            return half(matrix=encode_matrix(rows))
        pad = np.frombuffer(os.urandom(rows.size), np.uint8).reshape(rows.shape)
        padded, last = half(matrix=encode_matrix(rows ^ pad)), deposited[-1] if deposited else b""
        deposit = pb.DepositRequest(submission=padded, purpose=purpose, replaces=last, **asked)
        self._helper.call("Deposit", deposit, self.cost, _PHASES[purpose])
        deposited.append(ticket)
        return half(matrix=encode_matrix(pad))
