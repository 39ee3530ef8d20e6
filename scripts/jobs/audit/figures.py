"""The report's charts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter
from matplotlib.transforms import Bbox

from slsi.clients.adversaries import Rebuild
from slsi.protocol.parameters import Parameters
from slsi.scripts.common.charts import BLUE, GREY, ORANGE, figure_of, new_chart
from slsi.scripts.common.experiment import take
from slsi.scripts.common.kinds import KINDS
from slsi.scripts.jobs.audit.run import Audit
from slsi.scripts.trials.sweeps import NEAR_BASELINE

GAIN = "leakage (0 is guessing, 1 is exact)"
_PICTURES, _MOST_LABELS = 12, 8
_DIALS = ("k", "step", "epsilon", "alpha", "corruption", "sigma", "bits")


def budget_chart(points: list[dict[str, Any]]) -> Axes:
    axes = new_chart("chosen inputs", GAIN)
    for name in dict.fromkeys(point["name"] for point in points):
        own = [(point["budget"], point["gain"]) for point in points if point["name"] == name]
        axes.plot(*zip(*own, strict=True), marker="o", markersize=4, label=name)
    axes.axhline(NEAR_BASELINE, color=GREY, linestyle=":", label="near the baseline")
    axes.set(xscale="log", ylim=(-0.03, 1.03))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.xaxis.set_minor_formatter(LogFormatter())
    axes.legend(frameon=False, fontsize="small")
    return axes


def curve_chart(parameters: Parameters, curve: dict[str, list[dict[str, Any]]]) -> Axes:
    family = parameters.family
    axes = new_chart(family.measure.name, "share of bits that agree")
    seen = [point["similarity"] for points in curve.values() for point in points]
    ends = [*seen, family.measure.same, parameters.threshold]
    values = np.linspace(min(ends), max(ends), 200)
    axes.plot(values, family.agreement(values), color=GREY, label="theory")
    for name, marker, colour in (("enrolled", "o", BLUE), ("made_up", "x", ORANGE)):
        x, y = ([point[key] for point in curve[name]] for key in ("similarity", "measured"))
        axes.scatter(
            x, y, 18, colour, marker=marker, label=f"{name.replace('_', '-')} pairs", zorder=3
        )
    axes.axvline(parameters.threshold, color=GREY, linestyle="--", label="threshold")
    axes.legend(frameon=False, fontsize="small")
    return axes


def trade_off_chart(
    points: Sequence[dict[str, Any]], marked: dict[str, Any] | None, mark: str
) -> Axes:
    """Hollow points let strangers match."""
    axes = new_chart("recall in the first ten results", GAIN)
    groups: dict[str, list[dict[str, Any]]] = {}
    for point in points:
        flat = point["parameters"]
        name = f"{flat['family']} {flat.get('combiner', '')}".strip()
        groups.setdefault(KINDS[point["search"]].title if "sealed" in flat else name, []).append(
            point
        )
    for name, group in groups.items():
        x, y = ([point[key] for point in group] for key in ("recall", "leakage"))
        (line,) = axes.plot([], [], "o", markersize=5, label=name)
        faces = [line.get_color() if point["separates"] else "none" for point in group]
        axes.scatter(x, y, 25, facecolors=faces, edgecolors=line.get_color())
    if marked:
        at = marked["recall"], marked["leakage"]
        axes.scatter(*at, 150, facecolors="none", edgecolors="black", label=mark)
    axes.set_ylim(-0.03, 1.1)
    axes.margins(x=0.1)
    axes.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    if len(points) <= _MOST_LABELS:
        _label_points(axes, points)
    return axes


def _label_points(axes: Axes, points: Sequence[dict[str, Any]]) -> None:
    """Each by the dials in which the points differ, at the nearest height that is still free."""
    points = [point for point in points if "sealed" not in point["parameters"]]
    if not points:
        return
    flats = [point["parameters"] for point in points]
    dials = [name for name in _DIALS if len({flat.get(name) for flat in flats}) > 1]
    places = [(point["recall"], point["leakage"]) for point in points]
    figure_of(axes).draw_without_rendering()
    taken = [Bbox([at, at]).padded(5) for at in axes.transData.transform(places)]
    for flat, at in zip(flats, places, strict=True):
        text = ", ".join(f"{name} = {flat[name]:g}" for name in dials if name in flat)
        label = axes.annotate(
            text, at, (0, 0), textcoords="offset points", ha="center", va="center", fontsize=8
        )
        label.set(in_layout=False, zorder=4, bbox={"color": "white", "pad": 0})
        for rise in (sign * height for height in range(12, 200, 4) for sign in (1, -1)):
            label.xyann = 0, rise
            box = label.get_window_extent().padded(1)
            if axes.bbox.y0 < box.y0 < box.y1 < axes.bbox.y1 and not box.count_overlaps(taken):
                break
        taken.append(box)
        if abs(rise) > 12:
            line = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "shrinkA": 5}
            axes.annotate("", at, (0, rise), textcoords="offset points", arrowprops=line)


def pictures(audit: Audit) -> Axes | None:
    """If the records are square images: the first targets, and what each attack made of them."""
    world = audit.world
    enrolled = world.sample.enrolled
    if not isinstance(enrolled, np.ndarray) or not _are_images(world.space.rows(enrolled[:200])):
        return None
    rows = {
        "original": world.space.rows(take(world.sample.enrolled, world.sample.targets[:_PICTURES]))
    }
    rows["guessing"] = np.tile(world.space.mean, (_PICTURES, 1))
    for outcome in audit.outcomes:
        if outcome.attack.question is Rebuild and outcome.guess is not None:
            some = outcome.guess[:_PICTURES]
            rows[outcome.attack.name] = np.pad(some, ((0, _PICTURES - len(some)), (0, 0)))
    side = round(world.space.dim**0.5)
    figure = Figure(figsize=(8, 0.48 * len(rows)))
    figure.subplots_adjust(left=0.2, right=1, bottom=0.01, top=0.99)
    for axes, (name, images) in zip(figure.subplots(len(rows)), rows.items(), strict=True):
        scaled = images.clip(0) / images.max(axis=1, keepdims=True).clip(1e-9)
        tiles = np.pad(scaled.reshape(-1, side, side), ((0, 0), (0, 0), (0, side // 4)))
        axes.imshow(np.hstack(list(tiles)), cmap="gray_r", vmin=0, vmax=1, interpolation="none")
        axes.set(xticks=[], yticks=[], frame_on=False)
        axes.set_ylabel(name, rotation=0, ha="right", va="center")
    return figure.axes[0]


def _are_images(rows: Any) -> bool:
    """Square, never negative, and each value like the one a row further down."""
    side = round(rows.shape[1] ** 0.5)
    if side < 6 or side**2 != rows.shape[1] or rows.min() < 0:
        return False
    centred = rows - rows.mean(axis=0)
    return bool(np.vdot(centred[:, side:], centred[:, :-side]) > 0.25 * np.vdot(centred, centred))
