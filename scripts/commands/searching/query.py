from pathlib import Path
from typing import Annotated

import typer

from slsi.clients import Client
from slsi.clients.reading import DataOptions
from slsi.protocol.errors import InputError
from slsi.scripts.commands.options import (
    Json,
    Lookup,
    ProfileDir,
    Timeout,
    Top,
    data_options,
    keywords,
)
from slsi.scripts.commands.output import print_cost, print_json, print_table, say
from slsi.scripts.jobs.result import Result
from slsi.scripts.jobs.search import query

Out = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write the results there as CSV, one row for each."),
]


@data_options
def command(
    folder: ProfileDir,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The queries.")],
    *,
    top: Top = 10,
    threshold: Annotated[
        float | None,
        typer.Option(help="On a sealed cluster: a stricter similarity than the cluster's."),
    ] = None,
    radius: Annotated[
        float | None, typer.Option(help="On a sealed L2 cluster: a smaller distance than its own.")
    ] = None,
    lookup: Lookup = False,
    out: Out = None,
    timeout: Timeout = None,
    as_json: Json = False,
    reading: DataOptions,
) -> None:
    if radius is not None:
        with Client(folder) as client:
            if threshold is not None or not client.parameters.family.measure.is_distance:
                raise InputError("--radius is for L2 clusters, and takes the place of --threshold")
        threshold = radius
    result = query(
        folder,
        file,
        top=top,
        threshold=threshold,
        lookup=lookup,
        out=out,
        timeout=timeout,
        **keywords(reading),
    )
    show_answers(result, as_json, out)


def show_answers(result: Result, as_json: bool, out: Path | None) -> None:
    if as_json:
        print_json(result.as_json())
        return
    if out is None:
        _print_lists(result)
    else:
        count = sum(map(len, result.results))
        say(f"Wrote {out}. Queries: {len(result.queries):,}. Results: {count:,}.")
    for note in result._notes:
        say(note)
    print_cost(result.cost)


def _print_lists(result: Result) -> None:
    lists = result.results
    if hasattr(result, "scores"):
        lists = [
            [f"{name} ({_score(score)})" for name, score in zip(names, scores, strict=True)]
            for names, scores in zip(result.results, result.scores, strict=True)
        ]
    cells = (", ".join(names) or "(none)" for names in lists)
    print_table("Neighbours, best first", ["query", "ids"], zip(result.queries, cells, strict=True))


def _score(score: float | None) -> str:
    return "inf" if score is None else f"{score:.2f}"
