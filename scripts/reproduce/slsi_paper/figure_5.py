"""SLSI, figure 5: precision and recall of plain, secure and noisy SimHash (section 8.1)."""

import numpy as np

from slsi.scripts.reproduce.claims import exceeds, never_below
from slsi.scripts.reproduce.results import Line, Panel, Result, Table
from slsi.scripts.reproduce.setup import Setup, pooled
from slsi.scripts.reproduce.slsi_paper import people
from slsi.scripts.reproduce.slsi_paper.people import NEIGHBOUR, NOISY, PLAIN, RECALLS, SECURE


def run(setup: Setup) -> Result:
    data = people.load(setup)
    runs = setup.repeat(setup.size(20, 3), people.retrieve, data.records, data.bits)
    average = pooled([found.average for found in runs])
    curves = {
        name: list(pooled([dict(enumerate(found.curves[name])) for found in runs]).values())
        for name in average
    }

    def panel(title: str, names: list[str]) -> Panel:
        lines = [Line(name, RECALLS.tolist(), curves[name]) for name in names]
        plain = Line(PLAIN, RECALLS.tolist(), curves[PLAIN], "reference")
        return Panel(title, "recall", "precision", [plain, *lines])

    table = Table(
        "Ranking by Hamming distance (the paper has only a plot)",
        ["hash", "average precision", "precision at recall 0.5", "at recall 1"],
        [[name, average[name], curves[name][4], curves[name][-1]] for name in average],
    )
    against_plain = {name: (average[name], average[PLAIN]) for name in SECURE}
    claims = [
        exceeds("noise lowers precision", {n: (average[PLAIN], average[n]) for n in NOISY}),
        never_below("precision does not drop below plain SimHash's at any k", against_plain),
        exceeds("secure SimHash is even more precise than plain", against_plain),
    ]
    method = (
        f"{len(runs)} runs, each with new keys and a new 80/20 split. About "
        f"{np.mean([found.queries for found in runs]):,.0f} queries have a neighbour at cosine "
        f"{NEIGHBOUR}, {np.mean([found.neighbours for found in runs]):,.1f} each; only they count. "
        "The k signs are combined by a truth table, which has the paper's collision curve."
    )
    panels = [panel("Noise", list(NOISY)), panel("Secure SimHash", list(SECURE))]
    return Result([table], claims, [data.note, method], panels)
