import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from slsi.clients.adversaries import ATTACKS
from slsi.clients.reading import DataOptions
from slsi.scripts.commands.options import Json, Scheduler, Seed, data_options, hash_options
from slsi.scripts.commands.output import print_json, say
from slsi.scripts.common.files import draw_records, fit, make_folder, warn_about
from slsi.scripts.jobs.audit.plugins import load_attacks
from slsi.scripts.jobs.audit.report import show, write_report
from slsi.scripts.jobs.audit.run import Plan, run_audit
from slsi.scripts.trials.sample import LEAST_RECORDS


@data_options
@hash_options
def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The records.")],
    *,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For report.html and report.json.")],
    sensitive: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="A column that the attacker tries to infer."),
    ] = None,
    probes: Annotated[
        int, typer.Option(min=0, max=1_000_000, help="The attacker's budget of chosen inputs.")
    ] = Plan.budget,
    known: Annotated[
        float, typer.Option(min=0, max=1, help="The share of the records that the attacker knows.")
    ] = Plan.known_share,
    max_records: Annotated[
        int,
        typer.Option(
            min=LEAST_RECORDS, help="Of a larger file, audit a random sample of this size."
        ),
    ] = Plan.most_records,
    attack: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE.py", help="Also run the attacks that this file defines."),
    ] = None,
    sweeps: Annotated[bool, typer.Option(help="Also try other budgets and settings.")] = True,
    scheduler: Scheduler = None,
    seed: Seed = 0,
    as_json: Json = False,
    hashing: dict[str, Any],
    reading: DataOptions,
) -> None:
    """A leak is a finding and exits with 0. A failed control exits with 1."""
    attacks = [*ATTACKS.values(), *load_attacks(attack or [])]
    dataset, parameters = fit(file, reading, hashing)
    drawn = draw_records(dataset, parameters.family.check, max_records, seed, sensitive)
    make_folder(out)
    warn_about(parameters)
    plan = Plan(seed, probes, known, max_records, attacks, sweeps, scheduler)
    column = (sensitive, drawn.column) if sensitive else None
    audit = run_audit(parameters, drawn.records, plan, drawn.ids, column)
    audit.result["data"]["records"] = drawn.total
    audit.result["command"] = shlex.join(["slsi", *sys.argv[1:]])
    write_report(audit, out)
    if as_json:
        print_json(audit.result)
    else:
        show(audit.result)
        say(f"The report is {out / 'report.html'}.")
    if audit.result["failed_controls"]:
        raise typer.Exit(1)
