from pathlib import Path
from typing import Annotated, Any

import typer

from slsi.clients.reading import DataOptions
from slsi.scripts.commands.options import Json, Lookup, Top, data_options, hash_options, keywords
from slsi.scripts.commands.searching.query import Out, show_answers
from slsi.scripts.jobs.search import search


@data_options
@hash_options
def command(
    db: Annotated[Path, typer.Argument(metavar="DB", help="The records to search among.")],
    queries: Annotated[Path, typer.Argument(metavar="QUERIES", help="The records to look for.")],
    *,
    top: Top = 10,
    lookup: Lookup = False,
    out: Out = None,
    as_json: Json = False,
    hashing: dict[str, Any],
    reading: DataOptions,
) -> None:
    result = search(db, queries, top=top, lookup=lookup, out=out, **hashing, **keywords(reading))
    show_answers(result, as_json, out)
