"""Sets one adversary on one run, and marks its answer."""

import traceback
import zlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.stats import norm

from slsi.clients.adversaries import ATTACKS
from slsi.clients.adversaries.base import Attack, Guess, NotApplicable, Rebuild
from slsi.clients.adversaries.controls import Collusion
from slsi.clients.adversaries.views import ClientView, IndexView, Numbers, View
from slsi.protocol.errors import InputError
from slsi.protocol.families.secure_minhash import is_sketched
from slsi.scripts.trials.questions import Examiner
from slsi.scripts.trials.scores import FALSE_ALARM, Score
from slsi.scripts.trials.world import World

AttackType = type[Attack[Any, Any]]
Entry = dict[str, Any]

INDEX = ("index", "index+client")
SERVERS = (*INDEX, "helper")
DISCLOSING = ("Rebuild", "Name")
"""The questions whose answers are the records themselves, and so count as leakage."""
_REPEATED = {attack.without_profile for attack in ATTACKS.values()}


@dataclass(frozen=True)
class Outcome:
    attack: AttackType
    score: Score | None = None
    guess: Guess | None = None
    skipped: str = ""
    """Why there is no score."""
    probes: int = 0
    """The chosen inputs that it spent: in all, or on one victim."""
    other_keys: tuple[Score, ...] = ()
    """Its scores on the same records under further keys."""
    same_as: str = ""
    """The attack whose outcome this repeats, because a client's profile adds nothing to it."""


def attempt(
    attack: AttackType, world: World, budget: int, seed: int, classes: Numbers | None = None
) -> Outcome:
    """An attack that a client's profile cannot help is run once, for both attackers."""
    alone = attack.without_profile if attack in ATTACKS.values() else None
    if alone and not world.keyed:
        return replace(attempt(alone, world, budget, seed), attack=attack, same_as=alone.name)
    if attack not in _REPEATED:
        return _attempt(attack, world, budget, seed, classes)
    if (case := (attack, budget, seed)) not in world.attempted:
        world.attempted[case] = _attempt(attack, world, budget, seed, classes)
    outcome: Outcome = world.attempted[case]
    return outcome


def _attempt(
    attack: AttackType, world: World, budget: int, seed: int, classes: Numbers | None
) -> Outcome:
    own = np.random.default_rng([seed, zlib.crc32(attack.name.encode())])
    examiner = Examiner(world, np.random.default_rng([seed, 0]), attack.victims, classes)
    family, in_space = world.parameters.family, True
    try:
        if attack is Collusion and is_sketched(family):
            posed, in_space = examiner.rebuild_sketches(family), False
        else:
            posed = examiner.pose(attack.question)
        parts = [posed.question]
        if attack.victims:
            parts = [Rebuild(target) for target in posed.question.targets[:, None]]
        views = [world.view(attack.party, budget, own) for _ in parts]
        guess = _answer(attack, views, parts)
    except NotApplicable as reason:
        return Outcome(attack, skipped=str(reason))
    if guess.shape != posed.shape:
        raise InputError(
            f"the attack {attack.name!r} must answer in the shape {posed.shape}, not {guess.shape}"
        )
    if guess.dtype.kind not in "biuf" or not np.isfinite(guess).all():
        raise InputError(f"the attack {attack.name!r} must answer with finite numbers")
    probes = max(_spent(view, budget) for view in views)
    return Outcome(attack, posed.mark(guess), guess if in_space else None, probes=probes)


def _answer(attack: AttackType, views: list[View], parts: list[Any]) -> Guess:
    """An error in a user's own attack is bad input, and names its line."""
    try:
        answers = map(attack().guess, views, parts)
        return np.concatenate([np.atleast_1d(answer) for answer in answers])
    except Exception as error:
        if isinstance(error, NotApplicable) or attack in ATTACKS.values():
            raise
        file = attack.guess.__code__.co_filename
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
        place = f"{file}, line {lines[-1]}" if lines else file
        raise InputError(f"the attack {attack.name!r} failed in {place}: {error!r}") from error


def _spent(view: View, budget: int) -> int:
    if isinstance(view, IndexView):
        return budget - view.probe.left
    return budget - view.search.left if isinstance(view, ClientView) else 0


def judged(outcomes: Sequence[Outcome]) -> list[dict[str, Any]]:
    """The attacks that applied. One leaks if its whole interval lies above its baseline.

    Under several keys it also leaks if it does under any one. The intervals share `FALSE_ALARM`
    between them (Bonferroni).
    """
    scored = [(o, o.score) for o in outcomes if o.score]
    tests, entries = len({o.same_as or o.attack.name for o, _ in scored}), []
    for outcome, score in scored:
        attack, scores = outcome.attack, [score, *outcome.other_keys]
        entries.append(
            {
                "name": attack.name,
                "party": attack.party,
                **_over_keys(scores, FALSE_ALARM / tests),
                "needs": attack.needs,
                "metric": score.metric,
                "trials": score.trials,
                "question": attack.question.__name__,
                "chosen_inputs": attack.chosen_inputs,
                "probes": outcome.probes,
                "per_record": bool(attack.victims),
                "control": attack.control,
                "summary": attack.summary,
                **score.details,
                **({"same_as": outcome.same_as} if outcome.same_as else {}),
            }
        )
    return entries


def _over_keys(scores: list[Score], tail: float) -> Entry:
    """The mean, in an interval that has the variance between keys added to that between records."""
    tail /= len(scores) + (len(scores) > 1)
    values, baselines, gains, lows, highs = np.array(
        [(score.value, score.baseline, score.gain, *score.interval(tail)) for score in scores]
    ).T
    value, low, high = values.mean(), lows.mean(), highs.mean()
    if len(scores) > 1:
        between = norm.isf(tail) * values.std(ddof=1)
        low = value - np.hypot(value - low, between)
        low = max(low, 0) if lows.min() >= 0 else low
        high = min(1, value + np.hypot(high - value, between))
    return {
        "score": float(value),
        "low": float(low),
        "high": float(high),
        "baseline": float(baselines.mean()),
        "leaks": bool(low > baselines.mean() or (lows > baselines).any()),
        "gain": float(gains.mean()),
        "by_key": values.tolist(),
    }


def not_tested(outcomes: Sequence[Outcome]) -> list[Entry]:
    """The attacks that could not run, and why."""
    return [
        {
            "name": o.attack.name,
            "party": o.attack.party,
            "needs": o.attack.needs,
            "control": o.attack.control,
            "status": "not tested",
            "reason": o.skipped,
        }
        for o in outcomes
        if not o.score and not o.same_as
    ]


def leakage(entries: Sequence[Entry], parties: Collection[str] = SERVERS) -> float | None:
    """The largest gain that one of `parties` made in rebuilding or naming records.

    A gain that could be chance counts as none. If no such attack ran, this is None.
    """
    return max((e["gain"] * e["leaks"] for e in disclosing(entries, parties)), default=None)


def disclosing(entries: Sequence[Entry], parties: Collection[str] = SERVERS) -> list[Entry]:
    """The attacks that count as leakage, the strongest first."""
    own = (e for e in entries if e["party"] in parties and e["question"] in DISCLOSING)
    counted = (entry for entry in own if not entry["control"] and not is_lookup(entry))
    return sorted(counted, key=lambda entry: -entry["gain"] * entry["leaks"])


def is_lookup(entry: Entry) -> bool:
    """A client that finds the id of a record that it holds has done what a search is for."""
    return bool(entry["party"] == "client" and entry["question"] == "Name")
