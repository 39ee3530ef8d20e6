import time
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from slsi.clients.reading import DataOptions
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ClusterError
from slsi.scripts.commands.options import ClusterDir, Json, ServersDir, data_options, hash_options
from slsi.scripts.files import fit, warn_about
from slsi.scripts.output import print_json, print_table, say, warn
from slsi.servers.cluster import Cluster, ClusterStatus
from slsi.servers.folder import server_folders
from slsi.servers.provision import init_cluster

command = typer.Typer()

Address = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Default: a free port on loopback.")
]
Budget = Annotated[
    int | None, typer.Option(min=0, metavar="RECORDS", help="For each client. Default: no limit.")
]


@command.command()
@data_options
@hash_options
def init(
    folder: ClusterDir,
    *,
    like: Annotated[Path, typer.Option(metavar="FILE", help="A sample of the records to come.")],
    index_address: Address = None,
    helper_address: Address = None,
    enroll_budget: Budget = None,
    query_budget: Budget = None,
    record_view: Annotated[
        bool, typer.Option("--record-view", help="Have each server record all that it sees.")
    ] = False,
    as_json: Json = False,
    hashing: dict[str, Any],
    reading: DataOptions,
) -> None:
    """Make both servers' folders, keys and certificates, and the clients' profile."""
    dataset, parameters = fit(like, reading, hashing)
    init_cluster(
        folder,
        parameters,
        data_schema=dataset.schema.model_dump(mode="json"),
        addresses={Role.INDEX: index_address, Role.HELPER: helper_address},
        record_view=record_view,
        enroll_budget=enroll_budget,
        query_budget=query_budget,
    )
    warn_about(parameters)
    if dataset.schema.warning:
        warn(dataset.schema.warning)
    profile = str(Cluster(folder).profile)
    if as_json:
        print_json({"profile": profile, "parameters": parameters.flat()})
    else:
        print_table(f"Made {folder}", [], [*parameters.flat().items(), ("profile", profile)])
        say(f"Start it with: slsi cluster up {folder} --detach")


@command.command()
def up(
    folder: ClusterDir,
    detach: Annotated[bool, typer.Option("--detach", help="Leave the servers running.")] = False,
    as_json: Json = False,
) -> None:
    """Start whichever servers are not running. Without --detach, run until Ctrl-C."""
    cluster = Cluster(folder)
    cluster.start(tethered=not detach)
    if detach:
        _show(cluster.status(), as_json)
        return
    try:
        _show(cluster.status(), as_json)
        while all(server.pid() for server in cluster.folders.values()):
            time.sleep(0.2)
        if failure := cluster.failure():
            raise ClusterError(failure)
    except KeyboardInterrupt:
        pass  # the ordinary way to end
    finally:
        cluster.stop_own()


@command.command()
def down(folder: ClusterDir, as_json: Json = False) -> None:
    """Stop both servers. The fingerprints stay."""
    cluster = Cluster(folder)
    cluster.stop()
    _show(cluster.status(), as_json)


@command.command()
def status(folder: ClusterDir, as_json: Json = False) -> None:
    """Show the servers' health and the number of records."""
    _show(Cluster(folder).status(), as_json)


@command.command()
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


@command.command()
def groups(
    folder: ClusterDir,
    min_neighbours: Annotated[
        int, typer.Option(min=1, max=1 << 20, help="The neighbours that make a record a core.")
    ] = 1,
    as_json: Json = False,
) -> None:
    """Have the index server cluster its fingerprints. Lone records are left out."""
    found: dict[str, list[str]] = {}
    for member in Cluster(folder).groups(min_neighbours):
        found.setdefault(member.cluster, []).append(member.id)
    clusters = sorted((ids for ids in found.values() if len(ids) > 1), key=len, reverse=True)
    if as_json:
        print_json({"clusters": clusters, "alone": len(found) - len(clusters)})
    else:
        print_table("Clusters", [">size", "ids"], [(len(ids), ", ".join(ids)) for ids in clusters])


def _show(state: ClusterStatus, as_json: bool) -> None:
    if state.problem:
        warn(state.problem)
    if as_json:
        print_json(asdict(state))
        return
    rows = [
        (name, s.address, s.pid or "", "healthy" if s.healthy else "no answer" if s.pid else "down")
        for name, s in state.servers.items()
    ]
    title = "Servers" if state.records is None else f"Servers, with {state.records:,} records"
    print_table(title, ["server", "address", ">pid", "state"], rows)
