"""Sets a client on the clear reference, through an oracle that counts slots."""

from collections.abc import Callable

import numpy as np

from slsi.clients.adversaries.base import Guess, NotApplicable
from slsi.clients.adversaries.tables.reading import Agreeing, OneField
from slsi.clients.adversaries.tables.views import QuerierView, SlotOracle, commonest
from slsi.clients.adversaries.views import Numbers
from slsi.protocol.primitives.arrays import Words
from slsi.scripts.common.experiment import take
from slsi.scripts.trials.attacking import AttackType, Outcome
from slsi.scripts.trials.questions import Posed
from slsi.scripts.trials.scores import Score, share
from slsi.scripts.trials.tables.trial import Trial, told_apart

_HONEST = 300
"""The queries of a client that only watches. No budget is held against them."""


def attempt_as_client(
    attack: AttackType, trial: Trial, budget: int, answered: bool = True
) -> Outcome:
    """The trial is of the whole file. If not `answered`, nothing matches: that is the control."""

    def never(slots: Numbers, codes: Words, threshold: float) -> Numbers:
        return np.full(len(slots), -1)

    knowledge, file = trial.knowledge(attack), trial.file
    budget = budget if attack.chosen_inputs else _HONEST * file.opened.tables
    try:
        if not budget:
            raise NotApplicable("it needs chosen inputs, and the budget is 0")
        if attack.question is OneField:
            posed = _one_field(trial, attack.victims or 1)
        else:
            posed = _agreeing(trial) if attack.question is Agreeing else trial.pose(attack.question)
        parts = posed.question if attack.victims else [posed.question]
        oracles = [SlotOracle(file.compare if answered else never, budget) for _ in parts]
        views = (QuerierView(*knowledge, file.opened, o, trial.known_codes) for o in oracles)
        guess = np.concatenate(list(map(attack().guess, views, parts)))
    except NotApplicable as reason:
        return Outcome(attack, skipped=str(reason))
    spent = budget - min(oracle.left for oracle in oracles)
    return Outcome(attack, posed.mark(guess), guess, probes=spent)


def _with_a_field(trial: Trial, count: int) -> tuple[Numbers, Numbers]:
    """Some targets, each with one of the fields that it has. The fields take turns."""
    targets = trial.sample.targets
    present = trial.codes(targets) > 0
    fields = np.arange(len(targets)) % present.shape[1]
    kept = np.flatnonzero(present[np.arange(len(targets)), fields])[:count]
    if present.shape[1] < 2 or len(kept) < 10:
        raise NotApplicable("it needs rows with two fields or more, and few gaps")
    return targets[kept], fields[kept]


def _with_cell(trial: Trial, row: int, field: int, cell: object) -> tuple[object, ...]:
    cells = tuple(trial.sample.enrolled[row])
    return (*cells[:field], cell, *cells[field + 1 :])


def _one_field(trial: Trial, count: int) -> Posed:
    """A question for each victim."""
    victims, fields = _with_a_field(trial, count)
    truth = trial.codes(victims)[np.arange(len(victims)), fields]
    chance = float(np.mean(commonest(trial.known_codes)[fields] == truth))
    questions = [
        OneField([_with_cell(trial, victim, field, "")], field)
        for victim, field in zip(victims.tolist(), fields.tolist(), strict=True)
    ]

    def mark(guess: Guess) -> Score:
        return share("share of fields read", guess == truth, chance)

    return Posed(questions, truth.shape, mark)


def _agreeing(trial: Trial) -> Posed:
    make, true, false = _some_cells_changed(trial) if trial.has_fields else _near_and_far(trial)
    return told_apart(make, true, false, "matches", trial.rng())


_Cases = tuple[Callable[[Numbers], Agreeing], Numbers, Numbers]


def _some_cells_changed(trial: Trial) -> _Cases:
    """Stored rows as queries, of which half have another person's cell in their field."""
    rng, (rows, fields) = trial.rng(), _with_a_field(trial, _HONEST)
    donors = np.where(rng.random(len(rows)) < 0.5, rows, rng.permutation(rows))
    own, given = (trial.codes(some)[np.arange(len(rows)), fields] for some in (rows, donors))
    queries = [
        _with_cell(trial, row, field, trial.sample.enrolled[donor][field])
        for row, field, donor in zip(rows, fields, donors, strict=True)
    ]
    found = trial.file.search(queries, lookup=True)
    matched = np.array([row in each for row, each in zip(rows.tolist(), found, strict=True)])

    def make(cases: Numbers) -> Agreeing:
        return Agreeing(take(queries, cases), rows[cases], fields[cases])

    agrees = own == given
    return make, np.flatnonzero(matched & agrees), np.flatnonzero(matched & ~agrees & (given > 0))


def _near_and_far(trial: Trial) -> _Cases:
    """One match of each held-out query. The nearer half are the true cases."""
    rng, sample, measure = trial.rng(), trial.sample, trial.parameters.family.measure
    found = trial.file.search(sample.outsiders[:_HONEST], lookup=True)
    asking = np.flatnonzero(list(map(len, found)))
    if not len(asking):
        raise NotApplicable("no held-out query has a match")
    rows = np.array([rng.choice(sorted(found[query])) for query in asking])
    queries = take(sample.outsiders, asking)
    values = measure.between(queries, take(sample.enrolled, rows)).diagonal()
    near = values > np.median(values)

    def make(cases: Numbers) -> Agreeing:
        return Agreeing(take(queries, cases), rows[cases])

    return make, np.flatnonzero(near), np.flatnonzero(~near)
