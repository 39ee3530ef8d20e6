import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from slsi.clients.reading import DataOptions
from slsi.protocol.families import FAMILIES
from slsi.protocol.families.base import TwoPartyFamily
from slsi.scripts.commands.measuring.expected import ExpectedQueries, ExpectedRecords
from slsi.scripts.commands.options import (
    Json,
    Scheduler,
    Seed,
    data_options,
    hash_options,
    keywords,
)
from slsi.scripts.commands.output import print_json, print_table, say
from slsi.scripts.common import charts
from slsi.scripts.jobs.audit.figures import trade_off_chart
from slsi.scripts.jobs.audit.report import title_of
from slsi.scripts.jobs.choosing.workload import cost_cells, cost_in_words
from slsi.scripts.jobs.tune import MOST_RECORDS, tune
from slsi.scripts.trials.sample import LEAST_RECORDS
from slsi.scripts.trials.settings import label
from slsi.scripts.trials.sweeps import MOST_PROBES, SWEEP_BUDGET


@data_options
@hash_options
def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The records.")],
    *,
    min_recall: Annotated[
        float, typer.Option(min=0, max=1, help="The recall to reach in the first ten results.")
    ],
    expected_records: ExpectedRecords = None,
    expected_queries: ExpectedQueries = None,
    probes: Annotated[
        int, typer.Option(min=0, max=MOST_PROBES, help="The attacker's budget of chosen inputs.")
    ] = SWEEP_BUDGET,
    max_records: Annotated[
        int,
        typer.Option(
            min=LEAST_RECORDS, help="The most records to sweep on, and again to confirm on."
        ),
    ] = MOST_RECORDS,
    sealed: Annotated[
        bool | None,
        typer.Option(
            "--sealed/--no-sealed",
            help="Try only the scan and sealed tables, or only fingerprints. Default: all.",
        ),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the frontier: .png, .svg or .pdf.")
    ] = None,
    scheduler: Scheduler = None,
    seed: Seed = 0,
    as_json: Json = False,
    hashing: dict[str, Any],
    reading: DataOptions,
) -> None:
    """A hash option that you give stays fixed. Exits with 1 if no setting will do."""
    if plot:
        charts.check_path(plot)
    result = tune(
        file,
        min_recall=min_recall,
        probes=probes,
        max_records=max_records,
        sealed=sealed,
        expected_records=expected_records,
        expected_queries=expected_queries,
        scheduler=scheduler,
        seed=seed,
        **hashing,
        **keywords(reading),
    ).as_json()
    if as_json:
        print_json(result)
    else:
        _show(result)
    if plot:
        attacked = [point for point in result["tried"] if point["slow_attacks"]] or result["tried"]
        charts.save(trade_off_chart(attacked, result["recommended"], "recommended"), plot)
    if not result["recommended"]:
        raise typer.Exit(1)


def _show(result: dict[str, Any]) -> None:
    cost = result["tried"][0]["cost"]
    print_table(
        f"The frontier of {len(result['tried'])} settings, for {cost['records']:,} records and "
        f"{cost['queries']:,} queries",
        ["setting", ">leakage", ">recall", ">traffic", ">time"],
        map(_row, result["frontier"]),
    )
    say("Leakage runs from 0, guessing, to 1, exact. Recall is in the first ten results.")
    if not (best := result["recommended"]):
        return
    held_out, hashed = best["held_out"], best["search"] == "fingerprints"
    basis = "By its owner's forecast," if best.get("forecast") else "On held-out records"
    inputs = f", at {result['budget']:,} chosen inputs"
    say()
    say(f"Recommended: {shlex.join(best['options'])}", "bold")
    say(
        f"{basis} its recall is {held_out['recall']:.3f} and a server's leakage "
        f"{held_out['leakage']:.2f}{inputs * hashed}; "
        f"{cost_in_words(best['cost'])}. `slsi audit` attacks it harder, and as a client too."
    )
    if measured := best.get("extrapolated_from"):
        say(f"That recall is extrapolated from {measured:,} records.")
    if best["search"] == "lookups":
        say("The servers see which queries are alike. For cluster init, give --allow-lookups.")
    if hashed and not issubclass(FAMILIES[best["family"]], TwoPartyFamily):
        say("This family's hash is public, so no budget holds the index server to that many.")


def _row(point: dict[str, Any]) -> list[str]:
    """Fingerprints are named by their family and its options, short of the threshold."""
    name = title_of(point["search"])
    if point["search"] == "fingerprints":
        name = " ".join(label(point["parameters"]).split()[1:-2])
    return [name, f"{point['leakage']:.2f}", f"{point['recall']:.3f}", *cost_cells(point["cost"])]
