from pathlib import Path
from typing import Annotated

import typer

from slsi.clients.reading import DataOptions
from slsi.scripts.commands.options import Json, ProfileDir, Timeout, data_options, keywords
from slsi.scripts.commands.output import print_cost, print_json, say
from slsi.scripts.jobs.answers import recall_note
from slsi.scripts.jobs.search import enroll


@data_options
def command(
    folder: ProfileDir,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The records.")],
    *,
    retry_seconds: Annotated[
        int, typer.Option(min=0, help="How long to wait for a server that is down.")
    ] = 3,
    timeout: Timeout = None,
    as_json: Json = False,
    reading: DataOptions,
) -> None:
    """An id that is enrolled again is replaced; in sealed tables, all that you enrolled before.

    The whole file is checked before any is sent.
    """
    result = enroll(folder, file, retry_seconds=retry_seconds, timeout=timeout, **keywords(reading))
    if as_json:
        print_json(result.as_json())
    else:
        say(f"Enrolled {result.enrolled:,} records.")
        if hasattr(result, "predicted_recall"):
            say(recall_note(result.predicted_recall))
        print_cost(result.cost)
