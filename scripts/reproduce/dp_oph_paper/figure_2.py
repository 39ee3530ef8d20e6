"""DP-OPH, figure 2: the mean squared error of the Jaccard estimate, measured and in theory."""

from itertools import product

import numpy as np
from numpy.random import Generator

from slsi.protocol.families.sketches.slots import SlotFamily
from slsi.protocol.keys import Key
from slsi.scripts.reproduce.claims import agrees, exceeds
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
from slsi.scripts.reproduce.results import Line, Panel, Result, Table
from slsi.scripts.reproduce.setup import Setup, pooled

_B = 4
_JACCARD = 1 / 3  # two sets of f items share f / 2
_NAMES = (MH, FIX, RE)
_SIZES = (32, 128, 512)
_EPSILONS = (5, 10, 20, 30)

Case = tuple[str, int, int]


def run(setup: Setup) -> Result:
    families = {
        (name, size, epsilon): sketch(name, SLOTS, _B, UNIVERSE, epsilon=epsilon, min_size=size)
        for name, size, epsilon in product(_NAMES, _SIZES, _EPSILONS)
    }
    pairs = setup.size(500, 100)
    runs = setup.repeat(setup.size(40, 5), _trial, families, pairs)
    bias, mse = (pooled([errors[moment] for errors in runs]) for moment in (0, 1))
    theory = {case: f.variance(_JACCARD, 3 * case[1] // 2) for case, f in families.items()}
    tables = [
        Table(
            f"Mean squared error for sets of {size} items (the paper has only a plot)",
            ["method", "epsilon", "measured", "theory"],
            [
                [name, epsilon, mse[name, size, epsilon], theory[name, size, epsilon]]
                for epsilon, name in product(_EPSILONS, _NAMES)
            ],
        )
        for size in _SIZES
    ]
    claims = [
        agrees("the estimates are unbiased", {_label(case): (bias[case], 0) for case in bias}),
        agrees(
            "the error matches the variance, with its misprints corrected",
            {_label(case): (mse[case], theory[case]) for case in mse},
        ),
        *(
            exceeds(
                f"{RE} has a smaller error than {rival}",
                {_label(c): (mse[c], mse[RE, c[1], c[2]]) for c in mse if c[0] == rival},
            )
            for rival in (MH, FIX)
        ),
    ]
    note = (
        f"D = {UNIVERSE}, K = {SLOTS}, b = {_B}, delta = {DELTA:g} and J = 1/3, as in the paper, "
        f"whose text gives no sizes or budgets. {len(runs)} keys, with {pairs} pairs each. All "
        "three methods use their exact N."
    )
    panels = []
    for size in _SIZES:
        lines = []
        for name in _NAMES:
            cases = [(name, size, epsilon) for epsilon in _EPSILONS]
            lines.append(Line(name, _EPSILONS, [mse[case] for case in cases], "points"))
            lines.append(Line(f"{name}, theory", _EPSILONS, [theory[c] for c in cases], "dashed"))
        panels.append(Panel(f"{size} items", "epsilon", "mean squared error", lines, "y"))
    return Result(tables, claims, [note], panels)


def _trial(
    rng: Generator, families: dict[Case, SlotFamily], pairs: int
) -> tuple[dict[Case, float], dict[Case, float]]:
    orders, secret = random_orders(rng, pairs), Key.generate(1, rng.bytes)
    bias, mse = {}, {}
    for case, family in families.items():
        size = case[1]
        sides = orders[:, :size], orders[:, size // 2 : 3 * size // 2]
        errors = family.estimate(*(family.hash(list(s), secret, rng.bytes) for s in sides))
        errors -= _JACCARD
        bias[case], mse[case] = float(errors.mean()), float(np.mean(errors**2))
    return bias, mse


def _label(case: Case) -> str:
    return "{}, f = {}, epsilon = {}".format(*case)
