"""What to do after an audit: settings to use, each with what an audit of it will find."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import t

from slsi.clients.adversaries.client.first_met import FirstMet
from slsi.protocol.parameters import Parameters
from slsi.scripts.common.forecast import duration, forecast
from slsi.scripts.common.watching import stage
from slsi.scripts.jobs.audit.coverage import gaps, percent
from slsi.scripts.jobs.audit.run import Audit, Plan
from slsi.scripts.trials.asking import TOP
from slsi.scripts.trials.attacking import Entry, attempt, disclosing, judged, leakage
from slsi.scripts.trials.sample import Sample
from slsi.scripts.trials.sealed import clear_sealed_world, sealed_setting
from slsi.scripts.trials.settings import as_flags, as_keywords, sealed_twin
from slsi.scripts.trials.sweeps import NEAR_BASELINE, Point, Trials, client_gains, safe_budget

Step = dict[str, Any]

_QUERIES = 100
_KEYS = 5
"""Recall and precision are averaged over this many keys, and the audited cluster's own."""
_LEAST_TOLERANCE = {"leakage": 0.1, "recall": 0.05, "precision": 0.05}
_GOOD_RECALL, _GOOD_LEAKAGE = 0.7, 0.5
"""Other fingerprints are worth advising if they find this much in ten results, and leak less."""


@dataclass(frozen=True)
class _Adviser:
    audit: Audit
    plan: Plan
    given: tuple[str, ...]
    records: int

    @property
    def parameters(self) -> Parameters:
        return self.audit.world.parameters

    @property
    def sample(self) -> Sample:
        return self.audit.world.sample

    def present(self) -> Step:
        result = self.audit.result
        if self.parameters.sealed:
            utility = {name: (result["utility"][name], 0.0) for name in ("recall", "precision")}
        else:
            utility = self._utility(self.parameters)
        step = self._step("present", self.parameters, _leakage(result["attacks"]), utility)
        gap = gaps(result["verdict"]["by_attacker"])
        if result["failed_controls"]:
            lead = "Do not keep the present setting on this audit's word: a control failed"
        elif step["leakage"] is None:
            lead = "Do not keep the present setting on this audit's word: its leakage is not tested"
        elif _holds(step) and gap:
            lead = "Keep the present setting only if an attacker can have no more than was tested"
        elif _holds(step):
            lead = "Keep the present setting: no server got far in rebuilding or naming records"
        else:
            lead = "Keep the present setting only if you can bear what a server learns"
        step = _worded(step, lead, gap)
        if self.parameters.sealed:
            return self._with_budget(step, self.parameters)
        if client := leakage(result["attacks"], ["client"]):
            step["text"] += (
                f" With {self.plan.budget:,} inputs, a client's leakage is {client:.2f}."
            )
        return step

    def sealed(self) -> Step | None:
        twin = sealed_twin(self.parameters, self.sample.enrolled, self.sample.outsiders)
        if twin is None or self.parameters.sealed:
            return None
        point = sealed_setting(twin, self.sample, self.plan.seed)
        utility = {name: (point["utility"][name], 0.0) for name in ("recall", "precision")}
        step = self._step("sealed", twin, (point["leakage"], 0.0), utility)
        lead = "Seal the search, so that neither server sees a fingerprint, a score or a result"
        return self._with_budget(_worded(step, lead), twin)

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
        other = Parameters.choose(**best["parameters"])
        entries = self._attacked(other, min(_GOOD_LEAKAGE, present - NEAR_BASELINE))
        if not entries:
            return None
        step = self._step("fingerprints", other, _leakage(entries), self._utility(other))
        return _worded(
            step, "Of the fingerprints tried, these leak least and still find neighbours"
        )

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

    def _utility(self, parameters: Parameters) -> dict[str, tuple[float | None, float]]:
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

    def _step(
        self,
        kind: str,
        parameters: Parameters,
        leaked: tuple[float | None, float],
        utility: dict[str, tuple[float | None, float]],
    ) -> Step:
        figures = {"leakage": leaked, **utility}
        given = self.given
        if parameters.sealed != self.parameters.sealed:
            given = tuple(name for name in given if name == "release_scores")
        keywords = as_keywords(parameters.flat(), given)
        return {
            "kind": kind,
            "options": as_flags(keywords),
            "keywords": keywords,
            **{name: value for name, (value, _) in figures.items()},
            "tolerance": {
                name: min(1.0, max(room, _LEAST_TOLERANCE[name]))
                for name, (_, room) in figures.items()
            },
            "cost": cost_of(parameters, self.records),
            "budget": None,
        }

    def _with_budget(self, step: Step, parameters: Parameters) -> Step:
        seed = self.plan.seed
        world = clear_sealed_world(parameters, self.sample, np.random.default_rng([seed, 1]))
        swept = self.audit.result.get("by_budget") if parameters == self.parameters else None
        step = _budgeted(step, swept or client_gains(world, seed))
        if budget := step["budget"]:
            (few,) = judged([attempt(FirstMet, world, budget["inputs"], seed)])
            budget["first_met"] = few["gain"]
            if few["gain"] > NEAR_BASELINE:
                step["text"] += (
                    f" That is a mean over all records: within this budget, {few['trials']} of a "
                    f"client's own choice leak {few['gain']:.2f}."
                )
        return step


def advise(audit: Audit, plan: Plan, given: tuple[str, ...], records: int) -> list[Step]:
    """The first step is the one to take. `given` names the hash options that the user fixed.

    Costs are for `records` records, of which the audit may have seen only a sample.
    """
    adviser = _Adviser(audit, plan, given, records)
    present, sealed = adviser.present(), adviser.sealed()
    if _holds(present) and not gaps(audit.result["verdict"]["by_attacker"]):
        steps = [present, sealed]
    else:
        steps = [sealed, adviser.fingerprints(), present]
    return [step for step in steps if step]


def cost_of(parameters: Parameters, records: int) -> dict[str, Any]:
    """To enrol `records`, and to ask a batch of queries, as `slsi plan` forecasts it."""
    ahead = forecast(parameters, records, _QUERIES, TOP)
    return {"records": records, "queries": _QUERIES, **ahead.as_json()}


def cost_in_words(cost: dict[str, Any]) -> str:
    enroll, query = cost["enroll"], cost["query"]
    if query["seconds"] is None:
        return "clients hash for themselves, and the servers send each other nothing"
    return (
        f"enrolling {cost['records']:,} records takes about {duration(enroll['seconds'])}, and a "
        f"query {duration(query['seconds'] / cost['queries'])} and "
        f"{query['bytes'] / cost['queries'] / 1e6:,.2f} MB between the servers"
    )


def _holds(step: Step) -> bool:
    return step["leakage"] is not None and bool(step["leakage"] <= NEAR_BASELINE)


def _leakage(entries: list[Entry]) -> tuple[float | None, float]:
    """With the width of the strongest attack's interval, as a gain."""
    if not (ranked := disclosing(entries)):
        return None, 0.0
    best = ranked[0]
    width = (best["high"] - best["low"]) / max(1 - best["baseline"], 1e-9)
    return leakage(entries), width * best["leaks"]


def _predicted(values: list[float]) -> tuple[float | None, float]:
    """The mean, and how far from it one more key's value lies, but for once in fifty."""
    if len(values) < 2:
        return (values[0], 1.0) if values else (None, 0.0)
    spread = np.std(values, ddof=1) * np.sqrt(1 + 1 / len(values))
    return float(np.mean(values)), float(t.isf(0.01, len(values) - 1) * spread)


def _worded(step: Step, lead: str, gap: str = "") -> Step:
    def told(name: str) -> str:
        value, room = step[name], step["tolerance"][name]
        if value is None:
            return f"{name} {'not tested' if name == 'leakage' else 'unmeasured'}"
        if name == "leakage":
            return f"a server's leakage {value:.2f} (±{room:.2f})"
        return f"{name} {percent(value)} (±{100 * room:.0f})"

    figures = ", ".join(map(told, _LEAST_TOLERANCE))
    text = f"{lead}. Expect {figures}; {cost_in_words(step['cost'])}. {gap}"
    return {"text": text.strip(), **step}


def _budgeted(step: Step, points: list[Point]) -> Step:
    """Sealing leaves a client's attacks, which only a budget holds back."""
    inputs, budget = safe_budget(points), None
    budgets = sorted({point["budget"] for point in points})
    best = {point["budget"]: point for point in sorted(points, key=lambda point: point["gain"])}
    gains = {own: point["gain"] for own, point in best.items()}
    by = {own: f"{point['gain']:.2f} ({point['name']})" for own, point in best.items()}
    more = next((own for own in budgets if own > inputs), None)
    told = "A client still learns from its results"
    if not points:
        told += ", and how much was not tested."
    elif not inputs:
        told += (
            f": even {budgets[0]:,} inputs give it a leakage of {by[budgets[0]]}, so let "
            "only those ask whom you trust."
        )
    else:
        told += (
            f". Once your records are enrolled, a budget of {inputs:,} inputs holds its leakage "
            f"to {gains[inputs]:.2f}"
        )
        told += f"; with {more:,} it is {by[more]}." if more else ", and more may be safe."
        budget = {
            "inputs": inputs,
            "leakage": gains[inputs],
            "command": f"slsi cluster budget DIR --enroll-budget 0 --query-budget {inputs}",
            "audit_options": ["--probes", str(inputs)],
        }
    return {**step, "text": f"{step['text']} {told}", "budget": budget}
