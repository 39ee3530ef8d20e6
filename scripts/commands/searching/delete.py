from typing import Annotated

import typer

from slsi.clients import Client
from slsi.scripts.commands.options import Json, ProfileDir
from slsi.scripts.commands.output import print_json, say
from slsi.scripts.common.watching import warn


def command(
    folder: ProfileDir,
    ids: Annotated[list[str], typer.Argument(metavar="ID...", help="Ids that you enrolled.")],
    as_json: Json = False,
) -> None:
    with Client(folder) as client:
        deleted = set(client.delete(ids))
    missing = [name for name in dict.fromkeys(ids) if name not in deleted]
    if missing:
        warn(f"not enrolled, so not deleted: {', '.join(missing)}")
    if as_json:
        print_json({"deleted": len(deleted), "missing": missing})
    else:
        say(f"Deleted {len(deleted):,} records.")
