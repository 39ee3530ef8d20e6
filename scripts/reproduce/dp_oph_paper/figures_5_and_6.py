"""DP-OPH, figures 5 and 6: classifiers that see only private weighted sketches (appendix A)."""

import warnings
from itertools import product
from typing import Any

import numpy as np
from numpy.random import Generator
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPClassifier

from slsi.clients.reading.cells import is_missing, text
from slsi.protocol.errors import InputError
from slsi.protocol.families.sketches.oph import MAX_UNIVERSE
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Floats
from slsi.scripts.common.files import draw_records
from slsi.scripts.reproduce.claims import exceeds, mean, never_below
from slsi.scripts.reproduce.dp_oph_paper.sketches import sketch
from slsi.scripts.reproduce.results import Cell, Claim, Estimate, Line, Panel, Result, Table
from slsi.scripts.reproduce.setup import Setup, pooled

LINEAR, NETWORK = "logistic regression", "network"
PAPER_NETWORK = 0.95
"""The paper's text: about this accuracy on MNIST, below epsilon = 10."""
_EPSILONS = (1, 2, 5, 8, 20)
_PENALTIES = (0.01, 0.1, 1, 10)
_LABEL = "label"
_FEWEST, _MOST_CLASSES = 100, 100

Case = tuple[str, int, int, int]
"""A model, K, b and epsilon. The records themselves have zeros for all three."""


def run(setup: Setup) -> Result:
    records, labels, note = _load(setup)
    shapes = [(32, 4)] if setup.quick else list(product((16, 32, 64), (2, 4)))
    cases = [(LINEAR, k, b, e) for (k, b), e in product(shapes, _EPSILONS)]
    cases += [(NETWORK, k, b, e) for (k, b), e in product(shapes, _EPSILONS) if (k, b) == (32, 4)]
    cases += [(LINEAR, 0, 0, 0), (NETWORK, 0, 0, 0)]
    runs = setup.size(6, 3)
    found = pooled(setup.repeat(runs, _trial, records, labels, cases))
    tables, panels = [], []
    for model in (LINEAR, NETWORK):
        raw = found[model, 0, 0, 0]
        curves = {
            f"{k}, {b}": [found[model, k, b, e] for e in _EPSILONS]
            for k, b in shapes
            if (model, k, b, _EPSILONS[0]) in found
        }
        rows: list[list[Cell]] = [
            [shape, e, value]
            for shape, curve in curves.items()
            for e, value in zip(_EPSILONS, curve, strict=True)
        ]
        rows.append(["raw records", None, raw])
        tables.append(Table(f"Test accuracy: {model}", ["K, b", "epsilon", "accuracy"], rows))
        lines = [Line(f"K, b = {shape}", _EPSILONS, curve) for shape, curve in curves.items()]
        lines.append(Line("raw records", _EPSILONS, [raw] * len(_EPSILONS), "reference"))
        panels.append(Panel(model, "epsilon", "test accuracy", lines))
    method = (
        f"{runs} runs, each with new keys and a new 80/20 split; both parts are released with "
        "noise. The penalty is chosen within the training part. The network has layers of 256 and "
        "128. The paper's text gives about 0.98 on DailySports (logistic regression, K = 1024, "
        "epsilon = 5; 0.75 on raw records) and 0.97 on MNIST (K = 128, b = 4, epsilon = 8)."
    )
    return Result(tables, _claims(found, shapes), [note, method], panels)


def _load(setup: Setup) -> tuple[Floats, np.ndarray, str]:
    most = setup.size(3000, 400)
    if setup.data is None:
        digits = load_digits()
        rows = np.random.default_rng(setup.seed).permutation(len(digits.data))[:most]
        records, labels, source = digits.data[rows], digits.target[rows], "scikit-learn's digits"
    else:
        exclude = (_LABEL, *setup.reading.exclude)
        labelled = Setup(setup.data, setup.reading.replace(exclude=exclude))
        dataset = labelled.open("vectors", standardize=False)
        check = sketch("bcws", 1, 1, MAX_UNIVERSE).check
        drawn = draw_records(dataset, check, most, setup.seed, _LABEL)
        names = [text(cell) for cell in drawn.column]
        if any(map(is_missing, names)):
            raise InputError(f"{setup.data} has a row with no {_LABEL}; fill it in, or drop it")
        records, source = drawn.records, setup.data.name
        labels = np.unique(names, return_inverse=True)[1]
    counts = np.bincount(labels)
    if len(labels) < _FEWEST or not 2 <= len(counts) <= _MOST_CLASSES or np.sort(counts)[-2] < 20:
        raise InputError(
            f"{source} has {len(labels)} records in {len(counts)} classes; give at least {_FEWEST} "
            f"in 2 to {_MOST_CLASSES} classes, two of them with 20 records or more"
        )
    return records, labels, f"{len(labels):,} records of {source}, {records.shape[1]} numbers each."


def _trial(
    rng: Generator, records: Floats, labels: np.ndarray, cases: list[Case]
) -> dict[Case, float]:
    order = rng.permutation(len(labels))
    records, labels, split = records[order], labels[order], 4 * len(order) // 5
    found = {}
    for case in cases:
        model, slots, b, epsilon = case
        features = records / records.max()
        if slots:
            family = sketch("dp-bcws", slots, b, records.shape[1], epsilon=epsilon, min_size=1)
            values = family.unpack(family.hash(records, Key.generate(1, rng.bytes), rng.bytes))
            features = np.eye(1 << b)[values].reshape(len(values), -1)
        features = features.astype(np.float32)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            fitted = _fit(rng, model, features[:split], labels[:split])
        found[case] = float(fitted.score(features[split:], labels[split:]))
    return found


def _fit(rng: Generator, model: str, features: Floats, labels: np.ndarray) -> Any:
    if model == NETWORK:
        network = MLPClassifier((256, 128), max_iter=60, random_state=rng.integers(1 << 31))
        return network.fit(features, labels)
    split = 4 * len(labels) // 5

    def held_out(penalty: float) -> float:
        fitted = LogisticRegression(C=1 / penalty).fit(features[:split], labels[:split])
        return float(fitted.score(features[split:], labels[split:]))

    return LogisticRegression(C=1 / max(_PENALTIES, key=held_out)).fit(features, labels)


def _claims(found: dict[Case, Estimate], shapes: list[tuple[int, int]]) -> list[Claim]:
    best = max((found[LINEAR, k, b, 5] for k, b in shapes), key=mean)
    curves = {f"K = {k}, b = {b}": [found[LINEAR, k, b, e] for e in (8, 20)] for k, b in shapes}
    return [
        never_below(
            "accuracy is stable above epsilon = 5: at 8 it is that at 20",
            {shape: (low, high) for shape, (low, high) in curves.items()},
        ),
        exceeds(
            "at epsilon = 5, logistic regression does better on sketches than on raw records",
            {"the best K and b": (best, found[LINEAR, 0, 0, 0])},
        ),
        never_below(
            f"the network reaches about {PAPER_NETWORK} below epsilon = 10",
            {"epsilon = 8": (found[NETWORK, 32, 4, 8], PAPER_NETWORK)},
        ),
    ]
