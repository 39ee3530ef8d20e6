"""Some records of a stored file, what the attacker knows of them, and the questions about them."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from slsi.clients.adversaries.base import Guess, Name, Neighbours, NotApplicable, Rebuild
from slsi.clients.adversaries.space import Space, Vectors
from slsi.clients.adversaries.tables.records import StoredCodes
from slsi.clients.adversaries.tables.views import code_signs, commonest, field_codes
from slsi.clients.adversaries.views import Numbers
from slsi.protocol.families.tables import TableFields
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Words
from slsi.protocol.records.measures import Records
from slsi.protocol.tables.slots import EMPTY, PRESENT
from slsi.scripts.common.experiment import take
from slsi.scripts.trials.attacking import AttackType
from slsi.scripts.trials.questions import Examiner, Posed
from slsi.scripts.trials.sample import Sample
from slsi.scripts.trials.scores import Score, against, auc, share
from slsi.scripts.trials.tables.clear import ClearFile
from slsi.scripts.trials.world import World, known_space

_CASES, _LEAST_CASES = 2000, 20
_PAIRED, _LEAST_TARGETS = 600, 5
_MOST_CELLS = 0.75
"""A row counts as read if this fraction of its cells is right."""
_SLIPS, _GAPS = 0.15, 0.05
"""The fractions of its cells that a retyped row has mistyped, and has lost."""


@dataclass(frozen=True)
class Trial:
    file: ClearFile
    sample: Sample
    rows: Numbers
    """Where each of the sample's enrolled records is in the file."""
    seed: int
    classes: Numbers | None = None
    """Of each record of the file, in the sensitive column."""

    @classmethod
    def of(
        cls, file: ClearFile, sample: Sample, seed: int, classes: Numbers | None = None
    ) -> "Trial":
        return cls(file, sample, np.arange(len(sample.enrolled)), seed, classes)

    @property
    def parameters(self) -> Parameters:
        return self.file.parameters

    @property
    def has_fields(self) -> bool:
        return isinstance(self.parameters.family, TableFields)

    @cached_property
    def known(self) -> Records:
        return take(self.sample.enrolled, range(self.sample.known))

    @cached_property
    def known_codes(self) -> Words:
        examples = self.known if self.sample.known else self.sample.public.records
        return self.file.opened.encode(examples).codes

    @cached_property
    def world(self) -> World:
        """For the questions that every audit asks. It has no view of any party."""
        nothing = np.empty((0, 0), np.uint8)
        return World(
            self.parameters, self.sample, self._space(), self.file.secret, nothing, nothing, {}
        )

    def knowledge(self, attack: AttackType) -> tuple[Parameters, Space, Generator, Any, Any]:
        """The start of every party's view."""
        own = np.random.default_rng([self.seed, zlib.crc32(attack.name.encode())])
        return self.parameters, self.world.space, own, self.known, self.sample.public.records

    def rng(self) -> Generator:
        return np.random.default_rng([self.seed, 0])

    def part(self, most: int, stored: bool = False) -> "Trial":
        """Up to `most` records, of which as large a share is known, and the list shrunk with them.

        With `stored`, records that lost every table are left out.
        """
        sample, public = self.sample, self.sample.public
        every = np.flatnonzero((self.file.places[self.rows] != EMPTY) | (not stored))
        fraction = min(1, most / len(every))
        known, unknown = every[every < sample.known], every[every >= sample.known]
        known = known[: max(10, round(fraction * len(known)))]
        kept = np.r_[known, unknown[: most - len(known)]]
        numbers = np.full(len(self.rows) + 1, -1)  # the last place answers for a stranger
        numbers[kept] = np.arange(len(kept))
        strangers = (public.owners < 0) & (self.rng().random(len(public.owners)) < fraction)
        listed = np.flatnonzero(strangers | (numbers[public.owners] >= 0))
        public = replace(
            public, records=take(public.records, listed), owners=numbers[public.owners[listed]]
        )
        some = Sample(
            take(sample.enrolled, kept), sample.outsiders, len(known), sample.rows[kept], public
        )
        return replace(self, sample=some, rows=self.rows[kept])

    def pose(self, kind: type) -> Posed:
        if len(self.sample.targets) < _LEAST_TARGETS:
            raise NotApplicable("too few of the unknown records have a slot, as many are equal")
        if kind is Neighbours:
            return self._neighbours()
        if kind is StoredCodes:
            return self._stored_codes()
        if kind is Rebuild and self.has_fields:
            return self._cells()
        if kind is Name and not len(self.sample.public.owners):
            raise NotApplicable("it needs a public list, and the attacker has none")
        classes = None if self.classes is None else self.classes[self.rows]
        return Examiner(self.world, self.rng(), classes=classes).pose(kind)

    def codes(self, targets: Numbers) -> Words:
        """As the file holds them. A field's is as a query would send it."""
        codes = self.file.encoded.rows.codes[self.rows[targets]]
        return np.where(codes > 0, codes | PRESENT, 0) if self.has_fields else codes

    def _space(self) -> Space:
        family = self.parameters.family
        if not isinstance(family, TableFields):
            return known_space(self.parameters, self.sample)
        known, listed = (
            code_signs(field_codes(family, rows)) if len(rows) else ()
            for rows in (self.known, self.sample.public.records)
        )
        return Vectors(family, known, listed)

    def _neighbours(self) -> Posed:
        """Rows of fields, and records with few neighbours, have their most alike pairs."""
        targets = self.sample.targets[:_PAIRED]
        left, right = np.triu_indices(len(targets), 1)
        if self.has_fields:
            signs = code_signs(self.codes(targets))
            values, near = (signs @ signs.T)[left, right], np.zeros(len(left), bool)
        else:
            records, measure = take(self.sample.enrolled, targets), self.parameters.family.measure
            values = measure.between(records, records)[left, right]
            near = measure.reaches(values, self.parameters.threshold)
        if near.sum() < _LEAST_CASES:
            near = values > np.quantile(values, 0.99)
        pairs = np.c_[targets[left], targets[right]]
        return told_apart(Neighbours, pairs[near], pairs[~near], "pairs of neighbours", self.rng())

    def _stored_codes(self) -> Posed:
        targets = self.sample.targets
        truth = self.file.encoded.rows.codes[self.rows[targets]]

        def mark(guess: Guess) -> Score:
            return share("share of codes read", (guess == truth).all(axis=1), 0.0)

        return Posed(StoredCodes(targets), truth.shape, mark)

    def _cells(self) -> Posed:
        targets = self.sample.targets
        truth = self.codes(targets)

        def right(guess: Guess) -> NDArray[np.float64]:
            present = truth > 0
            return np.asarray(((guess == truth) & present).sum(1) / present.sum(1).clip(1))

        def mark(guess: Guess) -> Score:
            baselines = commonest(self.known_codes), np.roll(guess, 1, axis=0)
            scores = right(guess)
            read = int(np.count_nonzero(scores >= _MOST_CELLS))
            return against("share of cells", scores, *map(right, baselines), rows_read=read)

        return Posed(Rebuild(targets), truth.shape, mark)


def told_apart(
    make: Callable[[Numbers], Any], true: Numbers, false: Numbers, what: str, rng: Generator
) -> Posed:
    """A question on some true cases and some false ones: slots, or pairs of records."""
    if min(len(true), len(false)) < _LEAST_CASES:
        raise NotApplicable(f"the run holds too few {what}, or too few others")
    true, false = (rng.permutation(cases)[:_CASES] for cases in (true, false))
    order = rng.permutation(len(true) + len(false))
    cases, truth = np.concatenate([true, false])[order], order < len(true)
    units = cases.reshape(len(cases), -1)
    return Posed(make(cases), truth.shape, lambda guess: auc(guess, truth, units))


def retyped(rows: Records, rng: Generator) -> list[tuple[Any, ...]]:
    """Rows of fields as another office might hold them: with slips of the keys, and gaps."""

    def again(cell: Any) -> Any:
        text, luck = "" if cell is None else str(cell), rng.random()
        if luck >= _SLIPS + _GAPS or len(text) < 2:
            return cell
        at = rng.integers(1, len(text))
        return "" if luck < _GAPS else text[:at] + text[at - 1] + text[at + 1 :]

    return [tuple(map(again, row)) for row in rows]


def joined(*parts: Records) -> Records:
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts)
    return [record for part in parts for record in part]
