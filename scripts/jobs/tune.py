"""Sweeps families and their options for the least leaky setting that still finds neighbours."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from slsi.clients.reading import Data, open_data
from slsi.protocol.errors import InputError
from slsi.protocol.parameters import Parameters
from slsi.protocol.records.measures import Records
from slsi.scripts.common.experiment import take
from slsi.scripts.common.files import draw_records, fit
from slsi.scripts.common.parallel import spread
from slsi.scripts.common.watching import Progress, stage, warn, watched
from slsi.scripts.jobs.audit.advice import cost_of
from slsi.scripts.jobs.keywords import share, split_options, whole
from slsi.scripts.jobs.result import Result
from slsi.scripts.trials.sample import LEAST_RECORDS, Sample
from slsi.scripts.trials.sealed import sealed_setting
from slsi.scripts.trials.settings import sealed_twin, settings
from slsi.scripts.trials.sweeps import MOST_PROBES, SWEEP_BUDGET, Point, Trials

MOST_RECORDS = 2000
_ALSO_SEALED = {"family", "threshold", "radius", "release_scores"}
"""Any other hash option fixes a part of the fingerprint, and so leaves sealed search out."""


def tune(
    records: Data,
    *,
    min_recall: float,
    probes: int = SWEEP_BUDGET,
    max_records: int = MOST_RECORDS,
    sealed: bool | None = None,
    scheduler: str | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """The least leaky fingerprints that reach `min_recall`, as `recommended`; None if none do.

    The result's `sealed` is sealed search, in the same form, if that reaches it.
    The keywords are the flags of `slsi tune`. A hash option that is given stays fixed.
    `sealed=False` tries only fingerprints, and `sealed=True` none.
    """
    min_recall, seed = share("min_recall", min_recall), whole("seed", seed, 0)
    probes = whole("probes", probes, 0, MOST_PROBES)
    max_records = whole("max_records", max_records, LEAST_RECORDS)
    hashing, reading = split_options(options)
    if sealed:
        hashing["sealed"] = True
    with watched(progress) as warnings:
        sets = "family" not in hashing and open_data(records, reading).kind == "sets"
        dataset, start = fit(
            records, reading, {"family": "minhash", **hashing} if sets else hashing
        )
        if start.sealed and sealed is False:
            raise InputError(f"{start.family.name} is a sealed family; drop it, or --no-sealed")
        drawn = draw_records(dataset, start.family.check, 2 * max_records, seed)
        sweep, check = _halves(drawn.records, max_records, seed)
        tuner = _Tuner(sweep, check, min_recall, probes, scheduler)
        points = tuner.swept([] if start.sealed else settings(start, hashing, dataset.schema.dim))
        best, front = tuner.first_confirmed(points), frontier(points)
        found = {"recommended": best, "sealed": None}
        wanted = start.sealed or (sealed is None and hashing.keys() <= _ALSO_SEALED)
        if wanted and (twin := sealed_twin(start, drawn.records)):
            point, confirmed = tuner.sealed(twin)
            points.append(point)
            front = sorted([*front, point], key=lambda point: point["recall"])
            found["sealed"] = confirmed
            if start.sealed:
                found["recommended"] = confirmed
        for point in (*front, *filter(None, found.values())):
            point["cost"] = cost_of(Parameters.choose(**point["parameters"]), drawn.total)
        if not found["recommended"]:
            own = front if start.sealed else [p for p in front if "sealed" not in p["parameters"]]
            count = len(points) - (len(front) - len(own))
            way_out = "; or use --sealed, which reaches it" * bool(found["sealed"])
            warn(f"none of the {count} settings will do: {_shortfall(own, min_recall)}{way_out}")
    return Result(
        min_recall=min_recall,
        budget=probes,
        seed=seed,
        **found,
        frontier=front,
        tried=points,
        read=[dataset.summary],
        warnings=warnings,
    )


def _halves(records: Records, most: int, seed: int) -> list[Trials]:
    if len(records) < 2 * LEAST_RECORDS:
        raise InputError(
            f"{len(records)} records are too few to tune on and to confirm on; give at least "
            f"{2 * LEAST_RECORDS}"
        )
    rng = np.random.default_rng(seed)
    halves = np.array_split(rng.permutation(len(records)), 2)
    return [
        Trials(Sample.draw(take(records, rows), most, 0.1, rng), seed + number)
        for number, rows in enumerate(halves)
    ]


@dataclass(frozen=True)
class _Tuner:
    """Sweeps on one half of the records; confirms on the other half, under a new key."""

    sweep: Trials
    check: Trials
    min_recall: float
    budget: int
    scheduler: str | None

    def swept(self, tried: list[Parameters]) -> list[Point]:
        """Slow attacks can only raise a leakage, so a point off the frontier can do without."""
        cases = [(parameters, self.budget) for parameters in tried]
        points = spread("sweeping", self.sweep.of_setting, cases, self.scheduler)
        for point in points:
            _need_recall(point)
            point["slow_attacks"] = False
        while self._deepen(frontier(points)):
            pass
        return points

    def _deepen(self, points: list[Point]) -> bool:
        """In place. False if all had met the slow attacks already."""
        some = [point for point in points if not point["slow_attacks"]]
        deeper = spread("slower attacks", self.sweep.deepened, some, self.scheduler)
        for point, found in zip(some, deeper, strict=True):
            point.update(found, slow_attacks=True)
        return bool(some)

    def first_confirmed(self, points: list[Point]) -> Point | None:
        left = [p for p in points if p["separates"] and p["recall"] >= self.min_recall]
        while left:
            left.sort(key=lambda point: (point["leakage"], -point["recall"]))
            if self._deepen(left[:1]):
                continue
            point = left.pop(0)
            with threadpool_limits(1), stage("confirming", None):
                case = Parameters.choose(**point["parameters"]), self.budget
                if self._enough(held_out := self.check.of_setting(case)):
                    return _confirmed(point, self.check.deepened(held_out))
        return None

    def sealed(self, parameters: Parameters) -> tuple[Point, Point | None]:
        """Its point, and the same as a recommendation if it reaches the recall on both halves."""
        with threadpool_limits(1), stage("sealed search", None):
            point, held_out = (
                sealed_setting(parameters, half.sample, half.seed)
                for half in (self.sweep, self.check)
            )
        _need_recall(point)
        enough = self._enough(point) and self._enough(held_out)
        return point, _confirmed(point, held_out) if enough else None

    def _enough(self, point: Point) -> bool:
        return bool((point["recall"] or 0) >= self.min_recall)


def _need_recall(point: Point) -> None:
    if point["recall"] is None:
        raise InputError(
            "no held-out record has a neighbour at this threshold, so recall cannot be measured; "
            "loosen --threshold or --radius, or give more records"
        )


def _confirmed(point: Point, held_out: Point) -> Point:
    figures = {name: held_out[name] for name in ("recall", "leakage")}
    return {**point["parameters"], **point, "held_out": figures}


def frontier(points: list[Point]) -> list[Point]:
    """The settings that keep strangers out, and that no other beats on both counts."""
    best: list[Point] = []
    for point in sorted(points, key=lambda point: (point["leakage"], -point["recall"])):
        if point["separates"] and (not best or point["recall"] > best[-1]["recall"]):
            best.append(point)
    return best


def _shortfall(front: list[Point], wanted: float) -> str:
    if not front:
        return "all let strangers match; allow more bits, less hiding or a stricter threshold"
    best = front[-1]["recall"]
    if best < wanted:
        return f"the best recall that keeps strangers out is {best:.3f}; lower --min-recall"
    return (
        f"a recall of {wanted:g} was reached in the sweep, but not again on held-out records; "
        "lower --min-recall, or give more records"
    )
