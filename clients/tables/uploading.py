"""Enrolling a file: the padded slots go to the helper, and then the seed to the index server."""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from slsi.clients.calls import Calls
from slsi.clients.tables.plans import StoredFile
from slsi.proto import limits
from slsi.proto.v1 import tables_pb2
from slsi.protocol.errors import UnavailableError
from slsi.protocol.tables.pads import SEED_BYTES, pad_stored
from slsi.protocol.tables.placement import Table
from slsi.protocol.tables.slots import Slots

Progress = Callable[[int, int], object]
"""Called with the slots done so far, and their total."""

_ATTEMPTS = 3


def upload(
    calls: Calls,
    file: StoredFile,
    slots: Slots,
    tables: Callable[[], Iterable[Table]],
    progress: Progress | None,
) -> tuple[StoredFile, str]:
    """The file under the name that it got, and what is not yet erased of an earlier one.

    `tables` say which of `slots` goes where. An upload that the helper has lost begins again,
    under a new name and a new pad.
    """
    start, attempts = time.monotonic(), 0
    while True:
        file = replace(file, shape=replace(file.shape, name=os.urandom(limits.FILE_NAME_BYTES)))
        attempts += 1
        begin = tables_pb2.BeginRequest(terms=calls.terms.text, shape=file.shape.message)
        seed, plan = os.urandom(SEED_BYTES), file.sealed(calls.clients_key)
        calls.retried(partial(calls.helper.call, "Begin", begin, calls.cost, "enroll"))
        try:
            _send(calls, file, seed, slots, tables(), progress)
            commit = tables_pb2.CommitRequest(
                terms=calls.terms.text, shape=file.shape.message, seed=seed, plan=plan
            )
            return file, _commit(calls, commit)
        except UnavailableError as error:
            waited = time.monotonic() - start >= calls.retry_seconds
            if not _is_lost(error) or (attempts >= _ATTEMPTS and waited):
                raise


def _send(
    calls: Calls,
    file: StoredFile,
    seed: bytes,
    slots: Slots,
    tables: Iterable[Table],
    progress: Progress | None,
) -> None:
    shape, done = file.shape, 0

    def put(job: tuple[int, Table]) -> int:
        number, rows = job
        padded = pad_stored(seed, shape.layout, number * shape.part_slots, slots.take(rows))
        part = tables_pb2.Part(file=shape.name, number=number, slots=padded.tobytes())
        calls.retried(lambda: calls.helper.call("Put", part, calls.cost, "enroll"), _is_lost)
        return len(rows)

    for count in calls.pipeline(put, enumerate(_parts(tables, shape.part_slots)), shape.parts):
        done += count
        if progress:
            progress(done, shape.total)


def _commit(calls: Calls, request: tables_pb2.CommitRequest) -> str:
    change = calls.retried(
        lambda: calls.index.call("Commit", request, calls.cost, "enroll"), _is_lost
    )
    return str(change.caution)


def _is_lost(error: UnavailableError) -> bool:
    return limits.UPLOAD_LOST in str(error)


def _parts(tables: Iterable[Table], size: int) -> Iterator[Table]:
    left = np.empty(0, np.int32)
    for table in tables:
        left = np.concatenate([left, table])
        whole = len(left) // size * size
        yield from left[:whole].reshape(-1, size)
        left = left[whole:]
    if len(left):
        yield left
