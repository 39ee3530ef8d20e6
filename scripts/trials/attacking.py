"""Sets one adversary on one run, and marks its answer."""

import traceback
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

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


@dataclass(frozen=True)
class Outcome:
    attack: AttackType
    score: Score | None = None
    guess: Guess | None = None
    skipped: str = ""
    """Why there is no score."""
    probes: int = 0
    """The chosen inputs that it spent: in all, or on one victim."""


def attempt(
    attack: AttackType, world: World, budget: int, seed: int, classes: Numbers | None = None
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

    The intervals share `FALSE_ALARM` between them (Bonferroni).
    """
    scored = [(o.attack, o.score, o.probes) for o in outcomes if o.score]
    entries = []
    for attack, score, probes in scored:
        low, high = score.interval(FALSE_ALARM / len(scored))
        entries.append(
            {
                "name": attack.name,
                "party": attack.party,
                "score": score.value,
                "low": low,
                "high": high,
                "baseline": score.baseline,
                "leaks": bool(low > score.baseline),
                "gain": score.gain,
                "metric": score.metric,
                "trials": score.trials,
                "question": attack.question.__name__,
                "chosen_inputs": attack.chosen_inputs,
                "probes": probes,
                "per_record": bool(attack.victims),
                "control": attack.control,
                "summary": attack.summary,
                **score.details,
            }
        )
    return entries
