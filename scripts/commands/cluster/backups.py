"""Being ready for faults: backups, and the drills."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from slsi.protocol.errors import InputError, SlsiError
from slsi.scripts.commands.cluster.passphrases import (
    PassphraseFile,
    ask_passphrase,
    read_passphrase,
)
from slsi.scripts.commands.options import Json, Seed, ServersDir
from slsi.scripts.commands.output import print_json, print_table, say
from slsi.scripts.common.watching import stage, warn
from slsi.servers.operating import restore as restoring
from slsi.servers.operating.backup import Manifest, back_up
from slsi.servers.operating.encryption import is_encrypted

_SHORT_PASSPHRASE = 12


def backup(
    folder: ServersDir,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets one zip for each server.")],
    as_json: Json = False,
    encrypt: Annotated[
        bool, typer.Option("--encrypt", help="Ask for a passphrase, and encrypt with it.")
    ] = False,
    passphrase_file: PassphraseFile = None,
) -> None:
    """Back up each server, running or not, into a file of its own."""
    passphrase = read_passphrase(passphrase_file) if passphrase_file else None
    if encrypt and passphrase is None:
        passphrase = ask_passphrase(twice=True)
    made = back_up(folder, out, passphrase)
    if passphrase and len(passphrase) < _SHORT_PASSPHRASE:
        warn("whoever gets the backup can guess so short a passphrase; use several random words")
    if len(made) > 1:
        warn("the two files together hold the whole key; keep them in different hands")
    _show("Backups", [_facts(manifest, path) for path, manifest in made.items()], as_json)


def restore(
    folder: ServersDir,
    backups: Annotated[list[Path], typer.Argument(metavar="BACKUP...", help="One, or both.")],
    replace: Annotated[
        bool, typer.Option("--replace", help="Set aside the server's files that are there.")
    ] = False,
    as_json: Json = False,
    passphrase_file: PassphraseFile = None,
) -> None:
    """Bring back a stopped server, or both, from backups."""
    passphrase = read_passphrase(passphrase_file) if passphrase_file else None
    if passphrase is None and any(map(is_encrypted, backups)):
        passphrase = ask_passphrase(twice=False)
    done = restoring.restore(folder, backups, replace, passphrase)
    for note in dict.fromkeys(note for server in done for note in server.notes):
        warn(note)
    for server in done:
        if server.set_aside:
            warn(f"the earlier files are in {server.set_aside}; remove it when all is well")
    _show("Restored", [_facts(server.manifest, server.folder) for server in done], as_json)


def drill(
    kills: Annotated[int, typer.Option(min=1, help="How often to kill a server.")] = 10,
    clients: Annotated[int, typer.Option(min=1, max=32, help="How many work at once.")] = 8,
    seed: Seed = 0,
    sealed: Annotated[bool, typer.Option("--sealed", help="Drill a sealed cluster.")] = False,
    hosts: Annotated[
        bool, typer.Option("--hosts", help="Kill nothing; break the network between three hosts.")
    ] = False,
    faults: Annotated[int, typer.Option(min=1, help="With --hosts: how many faults.")] = 5,
    seconds: Annotated[
        int, typer.Option(min=1, help="The longest fault with --hosts, or pause with --links.")
    ] = 40,
    as_json: Json = False,
    tables: Annotated[bool, typer.Option("--tables", help="Drill sealed tables.")] = False,
    links: Annotated[
        float | None,
        typer.Option(metavar="MBITS", help="Kill nothing; search over links of so many Mbit/s."),
    ] = None,
) -> None:
    """Kill or cut off a throwaway cluster's servers under load, and check that nothing is lost."""
    from slsi.scripts.jobs.drills.hosts import HostsOutcome, run_hosts_drill
    from slsi.scripts.jobs.drills.kills import Outcome, run_drill
    from slsi.scripts.jobs.drills.links import run_links_drill
    from slsi.scripts.jobs.drills.tables import run_tables_drill

    outcome: Outcome
    if hosts and links is not None:
        raise InputError("--hosts and --links are two drills; give one")
    doing, steps = ("breaking", faults) if hosts else ("killing", kills)
    with stage(doing, steps) if links is None else stage("searching", None) as advance:
        if links is not None:
            outcome = run_links_drill(links, seconds, seed, sealed, tables)
        elif hosts:
            outcome = run_hosts_drill(faults, clients, seed, advance, sealed, seconds, tables)
        elif tables:
            outcome = run_tables_drill(kills, clients, seed, advance)
        else:
            outcome = run_drill(kills, clients, seed, advance, sealed)
    if as_json:
        print_json({"ok": outcome.ok, **asdict(outcome)})
    else:
        for title, counts in (("The drill", outcome.work), ("Faults", outcome.faults)):
            print_table(title, [], [(k.replace("_", " "), f"{v:,}") for k, v in counts.items()])
        if isinstance(outcome, HostsOutcome):
            rows = [
                (e.fault, e.first_error_after or "", e.resumed_after, "\n".join(e.errors))
                for e in outcome.episodes
            ]
            print_table("Seconds", ["fault", ">to an error", ">to resume", "errors"], rows)
        say(f"It took {outcome.seconds:.0f} s.")
    if not outcome.ok:
        found = ", ".join(name.replace("_", " ") for name, n in outcome.faults.items() if n)
        raise SlsiError("; ".join([f"the drill found faults: {found}", *outcome.errors[:1]]))


def _facts(manifest: Manifest, path: Path) -> dict[str, Any]:
    known = manifest.model_dump(mode="json", include={"role", "made", "records"})
    return {**known, "path": str(path)}


def _show(title: str, servers: list[dict[str, Any]], as_json: bool) -> None:
    if as_json:
        print_json({"servers": servers})
        return
    rows = [
        (s["role"], s["path"], s["made"][:19], "" if s["records"] is None else f"{s['records']:,}")
        for s in servers
    ]
    print_table(title, ["server", "in", "as of (UTC)", ">records"], rows)
