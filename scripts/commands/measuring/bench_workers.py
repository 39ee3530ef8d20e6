from typing import Annotated

import typer

from slsi.proto import limits
from slsi.scripts.commands.options import Json, Seed
from slsi.scripts.commands.output import print_json, print_table, say


def workers(
    *,
    pairs: Annotated[
        int, typer.Option(min=2, max=limits.CONNECTIONS, help="Pairs of workers, beside one.")
    ] = 4,
    link: Annotated[str | None, typer.Option(help="lan or wan, for each pair.")] = None,
    requests: Annotated[int, typer.Option(min=1, help="The timed work, in requests a pair.")] = 3,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Hashing and sealed tables on two local Dask clusters: many pairs of workers beside one."""
    from slsi.scripts.bench.workers import run

    result = run(pairs, link, requests, seed)
    if as_json:
        print_json(result)
        return
    print_table(
        "Work a second",
        ["kind", ">one pair", f">{pairs} pairs", ">times"],
        [
            (
                f"{name}, in {kind['unit']}",
                f"{kind['one_pair_per_s']:,.0f}",
                f"{kind['all_pairs_per_s']:,.0f}",
                f"{kind['speedup']:.2f}",
            )
            for name, kind in result["kinds"].items()
        ],
    )
    say(
        f"All {2 * pairs} workers shared this host's {result['cores']} cores. Pairs gain only "
        "while cores are free, or while each waits for its own link."
    )
