from typing import Annotated

import typer

from slsi.scripts.commands.options import Json
from slsi.scripts.commands.output import print_json, print_table, size


def flood(
    *,
    sealed: Annotated[bool, typer.Option("--sealed", help="Make a sealed cluster.")] = False,
    clients: Annotated[int, typer.Option(min=1, max=64, help="Clients that flood.")] = 8,
    calls: Annotated[
        int, typer.Option(min=1, max=1024, help="Bad requests at once; each takes 5 MiB here.")
    ] = 256,
    as_json: Json = False,
) -> None:
    """A throwaway cluster's memory, and an honest client's wait, under floods of bad requests."""
    from slsi.scripts.bench.flood import run

    result = run(sealed, clients, calls)
    if as_json:
        print_json(result)
        return
    facts = [
        *(
            (f"{name} memory", f"{size(result['idle_bytes'][name])}, and at most {size(peak)}")
            for name, peak in result["peak_bytes"].items()
        ),
        ("bad requests", f"{sum(result['endings'].values()):,}"),
        ("honest queries", f"{result['honest_queries']:,}; {result['honest_failed']:,} failed"),
        ("the slowest", f"{result['honest_slowest_seconds']:.1f} s"),
    ]
    print_table("Under floods", [], facts)
