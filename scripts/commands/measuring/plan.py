from pathlib import Path
from typing import Annotated, Any

import typer

from slsi.protocol.parameters import Parameters
from slsi.protocol.planning import tables as lsh_plan
from slsi.scripts.commands.options import Json, TableMb, hash_options
from slsi.scripts.commands.output import print_json, print_table, size
from slsi.scripts.jobs.plan import DIM, EPSILON, RECORDS, plan


@hash_options
def command(
    *,
    hide_below: Annotated[
        float | None,
        typer.Option(metavar="S", help="Hide similarities up to S; for L2, distances from S on."),
    ] = None,
    epsilon: Annotated[
        float | None,
        typer.Option(
            help="With --hide-below, how far above 1/2 a hidden pair's agreement may be (default: "
            f"{EPSILON}). For a dp- family, its privacy budget."
        ),
    ] = None,
    records: Annotated[
        int | None, typer.Option(min=1, help=f"The database's size. Default: {RECORDS:,}.")
    ] = None,
    dim: Annotated[
        int | None,
        typer.Option(
            min=1, help=f"The records' dimension (default: {DIM}), or the sets' universe."
        ),
    ] = None,
    table_mb: TableMb = lsh_plan.MEMORY_CAP >> 20,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the curve: .png, .svg or .pdf.")
    ] = None,
    as_json: Json = False,
    hashing: dict[str, Any],
) -> None:
    """With --hide-below or --records, the bits are the fewest that do, unless --bits is given."""
    parameters, planned = plan(
        hide_below=hide_below,
        epsilon=epsilon,
        records=records,
        dim=dim,
        table_mb=table_mb,
        **hashing,
    )
    result = planned.as_json()
    if plot:
        from slsi.scripts.common import charts

        charts.save(charts.collision_chart(parameters, hide_below), plot)
    if as_json:
        print_json(result)
    else:
        _show(parameters, result)


def _show(parameters: Parameters, result: dict[str, Any]) -> None:
    print_table("Parameters", [], parameters.flat().items())
    hidden, layout = result["hidden"], result["layout"]
    search = f"a scan: no tables within {size(result['table_bytes'])} are much faster"
    if layout:
        search = "{tables} tables of {key_bits} bits, {flips} flipped, in ".format(**layout)
        search += size(layout["bytes"])
    print_table(
        f"Searching {result['records']:,} records",
        [],
        [
            ("a bit agrees at the threshold", f"{result['agreement_at_threshold']:.4f}"),
            ("Hamming radius", result["hamming_radius"]),
            ("recall at the threshold", f"{result['predicted_recall']:.3f}"),
            ("a stranger matches", f"{result['false_match']:.2g}"),
            ("bits needed", result["bits_needed"] or "too many"),
            ("search", search),
            ("LSH exponent", f"{result['rho']:.3f}"),
        ],
    )
    where = "far apart" if hidden["similarity"] is None else f"at {hidden['similarity']:g}"
    print_table(
        f"What one pair {where} gives away (many pairs give more: see `slsi audit`)",
        [],
        [
            ("a bit agrees", f"{hidden['agreement']:.4f}"),
            ("AUC against strangers", f"{hidden['auc_against_strangers']:.3f}"),
            ("mutual information", f"{hidden['information_bits']:.3g} bits"),
            ("its closed-form bound", f"{hidden['information_bound_bits'] or 0:.3g} bits"),
        ],
    )
