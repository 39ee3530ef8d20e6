from pathlib import Path
from typing import Annotated, Any

import typer

from slsi.clients.reading import DataOptions, open_data
from slsi.protocol.families import family_type
from slsi.scripts.commands.options import Json, data_options
from slsi.scripts.files import warn_skipped
from slsi.scripts.output import print_json, print_table, progress, say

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
    dataset = open_data(file, reading, want=family_type(family).measure.kind if family else None)
    rows, first = 0, {}
    with progress("reading", None) as advance:
        for batch in dataset.batches(1024):
            if not rows:
                record = batch.records[0]
                first = {"id": batch.ids[0], "starts": _start(record)}
            rows += len(batch.ids)
            advance(len(batch.ids))
    warn_skipped(dataset)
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


def _start(record: Any) -> object:
    if isinstance(record, str):
        return record[: 10 * _SHOWN]
    return (record.tolist() if hasattr(record, "tolist") else list(record))[:_SHOWN]
