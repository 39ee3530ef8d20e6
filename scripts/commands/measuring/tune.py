from pathlib import Path
from typing import Annotated, Any

import typer

from slsi.clients.reading import DataOptions
from slsi.protocol.families import FAMILIES
from slsi.protocol.families.base import TwoPartyFamily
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
from slsi.scripts.common.forecast import duration
from slsi.scripts.jobs.audit.advice import cost_in_words
from slsi.scripts.jobs.audit.figures import trade_off_chart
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
            help="Try only sealed search, or only fingerprints. Default: both.",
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
        scheduler=scheduler,
        seed=seed,
        **hashing,
        **keywords(reading),
    ).as_json()
    if as_json:
        print_json(result)
    else:
        _show(result, hashing)
    if plot:
        axes = trade_off_chart(result["tried"], result["recommended"], "recommended")
        front = [point for point in result["frontier"] if "sealed" not in point["parameters"]]
        steps = ([point[key] for point in front] for key in ("recall", "leakage"))
        axes.plot(*steps, color=charts.GREY, linewidth=1, drawstyle="steps-pre")
        charts.save(axes, plot)
    if not result["recommended"]:
        raise typer.Exit(1)


def _show(result: dict[str, Any], given: dict[str, Any]) -> None:
    print_table(
        f"The frontier of {len(result['tried'])} settings (leakage 0 is guessing, 1 is exact)",
        ["setting", ">recall", ">leakage", "", ">a query"],
        [
            (
                label(point["parameters"]),
                f"{point['recall']:.3f}",
                f"{point['leakage']:.2f}",
                "█" * round(10 * point["leakage"]),
                _query_time(point["cost"]),
            )
            for point in result["frontier"]
        ],
    )
    sealed, best = result["sealed"], result["recommended"]
    if sealed:
        _recommend("To show the servers nothing", sealed, given, result["budget"])
    if best and best != sealed:
        _recommend("Recommended fingerprints", best, given, result["budget"])


def _query_time(cost: dict[str, Any]) -> str:
    seconds = cost["query"]["seconds"]
    return "" if seconds is None else duration(seconds / cost["queries"])


def _recommend(title: str, best: dict[str, Any], given: dict[str, Any], budget: int) -> None:
    held_out = best["held_out"]
    say()
    say(f"{title}: {label(best['parameters'], given)}", "bold")
    say(
        f"On held-out records its recall is {held_out['recall']:.3f} and a server's leakage "
        f"{held_out['leakage']:.2f}, at {budget:,} chosen inputs; {cost_in_words(best['cost'])}. "
        "`slsi audit` attacks it harder, and as a client too."
    )
    if not best.get("sealed") and not issubclass(FAMILIES[best["family"]], TwoPartyFamily):
        say("This family's hash is public, so no budget holds the index server to that many.")
