"""A result as JSON and as a picture."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slsi.scripts.common import charts
from slsi.scripts.reproduce import EXPERIMENTS
from slsi.scripts.reproduce.claims import mean
from slsi.scripts.reproduce.results import Estimate, Panel, Result
from slsi.scripts.reproduce.setup import Setup

VERSION = 1
_COLOURS = (*charts.COLOURS, "black")


def document(name: str, setup: Setup, result: Result) -> dict[str, Any]:
    return {
        "version": VERSION,
        "name": name,
        "title": EXPERIMENTS[name].title,
        "data": setup.data and setup.data.name,
        "reading": setup.reading.model_dump(exclude_defaults=True),
        "quick": setup.quick,
        "seed": setup.seed,
        **asdict(result),
    }


def write(folder: Path, name: str, setup: Setup, result: Result) -> list[Path]:
    record, picture = folder / f"{name}.json", folder / f"{name}.png"
    record.write_text(json.dumps(document(name, setup, result), allow_nan=False) + "\n")
    columns = min(3, len(result.panels))
    rows = math.ceil(len(result.panels) / columns)
    figure = Figure(figsize=(max(6.4, 4.8 * columns), 0.4 + 4.6 * rows), layout="constrained")
    figure.suptitle(f"{EXPERIMENTS[name].title}, as measured by slsi")
    for place, panel in enumerate(result.panels, 1):
        _draw(charts.style(figure.add_subplot(rows, columns, place), "", ""), panel)
    charts.save(figure.axes[0], picture)
    return [record, picture]


def _draw(axes: Axes, panel: Panel) -> None:
    axes.set(title=panel.title, xlabel=panel.xlabel, ylabel=panel.ylabel)
    axes.set(**{f"{axis}scale": "log" for axis in panel.log})
    used = references = 0
    for line in panel.lines:
        x, y = line.x, list(map(mean, line.y))
        if line.style == "reference":
            dashes = (":", "-.", "--")[references % 3]
            axes.plot(x, y, dashes, color=charts.GREY, label=line.label)
            references += 1
            continue
        used += line.style != "dashed"
        look: dict[str, Any] = {"color": _COLOURS[(used - 1) % len(_COLOURS)], "label": line.label}
        if line.style == "dashed":
            axes.plot(x, y, "--", linewidth=1, **look)
        elif line.style == "dots":
            axes.plot(x, y, ".", markersize=2, alpha=0.5, **look)
        else:
            margins = [value.margin if isinstance(value, Estimate) else 0 for value in line.y]
            shape = "o" if line.style == "points" else "o-"
            axes.errorbar(x, y, margins, fmt=shape, markersize=4, **look)
    axes.legend(
        frameon=False, fontsize="small", ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.16)
    )
