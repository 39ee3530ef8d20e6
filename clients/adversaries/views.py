"""What each adversary is given: one party's view, and its declared knowledge.

Enrolled records are numbered, in a random order. The attacker knows the first `len(space.known)`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from slsi.clients.adversaries.desk import Desk
from slsi.clients.adversaries.space import Rows, Space
from slsi.protocol.errors import RefusedError
from slsi.protocol.keys import Key
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Bytes, Codes, hamming
from slsi.protocol.records.measures import Records

T = TypeVar("T")
Numbers = NDArray[np.int64]
LEAST_LISTED = 10


class NotApplicable(Exception):
    """Raised, with the reason, by an attack that has nothing to work on."""


class Oracle(Generic[T]):
    """Sends chosen inputs through the system as a client, and refuses to go past the budget."""

    def __init__(self, ask: Callable[[Records], T], space: Space, budget: int) -> None:
        self._ask, self._space = ask, space
        self.left = budget

    def __call__(self, rows: Rows) -> T:
        if len(rows) > self.left:
            raise RefusedError(f"the attack asked for {len(rows)} inputs with {self.left} left")
        self.left -= len(rows)
        return self._ask(self._space.batch(rows))


@dataclass(frozen=True)
class View:
    parameters: Parameters
    space: Space
    rng: Generator

    @property
    def known(self) -> Rows:
        """With none, an attack that reads them is not tested. `space.known` may be empty."""
        if not len(self.space.known):
            raise NotApplicable("it needs known records, and the attacker has none")
        return self.space.known

    @property
    def listed(self) -> Records:
        """The records of a public list, with no ids and in a random order. Some are enrolled."""
        if not len(self.space.listed):
            raise NotApplicable("it needs a public list, and the attacker has none")
        return self.space.listed

    def from_list(self, places: Numbers) -> Records:
        listed = self.listed
        return listed[places] if isinstance(listed, np.ndarray) else [listed[p] for p in places]

    def not_known(self) -> Numbers:
        """The places in the list that are left when each known record has taken one copy."""
        measure, known = self.parameters.family.measure, self.space.known_records
        free = np.ones(len(self.listed), bool)
        for start in range(0, len(known), 500):
            gaps = np.abs(measure.between(known[start : start + 500], self.listed) - measure.same)
            for same in gaps < (1e-6 * self.space.spread if measure.is_distance else 1e-9):
                free[np.flatnonzero(same & free)[:1]] = False
        if free.sum() < LEAST_LISTED:
            raise NotApplicable(f"it needs {LEAST_LISTED} listed records that it does not know")
        return np.flatnonzero(free)


@dataclass(frozen=True)
class IndexView(View):
    stored: Codes
    queries: Codes
    """The fingerprints of other clients' queries."""
    probe: Oracle[Codes]
    """The fingerprints of inputs of its choice, which a client of its own sends."""
    public_key: Key | None = None
    """The seed, if clients hash for themselves and it is therefore public."""

    @property
    def known_codes(self) -> Codes:
        return self.stored[: len(self.known)]

    def agreement(self, a: Codes, b: Codes) -> NDArray[np.float64]:
        return 1 - hamming(a, b) / self.parameters.family.bits


@dataclass(frozen=True)
class HelperView(View):
    padded: Bytes
    """The helper sees no ids. It is told which share is whose, which can only help it."""


@dataclass(frozen=True)
class ClientView(View):
    search: Oracle[list[Numbers]]
    """The numbers of the records that each query returns, best first."""
    desk: Desk | None = None
    """All else that a client can do. It spends the same budget as `search`."""


@dataclass(frozen=True)
class JointView(View):
    pads: Bytes
    padded: Bytes
