from typing import Annotated

import typer

from slsi.clients import Client
from slsi.protocol.errors import InputError
from slsi.scripts.commands.options import Json, ProfileDir, Timeout
from slsi.scripts.commands.output import print_json, say
from slsi.scripts.common.watching import warn


def command(
    folder: ProfileDir,
    ids: Annotated[
        list[str] | None, typer.Argument(metavar="ID...", help="Ids that you enrolled.")
    ] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Every record that you enrolled, and no one else's.")
    ] = False,
    timeout: Timeout = None,
    as_json: Json = False,
) -> None:
    if bool(ids) == everything:
        raise InputError("give either the ids to delete, or --all for all of your records")
    with Client(folder, timeout=timeout, warn=warn) as client:
        if client.parameters.tables and not ids:
            deleted, count = set(), client.tables.delete()
        else:
            deleted = set(client.delete(ids) if ids else client.delete_all())
            count = len(deleted)
    missing = [name for name in dict.fromkeys(ids or ()) if name not in deleted]
    if missing:
        warn(f"not enrolled, so not deleted: {', '.join(missing)}")
    if as_json:
        print_json({"deleted": count, "missing": missing})
    else:
        say(f"Deleted {count:,} records.")
