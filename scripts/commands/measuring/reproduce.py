from pathlib import Path
from typing import Annotated

import typer

from slsi.clients.reading import DataOptions
from slsi.protocol.errors import InputError
from slsi.scripts.commands.options import Json, Scheduler, Seed, data_options
from slsi.scripts.commands.output import print_json, print_table, say
from slsi.scripts.common.files import make_folder
from slsi.scripts.reproduce import EXPERIMENTS, choose, report, reproduce
from slsi.scripts.reproduce.results import Cell, Estimate, Result
from slsi.scripts.reproduce.setup import Setup


@data_options
def command(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="The experiment; see --list.")
    ] = None,
    *,
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your copy of the public data set.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write NAME.json and NAME.png here.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Fewer records and runs.")] = False,
    listing: Annotated[bool, typer.Option("--list", help="List the experiments.")] = False,
    scheduler: Scheduler = None,
    seed: Seed = 0,
    as_json: Json = False,
    reading: DataOptions,
) -> None:
    """Nothing is downloaded. A claim that does not hold is a finding, and the exit status is 0."""
    if listing:
        _list(as_json)
        return
    if name is None:
        raise InputError(f"name an experiment: {', '.join(EXPERIMENTS)} (--list describes them)")
    choose(name, data is not None)
    if data is None and reading != DataOptions():
        raise InputError("data options say how to read --data FILE, and there is none; drop them")
    if out:
        make_folder(out)
    setup = Setup(data, reading, quick, seed, scheduler)
    result = reproduce(name, setup)
    if as_json:
        print_json(report.document(name, setup, result))
    else:
        show(name, setup, result)
    if out:
        written = report.write(out, name, setup, result)
        if not as_json:
            say()
            say(f"Wrote {' and '.join(map(str, written))}")


def show(name: str, setup: Setup, result: Result) -> None:
    say(EXPERIMENTS[name].title, "bold")
    for note in result.notes:
        say(note)
    say("± gives the 95% interval over the runs." + " This is a quick, rough run." * setup.quick)
    for table in result.tables:
        headers = [
            column if isinstance(cell, str) else f">{column}"
            for column, cell in zip(table.columns, table.rows[0], strict=True)
        ]
        print_table(table.title, headers, [list(map(_text, row)) for row in table.rows])
    say()
    say("The paper's claims, on this data", "bold")
    for claim in result.claims:
        say(f"{claim.verdict}: {claim.claim} ({claim.evidence})")


def _text(cell: Cell) -> str:
    if isinstance(cell, Estimate):
        places = _places(cell.value)
        return f"{cell.value:.{places}f} ±{cell.margin:.{places}f}"
    if isinstance(cell, float):
        return f"{cell:.{_places(cell)}f}"
    return "-" if cell is None else str(cell)


def _places(value: float) -> int:
    return 4 if 0 < abs(value) < 0.02 else 3 if abs(value) < 10 else 1


def _list(as_json: bool) -> None:
    rows = [
        (name, entry.title, entry.data.name if entry.data else "simulated")
        for name, entry in EXPERIMENTS.items()
    ]
    columns = ["name", "title", "data"]
    if as_json:
        print_json({"experiments": [dict(zip(columns, row, strict=True)) for row in rows]})
    else:
        print_table("Experiments", columns, rows)
