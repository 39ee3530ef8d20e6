"""Writes an audit as one self-contained page and as JSON."""

import base64
import json
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

import jinja2

from slsi.proto.documents import write_file
from slsi.scripts.common.charts import as_svg
from slsi.scripts.common.kinds import KINDS
from slsi.scripts.jobs.audit import figures
from slsi.scripts.jobs.audit.advice import Step
from slsi.scripts.jobs.audit.run import Audit
from slsi.scripts.jobs.audit.verdict import distinct
from slsi.scripts.jobs.choosing.workload import cost_cells
from slsi.scripts.trials.sweeps import SWEEP_BUDGET

PARTIES = {
    "index": "The index server",
    "index+client": "The index server, with a client's profile",
    "client": "A client",
    "helper": "The helper server",
    "colluding": "Both servers, colluding",
}
ANSWERS = {"leaks": "yes", "inherent": "by design", "none": "no", "not tested": "not tested"}
ADVICE_NOTE = (
    "Give these options to slsi search, audit or cluster init in place of your hash options, and "
    "keep your data options. For cluster init, --lookup is --allow-lookups. Leakage runs from 0, "
    "guessing, to 1, exact. --expected-records and --expected-queries give another size."
)

Table = tuple[str, Sequence[str], Sequence[Sequence[str]]]
"""A title, headers and rows. A header that starts with ">" marks a column of numbers."""


def title_of(kind: str) -> str:
    return KINDS[kind].title + " (leak queries)" * (kind == "lookups")


def choices(advice: list[Step]) -> Table:
    """The advice's steps, a row each."""

    def row(step: Step) -> list[str]:
        return [
            "your " * (step["kind"] == "present") + title_of(step["search"]),
            "-" if step["leakage"] is None else f"{step['leakage']:.2f}",
            *("-" if step[n] is None else f"{step[n]:.2f}" for n in ("recall", "precision")),
            *cost_cells(step["cost"]),
        ]

    cost = advice[0]["cost"]
    title = f"For {cost['records']:,} records and {cost['queries']:,} queries, best first"
    return (
        title,
        ["", ">leakage", ">recall", ">precision", ">traffic", ">time"],
        [*map(row, advice)],
    )


def write_report(audit: Audit, folder: Path, tables: Sequence[Table] = ()) -> None:
    write_file(folder / "report.html", page(audit, tables).encode(errors="replace"))
    write_file(folder / "report.json", json.dumps(audit.result, indent=2, allow_nan=False).encode())


def page(audit: Audit, tables: Sequence[Table] = ()) -> str:
    result = audit.result
    trade_off = [point for point in result.get("trade_off", []) if point["recall"] is not None]
    curve = result.get("collision_curve")
    drawn = {
        "budget": result.get("by_budget") and figures.budget_chart(result["by_budget"]),
        "curve": curve and figures.curve_chart(audit.world.parameters, curve),
        "trade_off": trade_off and figures.trade_off_chart(trade_off, trade_off[0], "audited"),
        "pictures": figures.pictures(audit),
    }
    charts = {name: base64.b64encode(as_svg(axes)).decode() for name, axes in drawn.items() if axes}
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    template = environment.from_string(
        files(__package__).joinpath("report.html").read_text("utf-8")
    )
    return template.render(
        r=result,
        attacks=distinct(result["attacks"]),
        charts=charts,
        tables=tables,
        choices=choices(result["advice"]) if result.get("advice") else None,
        parties=PARTIES,
        sweep_budget=SWEEP_BUDGET,
        answers=ANSWERS,
        advice_note=ADVICE_NOTE,
    )
