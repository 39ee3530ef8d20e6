"""The collision curve as measured, to set beside its theory."""

from typing import Any

import numpy as np
from numpy.random import Generator

from slsi.protocol.primitives.arrays import Floats, hamming
from slsi.scripts.common.experiment import take
from slsi.scripts.trials.world import World

_RECORDS, _BINS, _LEAST_PAIRS = 400, 24, 20


def measured_curve(world: World, rng: Generator) -> dict[str, list[dict[str, Any]]]:
    """On pairs of enrolled records; and on made-up pairs, which reach where the data does not."""
    family, space = world.parameters.family, world.space
    rows = np.arange(min(_RECORDS, len(world.stored)))
    records, (left, right) = take(world.sample.enrolled, rows), np.triu_indices(len(rows), 1)
    values = family.measure.between(records, records)[left, right]
    enrolled = _binned(world, values, hamming(world.stored[left], world.stored[right]))
    near = space.typical(rng, 1000)
    share = rng.random((len(near), 1), np.float32)
    blend = space.around(rng, near + share * (space.anywhere(rng, len(near)) - near), 0)
    a, b = space.records(near), space.records(blend)
    distances = hamming(*(family.hash(side, world.key, rng.bytes) for side in (a, b)))
    made_up = _binned(world, family.measure.between(a, b).diagonal(), distances)
    return {"enrolled": enrolled, "made_up": made_up}


def _binned(world: World, values: Floats, distances: Any) -> list[dict[str, Any]]:
    family = world.parameters.family
    bins = np.digitize(values, np.linspace(values.min(), values.max(), _BINS, endpoint=False))
    return [
        {
            "similarity": float(values[inside].mean()),
            "measured": float(1 - distances[inside].mean() / family.bits),
            "theory": float(family.agreement(values[inside]).mean()),
            "pairs": int(inside.sum()),
        }
        for inside in (bins == number for number in np.unique(bins))
        if inside.sum() >= _LEAST_PAIRS
    ]
