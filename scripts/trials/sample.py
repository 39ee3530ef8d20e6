"""The user's records, shuffled and dealt into the parts of an experiment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from slsi.clients.adversaries.views import Numbers
from slsi.protocol.errors import InputError
from slsi.protocol.records.measures import Records
from slsi.scripts.common.experiment import take
from slsi.scripts.trials.public_list import (
    NO_LIST,
    PublicList,
    given_list,
    made_list,
    owners_of,
    with_some_listed,
)

LEAST_RECORDS = 100
_LEAST_KNOWN, _LEAST_TARGETS = 10, 50
_MOST_TARGETS, _MOST_OUTSIDERS = 1000, 300
_FEW_KNOWN, _FEW_TARGETS = 50, 150


@dataclass(frozen=True)
class Sample:
    enrolled: Records
    """The known records come first, then the targets."""
    outsiders: Records
    """Never enrolled: the honest queries, and the non-members."""
    known: int
    rows: Numbers
    """Where each enrolled record was in the user's data."""
    public: PublicList = NO_LIST

    @classmethod
    def draw(
        cls,
        records: Records,
        most: int,
        known_share: float,
        rng: Generator,
        auxiliary: tuple[Sequence[object], Records] | None = None,
        ids: Sequence[object] | None = None,
    ) -> "Sample":
        """`auxiliary` is the ids and records of a public list; with none, one is made of the data.

        `ids` are those of `records`, and their row numbers if not given.
        """
        order, own = rng.permutation(len(records)), rng.spawn(1)[0]
        rows = order[:most]
        if auxiliary is not None:
            owners = owners_of(auxiliary[0], range(len(records)) if ids is None else ids)
            rows = with_some_listed(order, most, owners, own)
        if len(rows) < LEAST_RECORDS:
            raise InputError(
                f"{len(rows)} records are too few for a verdict, as a real leak would be lost in "
                f"chance; give at least {LEAST_RECORDS}"
            )
        outsiders, rows = np.split(rows, [min(len(rows) // 5, _MOST_OUTSIDERS)])
        known = max(_LEAST_KNOWN, round(known_share * len(rows))) if known_share else 0
        if len(rows) - known < _LEAST_TARGETS:
            raise InputError(
                f"the attacker would know {known} of {len(rows)} enrolled records, which leaves "
                "too few for a verdict; lower --known, or give more records"
            )
        if auxiliary is None:
            public = made_list(records, rows, np.r_[order[most:], outsiders], own)
        else:
            public = given_list(auxiliary[1], owners, rows, len(records), own)
        return cls(take(records, rows), take(records, outsiders), known, rows, public)

    @property
    def targets(self) -> Numbers:
        return np.arange(self.known, len(self.enrolled))[:_MOST_TARGETS]

    def few(self) -> "Sample":
        """Some known records and the first targets, with their entries of the public list."""
        known, public = min(self.known, _FEW_KNOWN), self.public
        rows = np.r_[:known, self.targets[:_FEW_TARGETS]]
        listed = np.flatnonzero(np.isin(public.owners, rows))
        if len(listed):
            owners = np.searchsorted(rows, public.owners[listed])
            public = replace(public, records=take(public.records, listed), owners=owners)
        else:
            public = replace(public, owners=np.full_like(public.owners, -1))
        return Sample(take(self.enrolled, rows), self.outsiders, known, self.rows[rows], public)

    def of_enrolled(self, column: Sequence[object]) -> list[object]:
        return [column[row] for row in self.rows]
