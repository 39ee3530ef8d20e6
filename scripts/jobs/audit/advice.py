"""What to do after an audit: each kind of search, with what it will give at the expected size."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import t

from slsi.clients.adversaries.client.first_met import FirstMet
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Floats
from slsi.protocol.sealed import bracket
from slsi.scripts.common.watching import stage
from slsi.scripts.jobs.audit.coverage import gaps, percent
from slsi.scripts.jobs.audit.run import Audit, Plan
from slsi.scripts.jobs.choosing.ranking import CHEAP_BYTES, Merits, ranked
from slsi.scripts.jobs.choosing.table_recall import TABLE_KINDS
from slsi.scripts.jobs.choosing.table_trials import TableTrials
from slsi.scripts.jobs.choosing.workload import Workload, cost_in_words, kind_of, options_of
from slsi.scripts.trials.asking import TOP
from slsi.scripts.trials.attacking import Entry, attempt, disclosing, judged, leakage
from slsi.scripts.trials.sample import Sample
from slsi.scripts.trials.sealed import clear_sealed_world, sealed_setting
from slsi.scripts.trials.sealed.live import MOST_TOP
from slsi.scripts.trials.settings import sealed_twin
from slsi.scripts.trials.sweeps import NEAR_BASELINE, Point, Trials, client_gains, safe_budget

Step = dict[str, Any]
Figure = tuple[float | None, float]
"""A value, and how far from it a further measurement may lie."""

_TOPS = (TOP, 16, 32, 64, MOST_TOP)
_KEYS = 5
"""Recall and precision are averaged over this many keys, and the audited cluster's own."""
_LEAST_TOLERANCE = {"leakage": 0.1, "recall": 0.05, "precision": 0.05}
_TABLE_PRECISION = 0.1
"""The tolerance of a precision that one key gave."""
_GOOD_RECALL, _GOOD_LEAKAGE = 0.7, 0.5
"""Other fingerprints are worth advising if they find this much in ten results, and leak less."""
_ACTIONS = {
    "sealed": "Use the sealed scan: neither server sees a fingerprint, a score or a result.",
    "tables": "Use sealed tables, in batches: neither server sees a bucket, a score or a result.",
    "lookups": "Use look-ups in sealed tables: the servers see which queries are alike, but no "
    "record, score or result. Their leakage is of the queries.",
    "fingerprints": "Of the fingerprints tried, these leak least and still find neighbours.",
}


def advise(
    audit: Audit,
    plan: Plan,
    given: tuple[str, ...],
    size: Workload | int,
    tables: TableTrials | None = None,
) -> list[Step]:
    """The first step is the one to take. `given` names the hash options that the user fixed.

    `size` may be just the number of records, of which the audit may have seen only a sample.
    """
    size = Workload.of(size) if isinstance(size, int) else size
    adviser = _Adviser(audit, plan, given, size, tables)
    present, scan = adviser.present(), adviser.scan()
    steps = [step for step in (present, scan, adviser.fingerprints()) if step]
    cheap = [s for s in steps if s["search"] == "sealed" and s["cost"]["bytes"] <= CHEAP_BYTES]
    if tables and not (plan.quick and cheap):  # nothing then stands before the scan
        steps += [adviser.other_tables(tables, k) for k in TABLE_KINDS if k != present["search"]]
    untested = present["search"] == "fingerprints" and gaps(audit.result["verdict"]["by_attacker"])
    trusted = not (untested or audit.result["failed_controls"])

    def merits(step: Step) -> Merits:
        known = step["leakage"] is not None and (trusted or step is not present)
        by_design = 1 if step["search"] == "sealed" else adviser.parameters.recall
        recall = by_design if step["recall"] is None else step["recall"]
        return Merits(step["leakage"] if known else math.inf, recall, step["cost"]["bytes"])

    steps = ranked(steps, merits, adviser.parameters.recall - _LEAST_TOLERANCE["recall"])
    if not plan.quick or steps[0]["search"] == "sealed":
        for step in steps:
            adviser.add_budget(step)
    return [{"text": _text(step), **step} for step in steps]


@dataclass(frozen=True)
class _Adviser:
    audit: Audit
    plan: Plan
    given: tuple[str, ...]
    size: Workload
    tables: TableTrials | None

    @property
    def parameters(self) -> Parameters:
        return self.audit.world.parameters

    @property
    def sample(self) -> Sample:
        return self.audit.world.sample

    def present(self) -> Step:
        result, own = self.audit.result, self.parameters
        leaked = _leakage(result["attacks"])
        if own.tables and self.tables:
            step = self._of_tables(self.tables, kind_of(own), leaked)
        elif own.sealed:
            step = self._of_scan(own, leaked, result["utility"], MOST_TOP)
        else:
            step = self._step(own, leaked, **self._utility(own))
        gap, holds = gaps(result["verdict"]["by_attacker"]), (leaked[0] or 0) <= NEAR_BASELINE
        if result["failed_controls"]:
            action = "Do not keep the present setting on this audit's word: a control failed."
        elif step["leakage"] is None:
            action = "Do not keep the present setting on this audit's word: leakage is not tested."
        elif holds and gap:
            action = "Keep the present setting only if an attacker has no more than was tested."
        elif holds:
            action = "Keep the present setting: no server got far in rebuilding or naming records."
        else:
            action = "Keep the present setting only if you can bear what a server learns."
        step["notes"] += [gap] * bool(gap)
        if not own.sealed and (client := leakage(result["attacks"], ["client"])):
            inputs = f"{self.plan.budget:,} {'slots' if own.tables else 'inputs'}"
            step["notes"].append(f"With {inputs}, a client's leakage is {client:.2f}.")
        if not all(attack["allows_a_batch"] for attack in result.get("budgets", [])):
            step["notes"].append("No budget that allows a batch holds a client back.")
        return step | {"kind": "present", "action": action}

    def scan(self) -> Step | None:
        if self.parameters.sealed or not (twin := self._twin()):
            return None
        point = sealed_setting(twin, self.sample, self.plan.seed)
        return self._of_scan(twin, (point["leakage"], 0.0), point["utility"], bracket.MOST_TOP)

    def other_tables(self, tables: TableTrials, kind: str) -> Step:
        step = self._of_tables(tables, kind, (tables.attacked(kind, self.sample)["leakage"], 0.0))
        step["notes"].append("A client still learns from its results; audit these options too.")
        return step

    def fingerprints(self) -> Step | None:
        """The sweep's least leaky setting, if it stands up to every attack of this audit."""
        result = self.audit.result
        good = [
            point
            for point in result.get("trade_off", [])[1:]
            if point["separates"] and (point["recall"] or 0) >= _GOOD_RECALL
        ]
        if not good or not (present := leakage(result["attacks"])):
            return None
        best = min(good, key=lambda point: (point["leakage"], -point["recall"]))
        other, most = Parameters.choose(**best["parameters"]), present - NEAR_BASELINE
        if not (entries := self._attacked(other, min(_GOOD_LEAKAGE, most))):
            return None
        return self._step(other, _leakage(entries), **self._utility(other))

    def add_budget(self, step: Step) -> None:
        """In place, to the scan's step. It leaves a client's attacks, which a budget holds back."""
        if step["search"] != "sealed" or not (twin := self._twin()):
            return
        seed = self.plan.seed
        world = clear_sealed_world(twin, self.sample, np.random.default_rng([seed, 1]))
        swept = self.audit.result.get("by_budget") if step["kind"] == "present" else None
        step["budget"], told = _budget(swept or client_gains(world, seed))
        step["notes"].append(told)
        if budget := step["budget"]:
            (few,) = judged([attempt(FirstMet, world, budget["inputs"], seed)])
            budget["first_met"] = few["gain"]
            if few["gain"] > NEAR_BASELINE:
                step["notes"].append(
                    f"That is a mean over all records: {few['trials']} of a client's own choice "
                    f"leak {few['gain']:.2f}."
                )

    def _twin(self) -> Parameters | None:
        return sealed_twin(self.parameters, self.sample.enrolled, self.sample.outsiders)

    def _of_scan(self, own: Parameters, leaked: Figure, utility: Entry, top: int) -> Step:
        """`utility` is of `top` results. The scan misses only the neighbours that do not fit in."""
        counts = _neighbour_counts(own, self.sample)
        grown = counts * (self.size.records / len(self.sample.enrolled))
        needed = next((some for some in _TOPS if _fitting(grown, some) > 0.999), MOST_TOP)
        recall, room = utility["recall"], 0.0
        if recall is not None:
            scored = min(1, recall / _fitting(counts, top))
            recall, of_sample = (
                scored * _fitting(grown, needed),
                scored * _fitting(counts, MOST_TOP),
            )
            room = _LEAST_TOLERANCE["recall"] + abs(recall - of_sample)
        step = self._step(own, leaked, (recall, room), (utility["precision"], 0.0))
        notes = [f"Its recall and cost are for --top {needed}."] * (needed > TOP)
        return step | {"cost": self.size.cost(own, needed), "notes": notes}

    def _of_tables(self, tables: TableTrials, kind: str, leaked: Figure) -> Step:
        found, notes = tables.recalls[kind], []
        recall, precision = (found.utility[name] for name in ("recall", "precision"))
        room = max(_LEAST_TOLERANCE["recall"], 3 * found.error) + found.fall / 4
        figures = leaked, (recall, room), (precision, _TABLE_PRECISION + found.fall / 2)
        if tables.by_fields:
            notes.append("Its recall is a forecast for rows that are the same person or thing.")
        elif found.forecast:
            notes.append("Few records have a neighbour, so recall is of pairs at the threshold.")
        if found.extrapolated:
            notes.append(f"Recall is extrapolated from {found.records:,} records.")
        step = self._step(tables.setting(kind), *figures)
        return step | {"cost": tables.cost(kind), "notes": notes}

    def _attacked(self, parameters: Parameters, most: float) -> list[Entry]:
        """The servers' attacks, strongest first. Empty as soon as one gains more than `most`."""
        world = Trials(self.sample, self.plan.seed).world(parameters, 3)
        by_name = {outcome.attack.name: outcome.attack for outcome in self.audit.outcomes}
        attacks = [by_name[entry["name"]] for entry in disclosing(self.audit.result["attacks"])]
        outcomes = []
        with stage("attacking other fingerprints", len(attacks)) as advance:
            for attack in attacks:
                outcomes.append(attempt(attack, world, self.plan.budget, self.plan.seed))
                if (leakage(judged(outcomes)) or 0) > most:
                    return []
                advance(1)
        return judged(outcomes)

    def _utility(self, parameters: Parameters) -> dict[str, Figure]:
        trials = Trials(self.sample, self.plan.seed)
        found = [self.audit.result["utility"]] if parameters == self.parameters else []
        with stage("recall under other keys", _KEYS) as advance:
            for key in range(_KEYS):
                found.append(trials.world(parameters, 4, key).utility)
                advance(1)
        return {
            name: _predicted([utility[name] for utility in found if utility[name] is not None])
            for name in ("recall", "precision")
        }

    def _step(self, own: Parameters, leaked: Figure, recall: Figure, precision: Figure) -> Step:
        figures, kind = {"leakage": leaked, "recall": recall, "precision": precision}, kind_of(own)
        given = self.given
        if (own.sealed, own.tables) != (self.parameters.sealed, self.parameters.tables):
            given = tuple(name for name in given if name == "release_scores")
        return {
            "kind": kind,
            "search": kind,
            "action": _ACTIONS[kind],
            **options_of(own, given),
            **{name: value for name, (value, _) in figures.items()},
            "tolerance": {
                name: min(1.0, max(room, _LEAST_TOLERANCE[name]))
                for name, (_, room) in figures.items()
            },
            "cost": self.size.cost(own),
            "budget": None,
            "notes": [],
        }


def _neighbour_counts(parameters: Parameters, sample: Sample) -> Floats:
    """Of each held-out query."""
    measure = parameters.family.measure
    near = measure.reaches(measure.between(sample.outsiders, sample.enrolled), parameters.threshold)
    return np.asarray(near.sum(axis=1), np.float64)


def _fitting(counts: Floats, top: int) -> float:
    """The fraction of those neighbours that `top` results for each query can hold."""
    return float(counts.clip(max=top).sum() / counts.sum()) if counts.any() else 1.0


def _leakage(entries: list[Entry]) -> Figure:
    """With the width of the strongest attack's interval, as a gain."""
    if not (strongest := disclosing(entries)):
        return None, 0.0
    best = strongest[0]
    width = (best["high"] - best["low"]) / max(1 - best["baseline"], 1e-9)
    return leakage(entries), width * best["leaks"]


def _predicted(values: list[float]) -> Figure:
    """The mean, and how far from it one more key's value lies, but for once in fifty."""
    if len(values) < 2:
        return (values[0], 1.0) if values else (None, 0.0)
    spread = np.std(values, ddof=1) * np.sqrt(1 + 1 / len(values))
    return float(np.mean(values)), float(t.isf(0.01, len(values) - 1) * spread)


def _text(step: Step) -> str:
    def told(name: str) -> str:
        value, room = step[name], step["tolerance"][name]
        if value is None:
            return f"{name} {'not tested' if name == 'leakage' else 'unmeasured'}"
        if name == "leakage":
            return f"a server's leakage {value:.2f} (±{room:.2f})"
        return f"{name} {percent(value)} (±{100 * room:.0f})"

    expected = f"Expect {', '.join(map(told, _LEAST_TOLERANCE))}; {cost_in_words(step['cost'])}."
    return " ".join([step["action"], expected, *step["notes"]])


def _budget(points: list[Point]) -> tuple[dict[str, Any] | None, str]:
    """The largest that holds a client near its baseline, if any does; and a sentence on it."""
    told = "A client still learns from its results"
    if not points:
        return None, f"{told}, and how much was not tested."
    gains = {p["budget"]: p["gain"] for p in sorted(points, key=lambda point: point["gain"])}
    if not (inputs := safe_budget(points)):
        least = min(gains)
        return None, (
            f"{told}: even {least:,} inputs give it a leakage of {gains[least]:.2f}, so let only "
            "those ask whom you trust."
        )
    told += f": a budget of {inputs:,} inputs holds its leakage to {gains[inputs]:.2f}"
    more = min((own for own in gains if own > inputs), default=None)
    budget = {
        "inputs": inputs,
        "leakage": gains[inputs],
        "command": f"slsi cluster budget DIR --enroll-budget 0 --query-budget {inputs}",
        "audit_options": ["--probes", str(inputs)],
    }
    return budget, told + (f", and {more:,} to {gains[more]:.2f}." if more else "; more may do.")
