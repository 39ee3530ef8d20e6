"""A client that spends each slot on a guess of its own, where an honest query takes one a table."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np
from numpy.typing import NDArray

from slsi.clients.adversaries.base import Attack, Guess, Name, NotApplicable, Rebuild
from slsi.clients.adversaries.space import Rows
from slsi.clients.adversaries.tables.views import QuerierView, commonest
from slsi.clients.adversaries.views import Numbers
from slsi.clients.tables.fields.columns import GAP, codes_of, read_columns
from slsi.clients.tables.fields.plan import Plan, hash_key
from slsi.clients.tables.fields.sketches import PROBES
from slsi.protocol.families.tables import TableFields
from slsi.protocol.primitives.arrays import Words
from slsi.protocol.tables.placement import SlotHash

_MOST_GUESSES, _AT_ONCE = 8192, 2048
"""Of vectors or sets. A larger budget puts each in more tables."""
_MOST_SLOTS = 1 << 20

Met = dict[int, tuple[int, Words]]
"""For each record that was found, a slot that holds it and a code that matches it there."""


class EverySlot(Attack[QuerierView, Rebuild]):
    name = "a guess in every slot"
    party = "client"
    question = Rebuild
    chosen_inputs = True
    summary = (
        "Makes up records like those that it knows, puts each in one slot that its key names, and "
        "rebuilds each record from the guesses that matched it."
    )

    def guess(self, view: QuerierView, question: Rebuild) -> Guess:
        size = question.targets.max() + 1
        if isinstance(view.family, TableFields):
            return with_cells(view, guess_rows(view, view.compare.left), question.targets)
        sums, counts = np.tile(view.space.mean / 100, (size, 1)), np.full(size, 0.01)
        for guesses, _, _, found in trawl(view, view.compare.left):
            hit = np.flatnonzero((found >= 0) & (found < size))
            np.add.at(sums, found[hit], guesses[hit])
            np.add.at(counts, found[hit], 1)
        return np.asarray(sums / counts[:, None], np.float32)[question.targets]


class ListLookup(Attack[QuerierView, Name]):
    name = "list lookup"
    party = "client"
    question = Name
    needs = "public list"
    chosen_inputs = True
    summary = "Asks for each record of a public list in one table after another, until it is found."

    def guess(self, view: QuerierView, question: Name) -> Guess:
        queries = view.file.encode(view.listed_records)
        left = np.arange(len(queries.codes))
        near, same = dict[int, int](), dict[int, int]()
        for slots in view.file.slots_of(queries).T:
            found = view.ask(slots[left], queries.codes[left])
            near |= dict(zip(found.tolist(), left.tolist(), strict=True))
            if not isinstance(view.family, TableFields):  # the match may be a mere neighbour
                again = left[found >= 0]
                found[found >= 0] = view.ask(slots[again], queries.codes[again], threshold=1)
            same |= dict(zip(found.tolist(), left.tolist(), strict=True))
            left = left[found < 0]
        names = near | same
        return np.array([names.get(target, -1) for target in question.targets.tolist()])


def trawl(view: QuerierView, budget: int) -> Iterator[tuple[Rows, Words, Numbers, Numbers]]:
    """Made-up vectors or sets, with their codes, the slots that they went in, and what matched."""
    if isinstance(view.family, TableFields):
        raise NotApplicable("it is for vectors and sets")
    count, tables = min(budget, _MOST_GUESSES), view.file.tables
    for start in range(0, count, _AT_ONCE):
        size = min(_AT_ONCE, count - start)
        examples = view.space.examples
        guesses = view.space.typical(view.rng, size + len(examples) * (start > 0))[-size:]
        queries = view.file.encode(view.space.batch(guesses))
        named, first = view.file.slots_of(queries), view.rng.integers(tables, size=size)
        for turn in range(min(tables, budget // count)):
            slots = named[np.arange(size), (first + turn) % tables]
            yield guesses, queries.codes, slots, view.ask(slots, queries.codes)


def guess_rows(view: QuerierView, budget: int, kept: tuple[int, ...] = ()) -> Met:
    """Each cell of a guess is that of another example. `kept` says how many it may have."""
    family, file, rng = cast(TableFields, view.family), view.file, view.rng
    plan, hashed = Plan.received(file.plan, family.fields), SlotHash(file.secret, file.slots)
    columns, met = read_columns(lambda: [view.examples], family, plan.kinds), Met()
    for table, key in enumerate(plan.probes):
        count = (min(budget, _MOST_SLOTS) + table) // file.tables
        sent = _sent_fields(view, [probe // PROBES for probe in key], count, kept)
        guesses = [
            replace(column, rows=np.where(own, rng.choice(column.rows, count), GAP).astype("i4"))
            for column, own in zip(columns, sent.T, strict=True)
        ]
        slots = hashed(hash_key(guesses, key), table)[0].astype(np.int64) + table * file.slots
        codes = codes_of(guesses)
        met |= meetings(slots, codes, view.ask(slots, codes))
    return met


def meetings(slots: Numbers, codes: Words, found: Numbers) -> Met:
    return {int(found[n]): (int(slots[n]), codes[n]) for n in np.flatnonzero(found >= 0)}


def with_cells(view: QuerierView, met: Met, targets: Numbers) -> Words:
    """A row is taken to have the cells of the guess that matched it, and else the commonest."""
    usual = commonest(view.known_codes)
    codes = np.array([met[row][1] if row in met else usual for row in targets.tolist()])
    return np.where(codes > 0, codes, usual)


def _sent_fields(
    view: QuerierView, keyed: list[int], count: int, kept: tuple[int, ...]
) -> NDArray[np.bool_]:
    fields = cast(TableFields, view.family).fields
    lots = view.rng.random((count, fields))
    lots[:, keyed] = -1
    ranks = lots.argsort(axis=1).argsort(axis=1)
    return np.asarray((lots < 0) | (ranks < view.rng.choice(kept or (fields,), (count, 1))))
