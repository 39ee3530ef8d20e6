"""How many records each client may enrol and query."""

from contextlib import closing
from typing import Annotated, Any

import typer

from slsi.scripts.commands.options import Json, ServersDir
from slsi.scripts.commands.output import print_json, print_table
from slsi.scripts.common.watching import warn
from slsi.servers.runtime.folder import server_folders

Budget = Annotated[
    int | None,
    typer.Option(
        min=0,
        metavar="RECORDS",
        help="For each client; in sealed tables, slots. Default: no limit.",
    ),
]


def budget(
    folder: ServersDir,
    enroll_budget: Budget = None,
    query_budget: Budget = None,
    unlimited: Annotated[bool, typer.Option("--unlimited", help="Drop the limits.")] = False,
    reset: Annotated[
        str | None, typer.Option(metavar="CLIENT", help="Count afresh for this client.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show what each client has spent; change the limits; reset a client's count."""
    given = {"enroll_budget": enroll_budget, "query_budget": query_budget}
    changes = {name: limit for name, limit in given.items() if unlimited or limit is not None}
    result: dict[str, Any] = {}
    for role, server in server_folders(folder).items():
        if changes:
            server.change_settings(**changes)
            if server.pid():
                warn(f"the {role} server takes up the new limits when it is restarted")
        with closing(server.budgets()) as budgets:
            if reset:
                budgets.reset(reset)
            result[role] = {"limits": budgets.limits, "spent": budgets.spending()}
    if as_json:
        print_json(result)
        return
    rows = [
        (role, name, *("none" if count is None else f"{count:,}" for count in counts.values()))
        for role, known in result.items()
        for name, counts in [("(the limit)", known["limits"]), *known["spent"].items()]
    ]
    print_table("Budgets", ["server", "client", ">enrolled", ">queried"], rows)
