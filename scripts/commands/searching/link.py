from pathlib import Path
from typing import Annotated, Any

import typer

from slsi.clients.reading import DataOptions
from slsi.scripts.commands.options import Json, data_options, hash_options, keywords, split_names
from slsi.scripts.commands.output import print_json, print_table, say, size
from slsi.scripts.jobs.linkage.job import link
from slsi.scripts.jobs.result import Result

_SHOWN = 10

Sealed = Annotated[
    bool | None,
    typer.Option(
        "--sealed/--no-sealed",
        help="Sealed (default) shows the servers nothing. Fingerprints are for large files.",
        show_default=False,
    ),
]
Threshold = Annotated[
    float | None,
    typer.Option(help="The least score of a match, from 0 to 1. Default: chosen from the data."),
]
Truth = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="True pairs of ids, to give precision and recall by threshold."
    ),
]
Out = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the result as CSV.")]


@data_options
@hash_options
def command(
    a: Annotated[
        Path,
        typer.Argument(metavar="A", help="One file, or the profile of a cluster that holds it."),
    ],
    b: Annotated[Path, typer.Argument(metavar="B", help="The other file.")],
    *,
    out: Out = None,
    threshold: Threshold = None,
    many: Annotated[bool, typer.Option("--many", help="Let a row be in several pairs.")] = False,
    top: Annotated[int, typer.Option(min=1, help="The candidates for each row of B.")] = 5,
    columns_b: Annotated[
        list[str] | None, typer.Option(metavar="NAMES", help="B's columns, if named otherwise.")
    ] = None,
    id_column_b: Annotated[
        str | None, typer.Option(help="B's column of ids, if named otherwise.")
    ] = None,
    truth: Truth = None,
    sealed: Sealed = None,
    as_json: Json = False,
    hashing: dict[str, Any],
    reading: DataOptions,
) -> None:
    result = link(
        a,
        b,
        threshold=threshold,
        one_to_one=not many,
        top=top,
        columns_b=split_names(columns_b) if columns_b else None,
        id_column_b=id_column_b,
        truth=truth,
        out=out,
        sealed=sealed,
        **hashing,
        **keywords(reading),
    )
    if as_json:
        print_json(result.as_json())
        return
    title = f"Pairs between {result.rows[0]:,} and {result.rows[1]:,} rows: {len(result.pairs):,}"
    rows = [(x, y, f"{score:.2f}") for x, y, score in result.pairs]
    show_linkage(result, title, ["A", "B", ">score"], rows, out)


def show_linkage(
    result: Result, title: str, headers: list[str], rows: list[Any], out: Path | None
) -> None:
    """All the rows, or only the first few if they went to a file."""
    print_table(
        f"{title} (threshold {result.threshold:g})", headers, rows[:_SHOWN] if out else rows
    )
    if hasattr(result, "by_threshold"):
        print_table(
            "Against the truth",
            [">threshold", ">pairs", ">precision", ">recall", ">F1", ""],
            [
                (
                    f"{step['threshold']:.2f}",
                    f"{step['found']:,}",
                    *(_share(step[name]) for name in ("precision", "recall", "f1")),
                    "used" * (step["threshold"] == result.threshold),
                )
                for step in result.by_threshold
            ],
        )
    cost = result.cost
    between = size(cost["bytes_per_record"] * cost["records"])
    say()
    say(
        f"{cost['seconds']:.1f} s, and {between} between the servers."
        + f" Wrote {out}." * bool(out)
    )


def _share(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}"
