"""DP-OPH, figure 1: the discount factor N, by the exact law and by the paper's lemma 3.1."""

from itertools import product

import numpy as np
from numpy.random import Generator
from scipy.stats import binom

from slsi.protocol.families.sketches.discount import (
    Method,
    bin_law,
    changed_slots_law,
    discount_factor,
)
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Floats
from slsi.scripts.reproduce.claims import agrees, exceeds, never_below
from slsi.scripts.reproduce.dp_oph_paper.sketches import (
    DELTA,
    FIX,
    MH,
    RE,
    SLOTS,
    UNIVERSE,
    random_orders,
    sketch,
)
from slsi.scripts.reproduce.results import Cell, Claim, Estimate, Line, Panel, Result, Table
from slsi.scripts.reproduce.setup import Setup, pooled

_METHODS: dict[Method, str] = {"mh": MH, "fix": FIX, "re": RE}
_SIZES = (32, 64, 128, 256, 512)
_WIDTHS = (1, 2, 4)
_SIMULATED_SIZE, _SIMULATED_B = 32, 4

Discounts = dict[tuple[Method, int, int], int]


def run(setup: Setup) -> Result:
    cases = list(product(_METHODS, _SIZES, _WIDTHS))
    exact = {(m, f, b): discount_factor(m, UNIVERSE, SLOTS, f, b, DELTA) for m, f, b in cases}
    paper = {case: _discount(papers_law(*case)) for case in cases}
    runs, sets = setup.size(40, 5), setup.size(2000, 200)
    changed = pooled(setup.repeat(runs, _trial, sets))
    tables = [
        Table(
            f"N for b = {b}, by the size of the set",
            ["method", "law", *map(str, _SIZES)],
            [
                [name, law, *(discounts[method, size, b] for size in _SIZES)]
                for method, name in _METHODS.items()
                for law, discounts in (("exact", exact), ("paper's", paper))
            ],
        )
        for b in _WIDTHS
    ]
    means = {m: _means(m) for m in _METHODS}
    rows: list[list[Cell]] = [[name, changed[m], *means[m]] for m, name in _METHODS.items()]
    title = f"Slots changed by removing one of {_SIMULATED_SIZE} items, b = {_SIMULATED_B}"
    tables.append(Table(title, ["method", "measured mean", "exact law", "paper's law"], rows))
    note = (
        f"D = {UNIVERSE}, K = {SLOTS}, delta = {DELTA:g}. The paper has only a plot, so its N is "
        f"computed here from its formulas. The simulation has {runs} keys and {sets:,} sets each."
    )
    panels = [_panel(b, exact, paper) for b in _WIDTHS]
    return Result(tables, _claims(exact, paper, changed, means), [note], panels)


def papers_law(method: Method, size: int, b: int) -> Floats:
    """P(X = x) as the paper has it: the removed item is as likely to lie in any non-empty bin."""
    x = np.arange(SLOTS + 1)
    if method == "mh":
        return np.asarray(binom.pmf(x, SLOTS, 1 / size))
    law = np.zeros(SLOTS + 1)
    for load, filled, weights in bin_law(UNIVERSE, SLOTS, size):
        differs = (1 - 0.5**b) / load
        rate = (1 if method == "fix" else differs) / filled
        borrowed, own = (binom.pmf(x[:, None] - n, SLOTS - filled, rate) for n in (0, 1))
        kept = x[:, None] == 0 if method == "fix" else borrowed
        law += ((1 - differs) * kept + differs * own) @ (weights * size / (load * filled))
    return law


def _discount(law: Floats) -> int:
    return max(1, int(np.count_nonzero(np.cumsum(law[:0:-1]) > DELTA)))


def _means(method: Method) -> tuple[float, float]:
    exact = changed_slots_law(method, UNIVERSE, SLOTS, _SIMULATED_SIZE, _SIMULATED_B)
    counts = np.arange(SLOTS + 1)
    return float(counts @ exact), float(counts @ papers_law(method, _SIMULATED_SIZE, _SIMULATED_B))


def _trial(rng: Generator, count: int) -> dict[Method, float]:
    sets, secret = random_orders(rng, count)[:, :_SIMULATED_SIZE], Key.generate(1, rng.bytes)
    changed = {}
    for method, name in _METHODS.items():
        family = sketch(name, SLOTS, _SIMULATED_B, UNIVERSE, epsilon=1, min_size=1)
        before, after = (family.slot_values(list(items), secret) for items in (sets, sets[:, 1:]))
        changed[method] = float((before != after).sum(axis=1).mean())
    return changed


def _claims(
    exact: Discounts,
    paper: Discounts,
    changed: dict[Method, Estimate],
    means: dict[Method, tuple[float, float]],
) -> list[Claim]:
    def pairs(law: Discounts, larger: Method, smaller: Method) -> dict[str, tuple[int, int]]:
        cases = product(_SIZES, _WIDTHS)
        return {f"f = {f}, b = {b}": (law[larger, f, b], law[smaller, f, b]) for f, b in cases}

    return [
        exceeds("N is typically smaller for dp-oph-re than dp-mh", pairs(exact, "mh", "re")),
        never_below("N is never larger for dp-oph-re than dp-oph-fix", pairs(exact, "fix", "re")),
        never_below(
            "the paper's N is large enough",
            {"{}, f = {}, b = {}".format(*case): (paper[case], exact[case]) for case in exact},
        ),
        agrees(
            "lemma 3.1 is the law of the changed slots",
            {name: (changed[m], means[m][1]) for m, name in _METHODS.items() if m != "mh"},
        ),
        agrees(
            "beyond the paper: the exact law has the measured mean",
            {name: (changed[m], means[m][0]) for m, name in _METHODS.items()},
        ),
    ]


def _panel(b: int, exact: Discounts, paper: Discounts) -> Panel:
    lines = []
    for method, name in _METHODS.items():
        lines.append(Line(name, _SIZES, [exact[method, size, b] for size in _SIZES]))
        theirs = [paper[method, size, b] for size in _SIZES]
        lines.append(Line(f"{name}, paper's law", _SIZES, theirs, "dashed"))
    return Panel(f"b = {b}", "items in the set", "N", lines, "x")
