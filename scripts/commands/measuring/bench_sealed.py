from typing import Annotated

import typer

from slsi.scripts.commands.options import Json, Seed
from slsi.scripts.commands.output import print_json, print_table, size


def sealed(
    records: Annotated[int, typer.Option(min=1, help="Random records to enrol.")] = 16_384,
    dim: Annotated[int, typer.Option(min=2, help="Their dimension.")] = 256,
    top: Annotated[int, typer.Option(min=1, help="Results a query.")] = 10,
    queries: Annotated[
        int | None,
        typer.Option(min=1, help="Queries a call. Default: 256, or fewer in a large database."),
    ] = None,
    repeats: Annotated[int, typer.Option(min=1, help="Timed calls; the median counts.")] = 3,
    peer: Annotated[
        list[str] | None,
        typer.Option(metavar="COMMAND", help="A peer's benchmark to run beside ours. Repeatable."),
    ] = None,
    ot: Annotated[str, typer.Option(help="softspoken or silent.")] = "softspoken",
    link: Annotated[str | None, typer.Option(help="lan or wan, between the servers.")] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Sealed search through real servers, in pairs of query and record a second."""
    from slsi.scripts.bench.sealed import run

    queries = queries or min(256, max(4, (1 << 22) // records))
    result = run(records, dim, top, queries, repeats, peer or [], link, seed, ot)
    if as_json:
        print_json(result)
        return
    facts = [
        (f"calls of {queries:,} queries", f"{result['pairs_per_s']:,.0f} pairs a second"),
        ("between the servers", f"{result['bytes_per_pair']:,.0f} bytes a pair"),
        (f"recall of the top {top}", f"{result['recall']:.4f}"),
        *(
            (f"one query in {step['records']:,}", f"{1000 * step['seconds']:,.0f} ms")
            for step in result["growth"]
        ),
        ("rounds", f"{result['rounds_per_query']:.0f} for one query"),
        ("enrolment", f"{result['enrolled_per_s']:,.0f} records a second"),
        *((f"{name} memory", size(peak)) for name, peak in result["peak_bytes"].items()),
        ("speedup", f"{result['speedup']:.3g} times {result['versus']}"),
    ]
    print_table(f"Sealed search of {records:,} records of {dim:,} dimensions", [], facts)
