import inspect
import typing
from pathlib import Path
from typing import Annotated, Any

import typer

from slsi.clients.reading import DataOptions
from slsi.scripts.commands.options import (
    Command,
    Json,
    Timeout,
    data_options,
    hash_options,
    keywords,
    split_names,
)
from slsi.scripts.commands.output import print_json, print_table, printable, say, size
from slsi.scripts.jobs.linkage.job import link
from slsi.scripts.jobs.linkage.outcome import Linkage
from slsi.scripts.jobs.linkage.report import values_of
from slsi.scripts.jobs.result import Result

_SHOWN = 10
_WIDEST = 160

Model = Annotated[
    str | None,
    typer.Option(
        help="fellegi-sunter, for short fields, or cosine (with IDF), for long text. Default: "
        "chosen from the data; but --threshold, --weights or a hash option mean the plain cosine."
    ),
]
Threshold = Annotated[
    float | None,
    typer.Option(
        help="The least score of a match, from 0 to 1: that of --model, or without it the plain "
        "cosine. Default: chosen from the scores."
    ),
]
Tables = Annotated[
    bool | None,
    typer.Option(
        "--tables/--no-tables",
        help="Sealed tables, or a sealed scan of every pair. Default: tables where they pay.",
        show_default=False,
    ),
]
TableCount = Annotated[
    int | None, typer.Option(help="How many tables. Default: 32 to 64, chosen for --recall.")
]
Recall = Annotated[
    float | None,
    typer.Option(help="The fraction of true pairs that tables should find. Default: 0.95."),
]
MustAgree = Annotated[
    list[str] | None,
    typer.Option(metavar="COLUMN", help="Rows that differ in this column never match."),
]
Missing = Annotated[
    list[str] | None,
    typer.Option(metavar="VALUE", help="A placeholder that is a gap, or COLUMN=VALUE. May repeat."),
]
Either = Annotated[
    list[str] | None,
    typer.Option(metavar="NAMES", help="Columns of which any may match, like phone,mobile."),
]
Aliases = Annotated[
    bool, typer.Option("--aliases", help="Rows that share an id are spellings of the same thing.")
]
Sealed = Annotated[
    bool | None,
    typer.Option(
        "--sealed/--no-sealed",
        help="Sealed (default), the servers see how many rows there are, but no cell, score or "
        "pair; in a scan by the plain cosine, the index server sees the stored ids. --no-sealed "
        "uses fingerprints, which also show it who is like whom.",
        show_default=False,
    ),
]
Truth = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="True pairs of ids, to give precision and recall by threshold."
    ),
]
Out = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the result as CSV.")]
Review = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Write a page for checking the pairs.")
]

_HASH_HELP = {
    "family": "minhash scores by Jaccard, and needs a --threshold. With --no-sealed, any family "
    "for cosine or Jaccard, with its own options. Default: cosine.",
    "bits": "With --no-sealed or --family minhash: the length of a code. Default: 1,024 with "
    "--no-sealed.",
    "ot": "How OTs are made: softspoken (default), or silent, which takes more CPU and a third of "
    "the bytes. Give it with --model or --tables.",
}
_NOT_FOR_FIELDS = {"categories", "text_column", "publish_rare", "fields", "standardize", "read_as"}
_NOT_FOR_FIELDS |= {"shingle", "shingle_size", "decimal"}


def linkage_options(command: Command) -> Command:
    """The hash and data flags, of which `--help` lists only those that apply to linkage."""
    command = data_options(hash_options(command))
    for name, parameter in inspect.signature(command).parameters.items():
        option = typing.get_args(parameter.annotation)[-1]
        if option.rich_help_panel == "Hash options":
            option.help, option.hidden = _HASH_HELP.get(name), name not in _HASH_HELP
        elif name in _NOT_FOR_FIELDS:
            option.hidden = True
    return command


@linkage_options
def command(
    a: Annotated[
        Path,
        typer.Argument(metavar="A", help="One file, or the profile of a cluster that holds it."),
    ],
    b: Annotated[Path, typer.Argument(metavar="B", help="The other file.")],
    more: Annotated[
        list[Path] | None, typer.Argument(metavar="C", help="More files, to form groups.")
    ] = None,
    *,
    out: Out = None,
    review: Review = None,
    model: Model = None,
    threshold: Threshold = None,
    many: Annotated[bool, typer.Option("--many", help="Let a row be in several pairs.")] = False,
    must_agree: MustAgree = None,
    missing: Missing = None,
    either: Either = None,
    aliases: Aliases = False,
    columns_b: Annotated[
        list[str] | None, typer.Option(metavar="NAMES", help="B's columns, if named otherwise.")
    ] = None,
    id_column_b: Annotated[
        str | None, typer.Option(help="B's column of ids, if named otherwise.")
    ] = None,
    truth: Truth = None,
    tables: Tables = None,
    table_count: TableCount = None,
    recall: Recall = None,
    top: Annotated[int, typer.Option(min=1, help="In a scan by cosine: a row's candidates.")] = 5,
    sealed: Sealed = None,
    timeout: Timeout = None,
    as_json: Json = False,
    hashing: dict[str, Any],
    reading: DataOptions,
) -> None:
    result = link(
        a,
        b,
        *more or (),
        out=out,
        review=review,
        model=model,
        threshold=threshold,
        one_to_one=not many,
        must_agree=split_names(must_agree or ()),
        missing=missing,
        either=either,
        aliases=aliases,
        columns_b=split_names(columns_b) if columns_b else None,
        id_column_b=id_column_b,
        truth=truth,
        tables=tables,
        table_count=table_count,
        recall=recall,
        top=top,
        sealed=sealed,
        timeout=timeout,
        **hashing,
        **keywords(reading),
    )
    if as_json:
        print_json(result.as_json())
    elif more:
        lines = [", ".join(f"{file}:{name}" for file, name in group) for group in result.groups]
        show_linkage(result, f"Groups among {sum(result.rows):,} rows", lines, out)
    else:
        lines = [f"{x}  {y}  {_shown(score)}".rstrip() for x, y, score in result.pairs]
        title = f"Pairs between {result.rows[0]:,} and {result.rows[1]:,} rows"
        show_linkage(result, title, lines if lines[_SHOWN:] else len(lines), out)


def show_linkage(result: Result, title: str, lines: list[str] | int, out: Path | None) -> None:
    """A line for each pair or group, unless they went to a file; then the first pairs' rows."""
    count = lines if isinstance(lines, int) else len(lines)
    say()
    say(f"{title}: {count:,} (threshold {result.threshold:g})", "bold")
    if isinstance(lines, list) and lines and not out:
        print("\n".join(map(printable, lines)))
    _show_first_pairs(result._linkage)
    if hasattr(result, "by_threshold"):
        print_table(
            "Against the truth",
            [">threshold", ">pairs", ">precision", ">recall", ">F1", ""],
            [
                (
                    f"{step['threshold']:.2f}",
                    f"{step['found']:,}",
                    *(_shown(step[name]) or "-" for name in ("precision", "recall", "f1")),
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


def _show_first_pairs(linkage: Linkage) -> None:
    def row(number: int) -> tuple[str, str]:
        text = ", ".join(filter(None, linkage.cells(number).values()))
        return linkage.ids[number], text[: _WIDEST - 3] + "..." if text[_WIDEST:] else text

    pairs = linkage.decision.pairs.take(slice(_SHOWN))
    lines: list[tuple[str, ...]] = []
    for a, b, value in zip(pairs.a, pairs.b, values_of(linkage, pairs.scores), strict=True):
        lines += [(_shown(value), *row(a)), ("", *row(b))]
    if lines:
        print_table("The first pairs", [">score", "id", "row"], lines)


def _shown(value: float | None) -> str:
    return "" if value is None else f"{value:.3f}"
