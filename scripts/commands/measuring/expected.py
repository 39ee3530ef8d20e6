"""The flags for the size at which `audit` and `tune` choose."""

from typing import Annotated

import typer

from slsi.scripts.jobs.choosing.workload import MOST_EXPECTED


def _option(text: str) -> object:
    return typer.Option(min=1, max=MOST_EXPECTED, metavar="N", help=text, show_default=False)


ExpectedRecords = Annotated[
    int | None, _option("Choose for a database of this size. Default: the file's.")
]
ExpectedQueries = Annotated[
    int | None,
    _option("Choose for this many queries. Default: a fifth of the records; with --fields, all."),
]
