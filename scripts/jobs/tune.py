"""Sweeps families and their options for the least leaky setting that still finds neighbours."""

from typing import Any

import numpy as np

from slsi.clients.reading import Data, open_data
from slsi.protocol.errors import InputError
from slsi.protocol.parameters import Parameters
from slsi.protocol.records.measures import Records
from slsi.scripts.common.experiment import take
from slsi.scripts.common.files import draw_records, fit
from slsi.scripts.common.parallel import spread
from slsi.scripts.common.watching import Progress, warn, watched
from slsi.scripts.jobs.keywords import share, split_options, whole
from slsi.scripts.jobs.result import Result
from slsi.scripts.trials.sample import LEAST_RECORDS, Sample
from slsi.scripts.trials.settings import settings
from slsi.scripts.trials.sweeps import MOST_PROBES, SWEEP_BUDGET, Trials

Point = dict[str, Any]

_CONFIRMED_AT_ONCE = 4
MOST_RECORDS = 2000


def tune(
    records: Data,
    *,
    min_recall: float,
    probes: int = SWEEP_BUDGET,
    max_records: int = MOST_RECORDS,
    scheduler: str | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """The least leaky setting that reaches `min_recall`, as `recommended`; None if none does.

    The keywords are the flags of `slsi tune`. A hash option that is given stays fixed.
    """
    min_recall, seed = share("min_recall", min_recall), whole("seed", seed, 0)
    probes = whole("probes", probes, 0, MOST_PROBES)
    max_records = whole("max_records", max_records, LEAST_RECORDS)
    hashing, reading = split_options(options)
    with watched(progress) as warnings:
        sets = "family" not in hashing and open_data(records, reading).kind == "sets"
        dataset, start = fit(
            records, reading, {"family": "minhash", **hashing} if sets else hashing
        )
        drawn = draw_records(dataset, start.family.check, 2 * max_records, seed).records
        tried = settings(start, hashing, dataset.schema.dim)
        found = _sweep(
            tried,
            drawn,
            min_recall,
            budget=probes,
            most_records=max_records,
            seed=seed,
            scheduler=scheduler,
        )
        if not found["recommended"]:
            warn(f"none of the {len(tried)} settings will do: {_shortfall(found)}")
    return Result(**found, read=[dataset.summary], warnings=warnings)


def _sweep(
    tried: list[Parameters],
    records: Records,
    min_recall: float,
    *,
    budget: int,
    most_records: int,
    seed: int,
    scheduler: str | None = None,
) -> dict[str, Any]:
    """Sweep on one half of the records; confirm on the other half, under a new key."""
    if len(records) < 2 * LEAST_RECORDS:
        raise InputError(
            f"{len(records)} records are too few to tune on and to confirm on; give at least "
            f"{2 * LEAST_RECORDS}"
        )
    rng = np.random.default_rng(seed)
    halves = np.array_split(rng.permutation(len(records)), 2)
    sweep, check = (
        Trials(Sample.draw(take(records, rows), most_records, 0.1, rng), seed + number)
        for number, rows in enumerate(halves)
    )
    points = spread("sweeping", sweep.of_setting, [(p, budget) for p in tried], scheduler)
    if points[0]["recall"] is None:
        raise InputError(
            "no held-out record has a neighbour at this threshold, so recall cannot be measured; "
            "loosen --threshold or --radius, or give more records"
        )
    enough = [point for point in points if point["separates"] and point["recall"] >= min_recall]
    enough.sort(key=lambda point: (point["leakage"], -point["recall"]))
    return {
        "min_recall": min_recall,
        "budget": budget,
        "seed": seed,
        "recommended": _first_confirmed(enough, check, min_recall, budget, scheduler),
        "frontier": frontier(points),
        "tried": points,
    }


def _first_confirmed(
    points: list[Point], check: Trials, min_recall: float, budget: int, scheduler: str | None
) -> Point | None:
    for start in range(0, len(points), _CONFIRMED_AT_ONCE):
        some = points[start : start + _CONFIRMED_AT_ONCE]
        cases = [(Parameters.choose(**point["parameters"]), budget) for point in some]
        again = spread("confirming", check.of_setting, cases, scheduler)
        for point, held_out in zip(some, again, strict=True):
            if (held_out["recall"] or 0) >= min_recall:
                figures = {name: held_out[name] for name in ("recall", "leakage")}
                return {**point["parameters"], **point, "held_out": figures}
    return None


def frontier(points: list[Point]) -> list[Point]:
    """The settings that keep strangers out, and that no other beats on both counts."""
    best: list[Point] = []
    for point in sorted(points, key=lambda point: (point["leakage"], -point["recall"])):
        if point["separates"] and (not best or point["recall"] > best[-1]["recall"]):
            best.append(point)
    return best


def _shortfall(result: dict[str, Any]) -> str:
    if not result["frontier"]:
        return "all let strangers match; allow more bits, less hiding or a stricter threshold"
    best, wanted = result["frontier"][-1]["recall"], result["min_recall"]
    if best < wanted:
        return f"the best recall that keeps strangers out is {best:.3f}; lower --min-recall"
    return (
        f"a recall of {wanted:g} was reached in the sweep, but not again on held-out records; "
        "lower --min-recall, or give more records"
    )
