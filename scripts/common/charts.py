"""One look for every chart, and the chart of a collision curve."""

import io
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slsi.protocol.errors import InputError
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Floats

BLUE, ORANGE, GREEN, PINK, SKY, GOLD = COLOURS = (  # Okabe and Ito's, safe for colour blindness
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#e69f00",
)
GREY = "#6b7280"


def new_chart(xlabel: str, ylabel: str, size: tuple[float, float] = (6.4, 3.6)) -> Axes:
    return style(Figure(figsize=size, layout="constrained").add_subplot(), xlabel, ylabel)


def style(axes: Axes, xlabel: str, ylabel: str) -> Axes:
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.set_prop_cycle(color=COLOURS)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    return axes


def check_path(path: Path) -> None:
    """For a plot that comes at the end of long work."""
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"cannot write the plot {path}: end its name in .png, .svg or .pdf")
    if not path.parent.is_dir():
        raise InputError(f"cannot write the plot {path}: make the folder {path.parent} first")


def save(axes: Axes, path: Path) -> None:
    """The format follows from the name: .png, .svg or .pdf."""
    try:
        figure_of(axes).savefig(path, dpi=130)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write the plot {path}: {error}") from None


def as_svg(axes: Axes) -> bytes:
    buffer = io.BytesIO()
    figure_of(axes).savefig(buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date")))
    return buffer.getvalue()


def figure_of(axes: Axes) -> Figure:
    figure = axes.get_figure(root=True)
    if figure is None:
        raise ValueError("these axes belong to no figure")
    return figure


def similarity_range(parameters: Parameters, count: int) -> Floats:
    """Values that span the interesting part of the collision curve."""
    measure = parameters.family.measure
    far = 4 * parameters.threshold or 1 if measure.is_distance else measure.opposite
    return np.linspace(min(measure.same, far), max(measure.same, far), count)


def collision_chart(parameters: Parameters, hidden_from: float | None = None) -> Axes:
    family, values = parameters.family, similarity_range(parameters, 201)
    axes = new_chart(family.measure.name, "chance")
    axes.plot(values, family.agreement(values), label="one bit agrees")
    axes.plot(values, list(map(parameters.match_chance, values)), label="the pair matches")
    axes.axvline(parameters.threshold, color=GREY, linestyle="--", label="threshold")
    if hidden_from is not None:
        axes.axvline(hidden_from, color=GREY, linestyle=":", label="hidden from here")
    axes.legend(frameon=False)
    return axes
