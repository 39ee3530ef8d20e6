"""How a file is read, without hashing anything."""

from typing import Any

import numpy as np

from slsi.clients.reading import Data, open_data
from slsi.protocol.families import family_type
from slsi.protocol.records.measures import Records
from slsi.scripts.common.files import most_dim, warn_of_lost_sizes, warn_skipped
from slsi.scripts.common.watching import stage, warn
from slsi.scripts.jobs.keywords import data_options
from slsi.scripts.jobs.result import Result

_SHOWN = 8


def inspect(data: Data, family: str | None = None, **options: Any) -> Result:
    """Read all of `data` as `family` would take it."""
    reading = data_options(options)
    kind = family_type(family) if family else None
    want, most = (kind.measure.kind, most_dim(kind)) if kind else (None, None)
    dataset = open_data(data, reading, want=want, most_dim=most)
    rows, empty, first = 0, 0, {}
    with stage("reading", None) as advance:
        for batch in dataset.batches(1024):
            if not rows:
                record = batch.records[0]
                first = {"id": batch.ids[0], "starts": _start(record)}
            rows += len(batch.ids)
            empty += _count_empty(batch.records)
            advance(len(batch.ids))
    warn_skipped(dataset)
    if kind:
        warn_of_lost_sizes(dataset, kind)
        if empty and not kind.measure.is_distance:
            warn(
                f"{family} refuses empty sets and zero vectors, and this file has {empty:,}; "
                "other commands need --skip-bad"
            )
    return Result(
        rows=rows,
        kind=dataset.kind,
        dim=dataset.schema.dim,
        columns=dataset.columns,
        first=first,
        skipped=len(dataset.skipped),
        notes=list(map(str, dataset.notes)),
    )


def _count_empty(records: Records) -> int:
    if isinstance(records, np.ndarray):
        return int(np.count_nonzero(~records.any(axis=1)))
    return sum(not len(record) for record in records)


def _start(record: Any) -> object:
    if isinstance(record, str):
        return record[: 10 * _SHOWN]
    return (record.tolist() if hasattr(record, "tolist") else list(record))[:_SHOWN]
