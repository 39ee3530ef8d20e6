"""Tries each kind of search, for the least leaky setting that still finds neighbours."""

from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from slsi.clients.reading import Data, open_data
from slsi.protocol.errors import InputError
from slsi.protocol.parameters import Parameters
from slsi.protocol.records.measures import Records
from slsi.scripts.common.experiment import take
from slsi.scripts.common.files import draw_records, fit
from slsi.scripts.common.kinds import KINDS
from slsi.scripts.common.parallel import spread
from slsi.scripts.common.watching import Progress, stage, warn, watched
from slsi.scripts.jobs.choosing.ranking import Merits, ranked, unbeaten
from slsi.scripts.jobs.choosing.table_recall import TABLE_KINDS
from slsi.scripts.jobs.choosing.table_trials import Source, TableTrials
from slsi.scripts.jobs.choosing.workload import Workload, check_expected, options_of
from slsi.scripts.jobs.keywords import share, split_options, whole
from slsi.scripts.jobs.result import Result
from slsi.scripts.trials.sample import LEAST_RECORDS, Sample
from slsi.scripts.trials.sealed import sealed_setting
from slsi.scripts.trials.settings import sealed_twin, settings
from slsi.scripts.trials.sweeps import MOST_PROBES, SWEEP_BUDGET, Point, Trials

MOST_RECORDS = 2000
_OF_EVERY_KIND = {"family", "threshold", "radius", "release_scores"}
"""Any other hash option fixes a part of one kind of search, and so leaves the others out."""
_FIRST_ATTACK = "known records"


def tune(
    records: Data,
    *,
    min_recall: float,
    probes: int = SWEEP_BUDGET,
    max_records: int = MOST_RECORDS,
    sealed: bool | None = None,
    expected_records: int | None = None,
    expected_queries: int | None = None,
    scheduler: str | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """The least leaky setting that reaches `min_recall`, as `recommended`; None if none does.

    Of those that leak nothing it is the cheapest at the expected size. `sealed` (the scan),
    `tables`, `lookups` and `fingerprints` have the best of each kind that reaches the recall.
    The keywords are the flags of `slsi tune`. A hash option that is given stays fixed.
    `sealed=False` tries only fingerprints, and `sealed=True` none.
    """
    min_recall, seed = share("min_recall", min_recall), whole("seed", seed, 0)
    probes = whole("probes", probes, 0, MOST_PROBES)
    max_records = whole("max_records", max_records, LEAST_RECORDS)
    check_expected(expected_records, expected_queries)
    hashing, reading = split_options(options)
    given, any_kind = tuple(hashing), sealed is not False and hashing.keys() <= _OF_EVERY_KIND
    if sealed:
        hashing["sealed"] = True
    with watched(progress) as warnings, threadpool_limits(1):
        sets = "family" not in hashing and open_data(records, reading).kind == "sets"
        dataset, start = fit(
            records, reading, {"family": "minhash", **hashing} if sets else hashing
        )
        if (start.sealed or start.tables) and sealed is False:
            raise InputError(f"{start.family.name} is a sealed family; drop it, or --no-sealed")
        drawn = draw_records(dataset, start.family.check, 2 * max_records, seed)
        size = Workload.of(drawn.total, reading.fields, expected_records, expected_queries)
        sweep, check = _halves(drawn.records, max_records, seed)
        tables = None
        if start.tables or any_kind:
            source = Source(records, reading, dataset, drawn)
            tables = TableTrials.like(start, given, source, size, seed)
        tuner = _Tuner(_Sweep(sweep, check, min_recall, probes), size, tables, scheduler)
        if not (start.sealed or start.tables):
            tuner.add_fingerprints(settings(start, hashing, dataset.schema.dim))
        if (start.sealed or (any_kind and not start.tables)) and (
            twin := sealed_twin(start, drawn.records)
        ):
            tuner.add_scan(twin)
        tuner.add_tables()
        front, best = tuner.frontier(), tuner.best_of_each_kind(given)
        if not best:
            warn(f"none of the {len(tuner.points)} settings will do: {_shortfall(front)}")
    by_kind = {point["search"]: point for point in best}
    return Result(
        min_recall=min_recall,
        budget=probes,
        seed=seed,
        recommended=best[0] if best else None,
        **{kind: by_kind.get(kind) for kind in KINDS},
        frontier=front,
        tried=tuner.points,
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
class _Sweep:
    """Trials of fingerprints on one half of the records; and on the other, under a new key."""

    half: Trials
    other_half: Trials
    min_recall: float
    budget: int

    def shortest(self, lengths: list[Parameters]) -> Point:
        """The first that reaches the recall on both halves, or else the last, under one attack.

        A longer one would leak more, and cost more.
        """
        for parameters in [p for p in lengths if p.separates] or lengths[-1:]:
            world = self.half.world(parameters, 2)
            recall = world.utility["recall_at_10"]
            if recall is None:  # no query has a neighbour, at any length
                break
            if recall >= self.min_recall:
                again = self.other_half.world(parameters, 2).utility["recall_at_10"] or 0
                if again >= self.min_recall:
                    break
                recall = again
        gains = self.half.gains(world, [_FIRST_ATTACK], self.budget)
        leakage = gains.get(_FIRST_ATTACK, 0.0)
        return {
            "parameters": parameters.flat(),
            "recall": recall,
            "precision": world.utility["precision"],
            "leakage": leakage,
            "gains": gains,
            "attack": _FIRST_ATTACK if leakage else None,
            "separates": parameters.separates,
        }

    def attacked(self, point: Point) -> Point:
        found = self._all_attacks(self.half, point)
        return {name: found[name] for name in ("leakage", "gains", "attack")}

    def held_out(self, point: Point) -> Point:
        return self._all_attacks(self.other_half, point)

    def _all_attacks(self, half: Trials, point: Point) -> Point:
        case = Parameters.choose(**point["parameters"]), self.budget
        return half.deepened(half.of_setting(case))


@dataclass
class _Tuner:
    """A point's leakage is a lower bound until it has met the `slow_attacks`.

    They can only raise it, so a point that is beaten already can do without them.
    """

    sweep: _Sweep
    size: Workload
    tables: TableTrials | None
    scheduler: str | None
    points: list[Point] = field(default_factory=list)
    _scan_held_out: Point = field(default_factory=dict)

    def add_fingerprints(self, tried: list[Parameters]) -> None:
        alike = groupby(tried, lambda parameters: parameters.flat() | {"bits": None})
        lengths = [list(group) for _, group in alike]
        for point in spread("sweeping", self.sweep.shortest, lengths, self.scheduler):
            self._add("fingerprints", point)

    def add_scan(self, parameters: Parameters) -> None:
        with stage("the sealed scan", None):
            point, self._scan_held_out = (
                sealed_setting(parameters, half.sample, half.seed)
                for half in (self.sweep.half, self.sweep.other_half)
            )
        if (again := self._scan_held_out["recall"] or 0) < self.sweep.min_recall:
            point["recall"] = point["recall"] and min(point["recall"], again)
        self._add("sealed", point | {"slow_attacks": True})

    def add_tables(self) -> None:
        if not (tables := self.tables):
            return
        for kind in TABLE_KINDS:
            found = tables.recalls[kind]
            point = {
                "parameters": tables.setting(kind).flat(),
                "recall": found.utility["recall_at_10"],
                "precision": found.utility["precision"],
                "utility": found.utility,
                "forecast": found.forecast,
                "extrapolated_from": found.records if found.extrapolated else None,
                "leakage": 0.0,
                "gains": {},
                "attack": None,
                "separates": not tables.parameters.cautions(),
                "cost": tables.cost(kind),
            }
            self._add(kind, point)

    def frontier(self) -> list[Point]:
        while self._attack(frontier(self.points)):
            pass
        return frontier(self.points)

    def best_of_each_kind(self, given: tuple[str, ...]) -> list[Point]:
        """Best first. Fingerprints count only if they are on the frontier."""
        front, wanted = self.frontier(), self.sweep.min_recall
        best: dict[str, Point] = {}
        enough = [p for p in self.points if p["separates"] and p["recall"] >= wanted]
        self._attack([point for point in enough if point["search"] in TABLE_KINDS])
        for point in ranked(enough, _merits, wanted):
            if point["search"] != "fingerprints" or point in front:
                best.setdefault(point["search"], point)
        return [self._confirmed(point, given) for point in best.values()]

    def _add(self, kind: str, point: Point) -> None:
        if point["recall"] is not None:
            cost = self.size.cost(Parameters.choose(**point["parameters"]))
            self.points.append({"search": kind, "slow_attacks": False, "cost": cost, **point})
        elif self.tables and self.tables.by_fields:
            warn("no held-out row has a neighbour by cosine, so only sealed tables were tried")
        else:
            raise InputError(
                "no held-out record has a neighbour at this threshold, so recall cannot be "
                "measured; loosen --threshold or --radius, or give more records"
            )

    def _attack(self, points: list[Point]) -> bool:
        """In place. False if all had met the slow attacks already."""
        left = [point for point in points if not point["slow_attacks"]]
        hashed = [point for point in left if point["search"] == "fingerprints"]
        found = spread("attacking", self.sweep.attacked, hashed, self.scheduler)
        for point, figures in zip(hashed, found, strict=True):
            point.update(figures, slow_attacks=True)
        for point in left:
            if self.tables and point["search"] in TABLE_KINDS:
                sample = self.sweep.half.sample
                point.update(self.tables.attacked(point["search"], sample), slow_attacks=True)
        return bool(left)

    def _confirmed(self, point: Point, given: tuple[str, ...]) -> Point:
        """Tables have one setting, and met only held-out queries."""
        held_out = self._scan_held_out if point["search"] == "sealed" else point
        if point["search"] == "fingerprints":
            with stage("confirming", None):
                held_out = self.sweep.held_out(point)
        return {
            **point["parameters"],
            **point,
            **options_of(Parameters.choose(**point["parameters"]), given),
            "held_out": {name: held_out[name] for name in ("recall", "leakage")},
        }


def _merits(point: Point) -> Merits:
    return Merits(point["leakage"], point["recall"], point["cost"]["bytes"])


def frontier(points: list[Point]) -> list[Point]:
    """The settings that keep strangers out, and that no other beats; by recall."""
    best = unbeaten((point for point in points if point["separates"]), _merits)
    return sorted(best, key=lambda point: point["recall"])


def _shortfall(front: list[Point]) -> str:
    if not front:
        return "all let strangers match; allow more bits, less hiding or a stricter threshold"
    best = front[-1]["recall"]
    return f"the best recall that keeps strangers out is {best:.3f}; lower --min-recall"
