"""Sets an adversary on one server's holdings, and marks its answer. Also the controls."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from slsi.clients.adversaries.base import Neighbours, NotApplicable, Repeats
from slsi.clients.adversaries.tables.lookups import Dictionary, ProfileDictionary
from slsi.clients.adversaries.tables.slots import AskedSlots, FullSlots, MatchedSlots, RepeatedSlots
from slsi.clients.adversaries.tables.views import Holdings, JointView, ServerView, named_slots
from slsi.clients.adversaries.views import Numbers, View
from slsi.protocol.engines.party import Role
from slsi.protocol.keys import SHARE_BYTES, Key
from slsi.protocol.records.measures import Records
from slsi.protocol.tables.placement import Keys
from slsi.protocol.tables.slots import EMPTY
from slsi.scripts.common.experiment import take
from slsi.scripts.trials.attacking import AttackType, Outcome
from slsi.scripts.trials.questions import Posed
from slsi.scripts.trials.tables.clear import Asked
from slsi.scripts.trials.tables.trial import Trial, joined, retyped, told_apart

WATCHED = 2000
"""The most records that a server is asked about, and the most that are looked up."""
_AGAIN = 100
_EVERYWHERE = 1000


def attempt_on_file(
    attack: AttackType, trial: Trial, held: Mapping[Role, Holdings], asked: tuple[Asked, ...] = ()
) -> Outcome:
    """Every record of the trial has a slot. `asked` is the truth of the batches in `held`."""
    try:
        if issubclass(attack.question, FullSlots):
            posed = _of_slots(attack.question, trial, asked, held[Role.INDEX])
        else:
            posed = trial.pose(attack.question)
        guess = attack().guess(_view(attack, trial, held), posed.question)
    except NotApplicable as reason:
        return Outcome(attack, skipped=str(reason))
    return Outcome(attack, posed.mark(guess), guess)


def looked_up(trial: Trial) -> Records:
    """Its records, and some of them again. Rows of fields are then asked once more, retyped."""
    again = take(trial.sample.enrolled, trial.sample.targets[:_AGAIN])
    copies = retyped(again, trial.rng()) if trial.has_fields else again[:0]
    return joined(trial.sample.enrolled, again, copies)


def attempt_on_lookups(attack: AttackType, trial: Trial, held: Holdings) -> Outcome:
    """`held` has the slots that the queries of `looked_up` named."""
    opened, first = trial.file.opened, trial.sample.targets[:_AGAIN]
    view = ServerView(*trial.knowledge(attack), held, np.empty(0, np.int64))
    if attack is Dictionary:
        view = replace(view, keys_of=lambda records: cast(Keys, opened.encode(records).keys))
    if attack is ProfileDictionary:
        view = replace(view, profile=opened)
    try:
        if attack.question is Repeats or (attack.question is Neighbours and trial.has_fields):
            start = len(trial.rows) + len(first) * (attack.question is Neighbours)
            later = start + np.arange(len(first))
            same, others = np.c_[first, later], np.c_[first, np.roll(later, 1)]
            posed = told_apart(attack.question, same, others, "repeated queries", trial.rng())
        else:
            posed = trial.pose(attack.question)
        guess = attack().guess(view, posed.question)
    except NotApplicable as reason:
        return Outcome(attack, skipped=str(reason))
    score = posed.mark(guess)
    if attack is not Dictionary:  # which must fail even here
        score.details["of_lookups"] = True
    return Outcome(attack, score)


def with_bare_empty_slots(trial: Trial, held: Holdings) -> Holdings:
    """The helper's file, as it would be if the client did not trouble to pad empty slots."""
    empty, stored = trial.file.rows == EMPTY, held.stored.copy()
    stored[empty] = trial.file.stored[empty]
    return replace(held, stored=stored)


def with_public_hash(trial: Trial, held: Holdings) -> Holdings:
    """The look-ups, as they would be if the slot hash had a key of zeros."""
    opened = trial.file.opened
    keys, zeros = cast(Keys, opened.encode(looked_up(trial)).keys), Key((bytes(SHARE_BYTES),))
    return replace(held, lookups=named_slots(keys, zeros, opened.tables, opened.slots))


def with_random_slots(trial: Trial, held: Holdings) -> Holdings:
    count, tables = cast(Numbers, held.lookups).shape
    own = trial.rng().integers(held.slots, size=(count, tables))
    return replace(held, lookups=own + np.arange(tables) * held.slots)


def _view(attack: AttackType, trial: Trial, held: Mapping[Role, Holdings]) -> View:
    knowledge, places = trial.knowledge(attack), trial.file.places[trial.rows]

    def of(role: Role) -> ServerView:
        return ServerView(*knowledge, replace(held[role], lookups=None), places)

    if attack.party == "colluding":
        return JointView(*knowledge[:3], of(Role.INDEX), of(Role.HELPER))
    return of(Role(attack.party))


def _of_slots(
    kind: type[FullSlots], trial: Trial, asked: tuple[Asked, ...], held: Holdings
) -> Posed:
    """Of a batch, half of the cases are slots whose frames were recorded, if so many are."""
    rng = trial.rng()
    if kind is FullSlots:
        full = trial.file.rows != EMPTY
        return told_apart(kind, np.flatnonzero(full), np.flatnonzero(~full), "full slots", rng)
    first, second = asked
    same = first.full & (first.slots == second.slots)
    true, false, what = {
        AskedSlots: (first.full, ~first.full, "slots with a query"),
        MatchedSlots: (first.found >= 0, first.found < 0, "matches"),
        RepeatedSlots: (same, first.full & ~same, "repeated queries"),
    }[kind]
    framed = held.batches[0].framed[: held.batches[0].step]

    def some(wanted: Numbers) -> Numbers:
        parts = framed[wanted[framed]], np.flatnonzero(wanted)
        return np.unique(np.concatenate([rng.permutation(p)[:_EVERYWHERE] for p in parts]))

    return told_apart(kind, some(true), some(false), what, rng)
