import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from slsi.clients.reading import DataOptions
from slsi.scripts.commands.measuring.expected import ExpectedQueries, ExpectedRecords
from slsi.scripts.commands.options import (
    Json,
    Scheduler,
    Seed,
    data_options,
    hash_options,
    keywords,
)
from slsi.scripts.commands.output import print_json, print_table, say
from slsi.scripts.jobs.audit.job import MOST_KEYS, audit
from slsi.scripts.jobs.audit.report import ANSWERS, choices
from slsi.scripts.jobs.audit.run import Plan
from slsi.scripts.trials.sample import LEAST_RECORDS
from slsi.scripts.trials.sweeps import MOST_PROBES


@data_options
@hash_options
def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The records.")],
    *,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For report.html and report.json.")],
    quick: Annotated[
        bool, typer.Option("--quick", help="Give the verdict from the strongest attacks alone.")
    ] = False,
    lookup: Annotated[
        bool,
        typer.Option("--lookup", help="Audit look-ups in sealed tables, as well as a batch."),
    ] = False,
    expected_records: ExpectedRecords = None,
    expected_queries: ExpectedQueries = None,
    sensitive: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="A column that the attacker tries to infer."),
    ] = None,
    probes: Annotated[
        int,
        typer.Option(
            min=0, max=MOST_PROBES, help="The attacker's chosen inputs; in tables, slots."
        ),
    ] = Plan.budget,
    known: Annotated[
        float, typer.Option(min=0, max=1, help="The share of the records that the attacker knows.")
    ] = Plan.known_share,
    auxiliary: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A public list that the attacker has. Its ids only mark the answers. Default: "
            "a list made from the records.",
        ),
    ] = None,
    keys: Annotated[
        int,
        typer.Option(
            min=1, max=MOST_KEYS, help="Attack under this many keys, so that intervals cover them."
        ),
    ] = Plan.keys,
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
    result = audit(
        file,
        out=out,
        sensitive=sensitive,
        probes=probes,
        known=known,
        auxiliary=auxiliary,
        keys=keys,
        max_records=max_records,
        attack=attack or (),
        sweeps=sweeps,
        quick=quick,
        lookup=lookup,
        expected_records=expected_records,
        expected_queries=expected_queries,
        scheduler=scheduler,
        seed=seed,
        command=shlex.join(["slsi", *sys.argv[1:]]),
        **hashing,
        **keywords(reading),
    )
    if as_json:
        print_json(result.as_json())
    else:
        show(result.as_json())
        say(f"Every attack and figure is in {out / 'report.html'}.")
    if result.failed_controls:
        raise typer.Exit(1)


def show(result: dict[str, Any]) -> None:
    """On one screen. The report has the attacks, the findings, and the other steps in full."""
    verdict, first = result["verdict"], result["advice"][0]
    say(verdict["headline"], "bold")
    answers = (f"{row['has']}: {ANSWERS[row['level']]}" for row in verdict["by_attacker"])
    say(f"Leaks, by what the attacker has. {'; '.join(answers).capitalize()}.")
    print_table(*choices(result["advice"]))
    say()
    say(f"{first['action']} In place of your hash options, give:")
    say(f"  {shlex.join(first['options'])}", "bold")
    if first["notes"]:
        say(" ".join(first["notes"]))
    if first["budget"]:
        say(f"  {first['budget']['command']}", "bold")
