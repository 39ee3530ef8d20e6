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
from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.keys import Key
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Bytes, Codes, Floats, hamming
from slsi.protocol.records.measures import Records, take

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
        return take(self.listed, places)

    def not_known(self) -> Numbers:
        """The places in the list that are left when each known record has taken one copy."""
        if len(self.listed) < LEAST_LISTED or len(self.space.not_known) < LEAST_LISTED:
            raise NotApplicable(f"it needs {LEAST_LISTED} listed records that it does not know")
        return self.space.not_known.copy()


@dataclass(frozen=True)
class IndexView(View):
    stored: Codes
    queries: Codes
    """The fingerprints of other clients' queries."""
    probe: Oracle[Codes]
    """The fingerprints of inputs of its choice, which a client of its own sends."""
    public_key: Key | None = None
    """The seed, if clients hash for themselves and it is therefore public."""
    clients_key: Key | None = None
    """Only if it also holds a client's profile."""

    def encoded(self, records: Records) -> Floats | None:
        """What a client would share of these records, if this party can work that out."""
        family = self.parameters.family
        if not isinstance(family, TwoPartyFamily) or (family.keyed and not self.clients_key):
            return None
        return family.decode(family.encode_under(records, self.clients_key))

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
