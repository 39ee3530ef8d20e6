"""Writes an audit as one self-contained page and as JSON."""

import base64
import json
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

import jinja2

from slsi.proto.documents import write_file
from slsi.scripts.common.charts import as_svg
from slsi.scripts.jobs.audit import figures
from slsi.scripts.jobs.audit.run import Audit
from slsi.scripts.trials.sweeps import SWEEP_BUDGET

PARTIES = {
    "index": "The index server",
    "client": "A client",
    "helper": "The helper server",
    "colluding": "Both servers, colluding",
}
ANSWERS = {"leaks": "yes", "inherent": "by design", "none": "no", "not tested": "not tested"}
ADVICE_NOTE = (
    "Give these options to `slsi search`, `cluster init` or `audit` in place of your hash options, "
    "and keep your data options. Leakage runs from 0, guessing, to 1, exact."
)

Table = tuple[str, Sequence[str], Sequence[Sequence[str]]]
"""A title, headers and rows. A header that starts with ">" marks a column of numbers."""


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
        charts=charts,
        tables=tables,
        parties=PARTIES,
        sweep_budget=SWEEP_BUDGET,
        answers=ANSWERS,
        advice_note=ADVICE_NOTE.replace("`", ""),
    )
