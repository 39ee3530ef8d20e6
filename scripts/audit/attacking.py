"""Sets one adversary on one run, and marks its answer."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from slsi.clients.adversaries.base import Attack, Guess, NotApplicable, Rebuild
from slsi.clients.adversaries.views import Numbers
from slsi.protocol.errors import InputError
from slsi.scripts.audit.questions import Examiner
from slsi.scripts.audit.scores import FALSE_ALARM, Score
from slsi.scripts.audit.world import World

AttackType = type[Attack[Any, Any]]


@dataclass(frozen=True)
class Outcome:
    attack: AttackType
    score: Score | None = None
    guess: Guess | None = None
    skipped: str = ""
    """Why there is no score."""


def attempt(
    attack: AttackType, world: World, budget: int, seed: int, classes: Numbers | None = None
) -> Outcome:
    own = np.random.default_rng([seed, zlib.crc32(attack.name.encode())])
    examiner = Examiner(world, np.random.default_rng([seed, 0]), attack.victims, classes)
    try:
        posed, adversary = examiner.pose(attack.question), attack()
        parts = [posed.question]
        if attack.victims:
            parts = [Rebuild(target) for target in posed.question.targets[:, None]]
        answers = [adversary.guess(world.view(attack.party, budget, own), part) for part in parts]
    except NotApplicable as reason:
        return Outcome(attack, skipped=str(reason))
    guess = np.concatenate([np.atleast_1d(answer) for answer in answers])
    if guess.shape != posed.shape or not np.isfinite(guess).all():
        raise InputError(
            f"the attack {attack.name!r} must answer with finite numbers of the shape "
            f"{posed.shape}; it gave the shape {guess.shape}"
        )
    return Outcome(attack, posed.mark(guess), guess)


def judged(outcomes: Sequence[Outcome]) -> list[dict[str, Any]]:
    """The attacks that applied. One leaks if its whole interval lies above its baseline.

    The intervals share `FALSE_ALARM` between them (Bonferroni).
    """
    scored = [(outcome.attack, outcome.score) for outcome in outcomes if outcome.score]
    entries = []
    for attack, score in scored:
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
                "control": attack.control,
                "summary": attack.summary,
                **score.details,
            }
        )
    return entries
