from pathlib import Path
from typing import Annotated, Any

import typer

from slsi.clients.reading import DataOptions
from slsi.scripts.commands.options import Json, keywords, split_names
from slsi.scripts.commands.output import print_json
from slsi.scripts.commands.searching import link as flags
from slsi.scripts.commands.searching.link import linkage_options, show_linkage
from slsi.scripts.jobs.linkage.job import dedupe


@linkage_options
def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The table.")],
    *,
    out: flags.Out = None,
    review: flags.Review = None,
    model: flags.Model = None,
    threshold: flags.Threshold = None,
    must_agree: flags.MustAgree = None,
    missing: flags.Missing = None,
    either: flags.Either = None,
    aliases: flags.Aliases = False,
    truth: flags.Truth = None,
    tables: flags.Tables = None,
    table_count: flags.TableCount = None,
    recall: flags.Recall = None,
    top: Annotated[int, typer.Option(min=1, help="In a scan by cosine: a row's candidates.")] = 10,
    sealed: flags.Sealed = None,
    as_json: Json = False,
    hashing: dict[str, Any],
    reading: DataOptions,
) -> None:
    result = dedupe(
        file,
        out=out,
        review=review,
        model=model,
        threshold=threshold,
        must_agree=split_names(must_agree or ()),
        missing=missing,
        either=either,
        aliases=aliases,
        truth=truth,
        tables=tables,
        table_count=table_count,
        recall=recall,
        top=top,
        sealed=sealed,
        **hashing,
        **keywords(reading),
    )
    if as_json:
        print_json(result.as_json())
    else:
        lines = list(map(", ".join, result.groups))
        show_linkage(result, f"Groups among {result.rows[0]:,} rows", lines, out)
