"""Starting, stopping and asking the servers."""

import sys
import time
from contextlib import suppress
from dataclasses import asdict
from typing import Annotated

import typer

from slsi.proto import limits
from slsi.protocol.errors import ClusterError, InputError
from slsi.scripts.commands.options import Json, ServersDir
from slsi.scripts.commands.output import print_json, print_table, say
from slsi.scripts.common.watching import warn
from slsi.servers.operating.cluster import Cluster


def up(
    folder: ServersDir,
    detach: Annotated[bool, typer.Option("--detach", help="Leave the servers running.")] = False,
    ot: Annotated[
        str | None,
        typer.Option(help="From now on, make OTs this way: softspoken or silent. Records stay."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Start whichever servers are not running. Without --detach, run until Ctrl-C."""
    cluster = Cluster(folder)
    if ot is not None:
        cluster.switch_ot(ot)
    cluster.start(tethered=not detach)
    if detach:
        _show(cluster, as_json)
        return
    try:
        _show(cluster, as_json)
        while all(server.pid() for server in cluster.folders.values()):
            time.sleep(0.2)
        if failure := cluster.failure():
            raise ClusterError(failure)
    except KeyboardInterrupt:
        pass  # the ordinary way to end
    finally:
        cluster.stop_own()


def down(folder: ServersDir, as_json: Json = False) -> None:
    """Stop the servers. The records stay."""
    cluster = Cluster(folder)
    cluster.stop()
    _show(cluster, as_json)


def status(folder: ServersDir, as_json: Json = False) -> None:
    """Show the servers' health and the number of records."""
    _show(Cluster(folder), as_json)


def groups(
    folder: ServersDir,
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


def compact(
    folder: ServersDir,
    drop_strays: Annotated[
        bool,
        typer.Option("--drop-strays", help="Erase the halves that only the helper holds."),
    ] = False,
    as_json: Json = False,
) -> None:
    """Sealed: empty and destroy the blocks that held deleted records. Tables: finish erasing."""
    cluster = Cluster(folder)
    done = cluster.compact(drop_strays)
    for caution in cluster.status().mismatches():
        warn(caution)
    if as_json:
        print_json({"moved": done.moved, "destroyed": done.destroyed, "blocks": done.blocks})
    elif cluster.tables:
        say(f"Files erased: {done.destroyed:,}. Files left: {done.blocks:,}.")
    else:
        say(
            f"Records moved: {done.moved:,}. Blocks destroyed: {done.destroyed:,}. "
            f"Blocks left: {done.blocks:,}."
        )


def lost(folder: ServersDir, as_json: Json = False) -> None:
    """Sealed: list the records or files that no query finds, because a half is missing."""
    cluster = Cluster(folder)
    owners, (what, key) = cluster.lost(), ("file", "name") if cluster.tables else ("record", "id")
    if as_json:
        print_json({"lost": [{"id": name, "owner": owner} for name, owner in owners.items()]})
    elif owners:
        print_table(f"Lost {what}s", [key, "owner"], owners.items())
    else:
        say(f"No {what} is lost.")


def workers(
    pairs: Annotated[
        int, typer.Option(min=1, max=limits.CONNECTIONS, help="Workers for each operator.")
    ] = 2,
    ports: Annotated[
        tuple[int, int], typer.Option(metavar="INDEX HELPER", help="Of the two schedulers.")
    ] = (8786, 8788),
    as_json: Json = False,
) -> None:
    """Run both operators' Dask clusters on this host, for a trial, until Ctrl-C."""
    from slsi.servers.operating.provision import checked_address, is_free
    from slsi.servers.operating.scratch import Scratch
    from slsi.servers.workers.local import LocalDask

    for port in ports:
        if ports[0] == ports[1] or not is_free(checked_address(f"127.0.0.1:{port}")):
            raise InputError(f"the port {port} is taken; choose two free ones with --ports")
    with (
        suppress(KeyboardInterrupt),
        Scratch() as folder,
        LocalDask(folder / "index", pairs, ports[0]) as index,
        LocalDask(folder / "helper", pairs, ports[1]) as helper,
    ):
        if as_json:
            print_json({"index": index.address, "helper": helper.address})
        else:
            say(f"Give `slsi cluster init` this: --workers {index.address} {helper.address}")
        sys.stdout.flush()
        while index.scheduler.poll() is None and helper.scheduler.poll() is None:
            time.sleep(0.2)
        raise ClusterError("a Dask scheduler stopped")


def _show(cluster: Cluster, as_json: bool) -> None:
    state = cluster.status()
    problems = state.problem, state.workers.get("problem")
    for caution in filter(None, [*problems, *state.mismatches(), *cluster.cautions()]):
        warn(caution)
    if as_json:
        print_json(asdict(state))
        return
    rows = [
        (name, s.address, s.pid or "", "healthy" if s.healthy else "no answer" if s.pid else "down")
        for name, s in state.servers.items()
    ]
    title = "Servers" if state.records is None else f"Servers, with {state.records:,} records"
    if blocks := state.sealed_count("blocks"):
        title += f" in {blocks:,} sealed block{'s' * (blocks > 1)}"
    if files := state.sealed_count("files"):
        title += f" in the sealed tables of {files:,} owner{'s' * (files > 1)}"
    if pairs := state.workers.get("pairs"):
        title += f", and {pairs} pair{'s' * (pairs > 1)} of workers"
    print_table(title, ["server", "address", ">pid", "state"], rows)
