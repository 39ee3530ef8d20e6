from pathlib import Path
from typing import Annotated

import typer

from slsi.clients import Client
from slsi.clients.reading import DataOptions
from slsi.scripts.commands.options import Json, ProfileDir, data_options
from slsi.scripts.commands.output import print_cost, print_json, say
from slsi.scripts.common.files import enroll_file, open_for
from slsi.scripts.common.watching import warn


@data_options
def command(
    folder: ProfileDir,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The records.")],
    *,
    retry_seconds: Annotated[
        int, typer.Option(min=0, help="How long to wait for a server that is down.")
    ] = 3,
    as_json: Json = False,
    reading: DataOptions,
) -> None:
    """An id that is enrolled again is replaced. The whole file is checked before any is sent."""
    with Client(folder, retry_seconds=retry_seconds) as client:
        checked = open_for(client, file, reading, need_ids=True)
        try:
            enrolled = enroll_file(client, checked)
        except KeyboardInterrupt:
            warn("interrupted; no record is half stored, and it is safe to run the command again")
            raise
    if enrolled.replaced:
        warn(
            f"{enrolled.replaced:,} records replaced earlier ones with the same ids (without an "
            "id column, ids are row numbers)"
        )
    if as_json:
        counts = {"enrolled": enrolled.records, "replaced": enrolled.replaced}
        skipped = len(checked.dataset.skipped)
        print_json({**counts, "skipped": skipped, "cost": client.cost.as_json()})
    else:
        say(f"Enrolled {enrolled.records:,} records.")
        print_cost(client.cost)
