from pathlib import Path
from typing import Annotated, Any

import typer

from slsi.protocol.errors import InputError
from slsi.protocol.parameters import Parameters
from slsi.protocol.planning import tables as lsh_plan
from slsi.scripts.commands.options import Json, TableMb, Top, hash_options
from slsi.scripts.commands.output import print_json, print_table, say, size
from slsi.scripts.common.forecast import duration
from slsi.scripts.common.kinds import KINDS
from slsi.scripts.jobs.plan import DIM, EPSILON, QUERIES, RECORDS, TOP, plan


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
    fields: Annotated[
        int | None,
        typer.Option(min=1, help="Plan sealed tables for rows of so many fields, as link uses."),
    ] = None,
    queries: Annotated[int, typer.Option(min=1, help="Queries, asked together.")] = QUERIES,
    top: Top = TOP,
    link: Annotated[str | None, typer.Option(help="lan or wan, between the servers.")] = None,
    calibrate: Annotated[
        bool, typer.Option(help="Measure this machine for a moment, to predict times.")
    ] = True,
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
        fields=fields,
        table_mb=table_mb,
        queries=queries,
        top=top,
        link=link,
        calibrate=calibrate,
        **hashing,
    )
    result = planned.as_json()
    if plot and (parameters.sealed or parameters.tables):
        flag = "--tables" if parameters.tables else "--sealed"
        raise InputError(f"sealed search has no collision curve; drop --plot, or drop {flag}")
    if plot:
        from slsi.scripts.common import charts

        charts.save(charts.collision_chart(parameters, hide_below), plot)
    if as_json:
        print_json(result)
        return
    show = _show_tables if parameters.tables else _show_sealed if parameters.sealed else _show
    show(parameters, result)
    _show_costs(result)
    if result["advice"]:
        _show_advice(result["advice"])


def _show_advice(advice: dict[str, Any]) -> None:
    rows = [
        (
            " ".join(way["options"]),
            duration(way["seconds"]),
            size(way["bytes"]),
            duration(way["single_query_seconds"]),
        )
        for way in advice["ways"]
    ]
    print_table(
        "Over this link", ["", ">the whole job", ">between the servers", ">one query"], rows
    )
    batches, single = (" ".join(advice[name]) for name in ("for_batches", "for_single_queries"))
    say(f"Use {batches}" + ("." if batches == single else f"; for single queries, {single}."))


def _show_costs(result: dict[str, Any]) -> None:
    def column(cost: dict[str, Any]) -> list[str]:
        cells = [cost["family"].removeprefix("table-")]
        for part in (cost["enroll"], cost["query"]):
            time = "-" if part["seconds"] is None else duration(part["seconds"])
            cells += [time, size(part["bytes"]), f"{part['rounds']:,}"]
        return cells + [size(cost["disk_bytes"][server]) for server in ("index", "helper")]

    costs = {kind: cost for kind, cost in result["forecast"].items() if "family" in cost}
    parts = ("time", "traffic", "rounds")
    names = ["family", *(f"{step}: {part}" for step in ("enrol", "query") for part in parts)]
    print_table(
        f"{result['records']:,} records and {result['queries']:,} queries for the top "
        f"{result['top']}" + (f", over a {result['link'].upper()}" if result["link"] else ""),
        ["", *(f">{KINDS[kind].title}" for kind in costs)],
        zip([*names, "disk: index", "disk: helper"], *map(column, costs.values()), strict=True),
    )
    say("Traffic is between the servers. Look-ups and a batch both search sealed tables.")
    if any(cost["query"]["seconds"] is not None for cost in costs.values()):
        say("Times are rough. They are for both servers on this machine, with it otherwise idle.")
    for kind, cost in result["forecast"].items():
        if kind not in costs:
            say(f"No forecast for {KINDS[kind].title}: {cost['unavailable']}")
    print_table("When to use which", ["", "flag", ""], [KINDS[kind] for kind in costs])


def _show_tables(parameters: Parameters, result: dict[str, Any]) -> None:
    print_table("Parameters", [], [(name, result[name]) for name in parameters.flat()])
    facts = [
        (
            "tables",
            f"{result['table_count']} of {result['slots']:,} slots; the data may change that",
        ),
        ("recall", "depends on the data; enrolling a file gives its forecast"),
    ]
    print_table(f"Searching {result['records']:,} records", [], facts)


def _show_sealed(parameters: Parameters, result: dict[str, Any]) -> None:
    known = [(name, result[name]) for name in parameters.flat() if result[name] is not None]
    print_table("Parameters", [], known)
    error = result["score_error"]
    facts = [
        ("a score's standard error", "depends on --reach" if error is None else f"{error:.2g}"),
        (f"share of the top {result['top']} lost", f"at most {result['ranking_loss']:.2g}"),
    ]
    print_table(f"Searching {result['records']:,} records", [], facts)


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
