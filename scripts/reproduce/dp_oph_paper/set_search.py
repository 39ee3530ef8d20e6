"""What the DP-OPH paper's two searches share: precision against epsilon (section 4)."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from slsi.protocol.families.sketches.slots import SlotFamily, Values
from slsi.protocol.keys import Key
from slsi.protocol.records.measures import Records
from slsi.protocol.records.sets import JACCARD
from slsi.scripts.common.experiment import take
from slsi.scripts.reproduce.claims import exceeds
from slsi.scripts.reproduce.dp_oph_paper.sketches import FIX, MH, RAND, RE, sketch
from slsi.scripts.reproduce.results import Cell, Claim, Estimate, Line, Panel, Result, Table
from slsi.scripts.reproduce.setup import Setup, pooled

EPSILONS = (1, 2, 5, 10, 15, 20, 30)
PAPER_GOLD = 50
_NAMES = (MH, FIX, RE, RAND)
_CLEAR, _CHANCE = "oph-re", "chance"

Case = tuple[str, int, int]
"""A family, b and epsilon, which is 0 where there is none."""


@dataclass(frozen=True)
class Search:
    sets: Records
    universe: int | None
    min_size: int
    slots: int
    widths: tuple[int, ...]
    queries: int
    """So many sets, drawn in each run, query all the others."""
    gold: int
    top: int


def measure(setup: Setup, search: Search, runs: int, notes: list[str]) -> Result:
    families: dict[Case, SlotFamily] = {}
    for b in search.widths:
        shape = search.slots, b, search.universe
        families[_CLEAR, b, 0] = sketch(_CLEAR, *shape)
        for name, e in product(_NAMES, EPSILONS):
            families[name, b, e] = sketch(name, *shape, epsilon=e, min_size=search.min_size)
    found = pooled(setup.repeat(runs, _trial, search, families))
    chance, metric = found[_CHANCE, 0, 0], f"precision@{search.top}"
    tables, panels = [], []
    for b in search.widths:
        clear = found[_CLEAR, b, 0]
        rows: list[list[Cell]] = [[str(e), *(found[n, b, e] for n in _NAMES)] for e in EPSILONS]
        rows.append(["no noise", None, None, clear, None])
        title = f"{metric} for b = {b}; chance is {chance.value:.3f} (the paper has only a plot)"
        tables.append(Table(title, ["epsilon", *_NAMES], rows))
        lines = [Line(name, EPSILONS, [found[name, b, e] for e in EPSILONS]) for name in _NAMES]
        for label, level in ((f"{_CLEAR}, no noise", clear), (_CHANCE, chance)):
            lines.append(Line(label, EPSILONS, [level] * len(EPSILONS), "reference"))
        panels.append(Panel(f"b = {b}", "epsilon", metric, lines))
    method = (
        f"{runs} runs, K = {search.slots} (the paper's text gives none) and a minimum size of "
        f"{search.min_size}. {search.queries:,} sets query all the others. A result is right if it "
        f"is as similar as the query's {search.gold} nearest. The paper's text names dp-oph-re "
        "where it describes random fill; those claims are tested on dp-oph-rand."
    )
    return Result(tables, _claims(found, search.widths), [*notes, method], panels)


def _trial(rng: Generator, search: Search, families: dict[Case, SlotFamily]) -> dict[Case, float]:
    asked = rng.permutation(len(search.sets))[: search.queries]
    own = np.arange(len(asked)), asked
    exact = JACCARD.between(take(search.sets, asked), search.sets)
    exact[own] = -1
    gold = exact >= np.partition(exact, -search.gold, axis=1)[:, [-search.gold]]
    found = {(_CHANCE, 0, 0): float(gold.sum(axis=1).mean() / (len(search.sets) - 1))}
    for case, family in families.items():
        values = family.unpack(family.hash(search.sets, Key.generate(1, rng.bytes), rng.bytes))
        matches = _equal_slots(values, asked, family.b)
        matches[own] = -1
        found[case] = precision(matches, gold, search.top)
    return found


def _equal_slots(values: Values, asked: NDArray[np.int64], b: int) -> NDArray[np.float32]:
    marks = np.eye(1 << b, dtype=np.float32)[values].reshape(len(values), -1)
    return np.asarray(marks[asked] @ marks.T)


def precision(scores: NDArray[np.float32], gold: NDArray[np.bool_], top: int) -> float:
    """The share of gold among each row's `top` scores, averaged over the ways to break ties."""
    last = np.partition(scores, -top, axis=1)[:, [-top]]
    above, tied = scores > last, scores == last
    places = (top - above.sum(axis=1)) / tied.sum(axis=1)
    return float(np.mean((above & gold).sum(axis=1) + places * (tied & gold).sum(axis=1)) / top)


def _claims(found: dict[Case, Estimate], widths: tuple[int, ...]) -> list[Claim]:
    def beats(name: str, rival: str, when: str, epsilons: tuple[int, ...]) -> Claim:
        cases = {
            f"b = {b}, epsilon = {e}": (found[name, b, e], found[rival, b, e])
            for b, e in product(widths, epsilons)
        }
        return exceeds(f"{name} beats {rival} {when}", cases)

    return [
        beats(RE, MH, "at every epsilon", EPSILONS),
        beats(RE, FIX, "at every epsilon", EPSILONS),
        beats(RAND, RE, "below epsilon = 5", tuple(e for e in EPSILONS if e < 5)),
        beats(RE, RAND, "above epsilon = 10", tuple(e for e in EPSILONS if e > 10)),
    ]
