"""Holds a server's clusters against the same clustering on the clear records."""

from collections.abc import Iterable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.decomposition import KernelPCA
from sklearn.metrics import adjusted_rand_score

from slsi.proto.v1 import search_pb2 as pb
from slsi.protocol.parameters import Parameters
from slsi.protocol.records.measures import Measure, Records
from slsi.protocol.star.clustering import Numbers, cluster
from slsi.scripts.common.charts import GREY, style
from slsi.scripts.common.experiment import take
from slsi.scripts.scenarios.stage import Outcomes, Stage

OUTCOMES = ("clusters", "clear_clusters", "agreement", "neighbour_recall", "neighbour_precision")
_PLOTTED = 1000


def compare(
    stage: Stage,
    parameters: Parameters,
    records: dict[str, int],
    data: Records,
    members: Iterable[pb.Member],
    min_neighbours: int,
) -> Outcomes:
    """`records` gives each id's row of `data`. The agreement is the adjusted Rand index."""
    measure, place = parameters.family.measure, {name: n for n, name in enumerate(records)}
    clear = take(data, records.values())

    def neighbours(block: range) -> list[Numbers]:
        near = measure.reaches(measure.between(take(clear, block), clear), parameters.threshold)
        near[range(len(block)), block] = False
        return [np.flatnonzero(row) for row in near]

    truth, found = cluster(len(clear), neighbours, min_neighbours), np.zeros(len(clear), np.int64)
    shared = claimed = real = 0
    for member in members:
        row = place[member.id]
        found[row], (true,) = place[member.cluster], neighbours(range(row, row + 1))
        shared += len(np.intersect1d(true, [place[name] for name in member.neighbours]))
        claimed, real = claimed + len(member.neighbours), real + len(true)
    stage.plot("clusters", partial(_draw, measure, clear, truth, found))
    return {
        "clusters": _count(found),
        "clear_clusters": _count(truth),
        "agreement": float(adjusted_rand_score(truth, found)),
        "neighbour_recall": shared / real if real else None,
        "neighbour_precision": shared / claimed if claimed else None,
    }


def _count(labels: Numbers) -> int:
    """A lone record is no cluster."""
    return int((np.bincount(labels) > 1).sum())


def _draw(measure: Measure, records: Records, truth: Numbers, found: Numbers) -> Axes:
    values = measure.between(records[:_PLOTTED], records[:_PLOTTED])
    kernel = -(values**2) / 2 if measure.is_distance else values
    points = KernelPCA(2, kernel="precomputed", random_state=0).fit_transform(kernel)
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    titles = "From the clear records", "From the hashes"
    for axes, labels, title in zip(figure.subplots(1, 2), (truth, found), titles, strict=True):
        style(axes, "first principal axis", "second").set_title(
            f"{title}: {_count(labels)} clusters"
        )
        alone = (np.bincount(labels) == 1)[labels[:_PLOTTED]]
        axes.scatter(*points[alone].T, 8, GREY, marker="x")
        axes.scatter(
            *points[~alone].T, 12, labels[:_PLOTTED][~alone] % 20, cmap="tab20", vmin=0, vmax=19
        )
    return figure.axes[0]
