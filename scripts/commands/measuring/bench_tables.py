from typing import Annotated

import typer

from slsi.scripts.commands.options import Json, Seed
from slsi.scripts.commands.output import print_json, print_table, say, size


def tables(
    rows: Annotated[int, typer.Option(min=100, help="Rows a side, in the batch.")] = 5000,
    fields: Annotated[int, typer.Option(min=2, help="Fields of each of those rows.")] = 8,
    records: Annotated[
        list[int] | None,
        typer.Option(
            help="A size of database for look-ups. Repeatable. Default: 3,000 and 30,000."
        ),
    ] = None,
    dim: Annotated[int, typer.Option(min=16, help="The dimension of its vectors.")] = 128,
    lookups: Annotated[int, typer.Option(min=1, help="Timed look-ups; the median counts.")] = 100,
    scan_records: Annotated[
        int | None,
        typer.Option(min=1, help="The size of the sealed scan. Default: the largest --records."),
    ] = None,
    ot: Annotated[
        str, typer.Option(help="softspoken or silent. A batch runs both.")
    ] = "softspoken",
    link: Annotated[str | None, typer.Option(help="lan or wan, between the servers.")] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Sealed tables through real servers: a batch of rows, and look-ups beside a sealed scan."""
    from slsi.scripts.bench.tables import PLANTED_COSINE, run

    sizes = records or [3000, 30_000]
    result = run(rows, fields, sizes, dim, lookups, scan_records, link, seed, ot)
    if as_json:
        print_json(result)
        return
    print_table(
        f"A batch of {rows:,} rows of {fields} fields, in {result['batches'][ot]['tables']} tables",
        ["OT", ">slots a second", ">rows a second", ">between the servers, a row", ">recall"],
        [
            (
                name,
                f"{batch['slots_per_s']:,.0f}",
                f"{batch['rows_per_s']:,.0f}",
                size(batch["bytes_per_row"]),
                f"{batch['recall']:.3f}",
            )
            for name, batch in result["batches"].items()
        ],
    )
    print_table(
        f"Look-ups for neighbours at cosine {PLANTED_COSINE}, in {dim} dimensions",
        [">records", ">tables", ">one look-up", ">a second, together", ">bytes each", ">recall"],
        [
            (
                f"{own['records']:,}",
                own["tables"],
                f"{own['lookup_ms']:,.1f} ms",
                f"{own['lookups_per_s']:,.0f}",
                size(own["bytes_per_lookup"]),
                f"{own['recall']:.3f}",
            )
            for own in result["lookups"]
        ],
    )
    say(f"A look-up is {result['speedup']:,.1f} times as fast as {result['versus']}.")
