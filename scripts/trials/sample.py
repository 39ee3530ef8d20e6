"""The user's records, shuffled and dealt into the parts of an experiment."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from slsi.clients.adversaries.views import Numbers
from slsi.protocol.errors import InputError
from slsi.protocol.records.measures import Records
from slsi.scripts.common.experiment import take

LEAST_RECORDS = 100
_LEAST_KNOWN, _LEAST_TARGETS = 10, 50
_MOST_TARGETS, _MOST_OUTSIDERS = 1000, 300


@dataclass(frozen=True)
class Sample:
    enrolled: Records
    """The known records come first, then the targets."""
    outsiders: Records
    """Never enrolled: the honest queries, and the non-members."""
    known: int
    rows: Numbers
    """Where each enrolled record was in the user's data."""

    @classmethod
    def draw(cls, records: Records, most: int, known_share: float, rng: Generator) -> "Sample":
        rows = rng.permutation(len(records))[:most]
        if len(rows) < LEAST_RECORDS:
            raise InputError(
                f"{len(rows)} records are too few for a verdict, as a real leak would be lost in "
                f"chance; give at least {LEAST_RECORDS}"
            )
        outsiders, rows = np.split(rows, [min(len(rows) // 5, _MOST_OUTSIDERS)])
        known = max(_LEAST_KNOWN, round(known_share * len(rows)))
        if len(rows) - known < _LEAST_TARGETS:
            raise InputError(
                f"the attacker would know {known} of {len(rows)} enrolled records, which leaves "
                "too few for a verdict; lower --known, or give more records"
            )
        return cls(take(records, rows), take(records, outsiders), known, rows)

    @property
    def targets(self) -> Numbers:
        return np.arange(self.known, len(self.enrolled))[:_MOST_TARGETS]

    def of_enrolled(self, column: Sequence[object]) -> list[object]:
        return [column[row] for row in self.rows]
