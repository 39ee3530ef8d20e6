from pathlib import Path
from typing import Annotated, Any

import typer

from slsi.clients.reading import DataOptions
from slsi.scripts.commands.options import Json, data_options, hash_options, keywords
from slsi.scripts.commands.output import print_json
from slsi.scripts.commands.searching.link import Out, Sealed, Threshold, Truth, show_linkage
from slsi.scripts.jobs.linkage.job import dedupe


@data_options
@hash_options
def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The table.")],
    *,
    out: Out = None,
    threshold: Threshold = None,
    top: Annotated[int, typer.Option(min=1, help="The candidates for each row.")] = 10,
    truth: Truth = None,
    sealed: Sealed = None,
    as_json: Json = False,
    hashing: dict[str, Any],
    reading: DataOptions,
) -> None:
    options = {"sealed": sealed, **hashing, **keywords(reading)}
    result = dedupe(file, threshold=threshold, top=top, truth=truth, out=out, **options)
    if as_json:
        print_json(result.as_json())
        return
    title = f"Groups among {result.rows[0]:,} rows: {len(result.groups):,}"
    rows = [(len(group), ", ".join(group)) for group in result.groups]
    show_linkage(result, title, [">rows", "ids"], rows, out)
