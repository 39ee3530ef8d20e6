"""Universal embeddings, figure 3: Hamming distance against L2 distance, in 1,024 dimensions."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.random import Generator

from slsi.protocol.families.universal import Universal, collision, steps_apart
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Floats, hamming
from slsi.scripts.reproduce.claims import agrees, exceeds
from slsi.scripts.reproduce.results import Claim, Estimate, Line, Panel, Result, Table
from slsi.scripts.reproduce.setup import Setup, pooled

_DIM = 1024
_BITS = (4096, 256)
_STEPS = _FINE, _COARSE = (2**-3, 2**-1)
_STRAIGHT, _FLAT, _FARTHEST = 0.25, 1.5, 1.0  # the first two in steps
_SLOPE, _ERROR, _FAR, _GAP = "slope", "distance error", "far pairs", "gap"

Shape = tuple[int, float]


@dataclass(frozen=True)
class _Cloud:
    distances: Floats
    differ: Floats
    """The share of each pair's bits that differ."""


def run(setup: Setup) -> Result:
    pairs = setup.size(400, 100)
    runs = setup.repeat(setup.size(20, 3), _trial, pairs)
    shapes = list(runs[0])
    found = {s: pooled([_summary(clouds[s], s[1]) for clouds in runs]) for s in shapes}
    table = Table(
        "The share of bits that differ (the paper has only a plot)",
        ["bits, step", _SLOPE, "in theory", _ERROR, _FAR],
        [
            [_label(s), f[_SLOPE], (2 / np.pi) ** 0.5 / s[1], f[_ERROR], f[_FAR]]
            for s, f in found.items()
        ],
    )
    note = (
        f"{len(runs)} keys, each with {pairs} pairs of Gaussian signals, in slsi's fixed point. "
        "The slope and the root-mean-square error of the estimated distance are for pairs within "
        f"{_STRAIGHT} steps, and far pairs lie beyond {_FLAT}. Projections have the variance 1; "
        "the paper's text does not give its own."
    )
    return Result([table], _claims(found), [note], [_panel(bits, runs[:3]) for bits in _BITS])


def _trial(rng: Generator, pairs: int) -> dict[Shape, _Cloud]:
    clouds = {}
    for bits, step in product(_BITS, _STEPS):
        distances = np.linspace(0, [_STRAIGHT * step, _FARTHEST], pairs // 2).reshape(-1)
        signals, away = rng.normal(size=(2, len(distances), _DIM))
        away *= (distances / np.linalg.norm(away, axis=1))[:, None]
        family = Universal(dim=_DIM, bits=bits, step=step)
        # Rounding to fixed point moves a pair about 0.006 steps apart, which 4,096 bits can see.
        first, second = (family.decode(family.encode(x)) for x in (signals, signals + away))
        secret = Key.generate(1, rng.bytes)
        differ = hamming(family.hash(first, secret), family.hash(second, secret)) / bits
        clouds[bits, step] = _Cloud(np.linalg.norm(first - second, axis=1), differ)
    return clouds


def _summary(cloud: _Cloud, step: float) -> dict[str, float]:
    steps = cloud.distances / step
    near, differ = cloud.distances[steps <= _STRAIGHT], cloud.differ[steps <= _STRAIGHT]
    estimates = step * steps_apart(1 - differ)
    return {
        _SLOPE: float(near @ differ / (near @ near)),
        _ERROR: float(np.sqrt(np.mean((estimates - near) ** 2))),
        _FAR: float(cloud.differ[steps >= _FLAT].mean()),
        _GAP: float(np.mean(cloud.differ - (1 - collision(steps)))),
    }


def _label(shape: Shape) -> str:
    return f"{shape[0]}, {shape[1]}"


def _claims(found: dict[Shape, dict[str, Estimate]]) -> list[Claim]:
    def coarse_and_fine(what: str) -> dict[str, tuple[Estimate, Estimate]]:
        return {f"{m} bits": (found[m, _COARSE][what], found[m, _FINE][what]) for m in _BITS}

    slopes = coarse_and_fine(_SLOPE)
    return [
        agrees("the points follow the curve", {_label(s): (f[_GAP], 0) for s, f in found.items()}),
        agrees(
            "far pairs differ in half their bits",
            {_label(shape): (f[_FAR], 0.5) for shape, f in found.items()},
        ),
        exceeds(
            "a larger step lowers the slope, as the caption says",
            {name: (fine, coarse) for name, (coarse, fine) in slopes.items()},
        ),
        exceeds("a larger step raises the slope, as the text says", slopes),
        exceeds("a larger step makes distances less certain", coarse_and_fine(_ERROR)),
        exceeds(
            "more bits make them more certain",
            {f"step {s}": (found[256, s][_ERROR], found[4096, s][_ERROR]) for s in _STEPS},
        ),
    ]


def _panel(bits: int, runs: list[dict[Shape, _Cloud]]) -> Panel:
    lines, grid = [], np.linspace(0, _FARTHEST, 201)
    for step in _STEPS:
        clouds = [clouds[bits, step] for clouds in runs]
        x, y = np.hstack([(cloud.distances, cloud.differ) for cloud in clouds]).round(5).tolist()
        curve = (1 - collision(grid / step)).tolist()
        lines.append(Line(f"step {step}", x, y, "dots"))
        lines.append(Line(f"step {step}, theory", grid.tolist(), curve, "dashed"))
    return Panel(f"{bits} bits", "L2 distance", "share of bits that differ", lines)
