from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from slsi.clients.reading import DataOptions, open_data
from slsi.protocol.families import family_type
from slsi.protocol.records.measures import Records
from slsi.scripts.commands.options import Json, data_options
from slsi.scripts.commands.output import print_json, print_table, say
from slsi.scripts.common.files import warn_of_lost_sizes, warn_skipped
from slsi.scripts.common.watching import stage, warn

_SHOWN = 8


@data_options
def command(
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    *,
    family: Annotated[
        str | None, typer.Option(help="Read the file as this family would take it.")
    ] = None,
    as_json: Json = False,
    reading: DataOptions,
) -> None:
    kind = family_type(family) if family else None
    dataset = open_data(file, reading, want=kind.measure.kind if kind else None)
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
    facts = {"rows": rows, "kind": dataset.kind, "dim": dataset.schema.dim}
    if as_json:
        more = {"first": first, "skipped": len(dataset.skipped), "notes": dataset.notes}
        print_json({**facts, "columns": dataset.columns, **more})
        return
    shown = [*facts.items(), ("columns", len(dataset.columns)), *first.items()]
    print_table(str(file), [], [(name, value) for name, value in shown if value is not None])
    say()
    for note in dataset.notes:
        say(f"  {note}")


def _count_empty(records: Records) -> int:
    if isinstance(records, np.ndarray):
        return int(np.count_nonzero(~records.any(axis=1)))
    return sum(not len(record) for record in records)


def _start(record: Any) -> object:
    if isinstance(record, str):
        return record[: 10 * _SHOWN]
    return (record.tolist() if hasattr(record, "tolist") else list(record))[:_SHOWN]
