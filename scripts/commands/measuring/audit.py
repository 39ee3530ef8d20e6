import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from slsi.clients.reading import DataOptions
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
from slsi.scripts.jobs.audit.report import ADVICE_NOTE, ANSWERS
from slsi.scripts.jobs.audit.run import Plan
from slsi.scripts.trials.sample import LEAST_RECORDS
from slsi.scripts.trials.sweeps import MOST_PROBES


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
        int, typer.Option(min=0, max=MOST_PROBES, help="The attacker's budget of chosen inputs.")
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
        say(f"The report is {out / 'report.html'}.")
    if result.failed_controls:
        raise typer.Exit(1)


def show(result: dict[str, Any]) -> None:
    say()
    say(result["verdict"]["headline"], "bold")
    say()
    say("What to do", "bold")
    for number, step in enumerate(result["advice"], 1):
        say(f"{number}. {step['text']}")
        say(f"   {shlex.join(step['options'])}", "bold")
        if step["budget"]:
            say(f"   {step['budget']['command']}", "bold")
    say(ADVICE_NOTE)
    print_table(
        "By what the attacker has",
        ["it has", "leaks", ""],
        [
            (row["has"], ANSWERS[row["level"]], row["text"])
            for row in result["verdict"]["by_attacker"]
        ],
    )
    print_table(
        "Who learns what",
        ["party", "attack", "metric", ">score", ">interval", ">guess", "leaks"],
        [
            (
                entry["party"],
                entry["name"],
                entry["metric"],
                f"{entry['score']:z.2f}",
                f"{entry['low']:z.2f}..{entry['high']:z.2f}",
                f"{entry['baseline']:z.2f}",
                "yes" if entry["leaks"] else "no",
            )
            for entry in result["attacks"]
        ],
    )
    if result["not_applicable"]:
        rows = [(entry["name"], entry["reason"]) for entry in result["not_applicable"]]
        print_table("Not tested", ["attack", "why it was not tested"], rows)
    say()
    say("Findings", "bold")
    for finding in result["verdict"]["findings"]:
        say(f"- {finding}")
