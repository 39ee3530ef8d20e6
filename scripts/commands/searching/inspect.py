from pathlib import Path
from typing import Annotated

import typer

from slsi.clients.reading import DataOptions
from slsi.scripts.commands.options import Json, data_options, keywords
from slsi.scripts.commands.output import print_json, print_table, say
from slsi.scripts.jobs.inspecting import inspect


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
    result = inspect(file, family, **keywords(reading))
    if as_json:
        print_json(result.as_json())
        return
    facts = {name: result[name] for name in ("rows", "kind", "dim")}
    shown = {**facts, "columns": len(result.columns), **result.first}
    print_table(str(file), [], [(n, value) for n, value in shown.items() if value is not None])
    say()
    for note in result.notes:
        say(f"  {note}")
