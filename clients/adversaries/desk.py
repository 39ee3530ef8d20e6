"""All that a cluster lets one client do, counted against one budget."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from slsi.clients.adversaries.space import Rows, Space
from slsi.proto import limits
from slsi.protocol.errors import InputError, RefusedError
from slsi.protocol.families.base import Family, TwoPartyFamily
from slsi.protocol.families.sealed import SealedFamily, SealedJaccard
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Codes, Floats
from slsi.protocol.records.measures import Records
from slsi.protocol.sealed.bracket import MOST_TOP


class Answer(NamedTuple):
    numbers: NDArray[np.int64]
    """Best first. The client's own decoys are -1, -2 and so on, as it enrolled them."""
    scores: Floats | None
    """Similarities or distances, if the cluster releases them."""


@dataclass(frozen=True)
class Raw:
    """Fingerprints sent as they are, which need be those of no record."""

    codes: Codes


class Service(Protocol):
    """The servers, or a stand-in that answers as they do."""

    def query(self, sent: Records | Raw, top: int, thresholds: Floats | None) -> list[Answer]: ...

    def enroll(self, sent: Records | Raw, numbers: Sequence[int]) -> None: ...

    def delete(self, numbers: Sequence[int]) -> None: ...


class Purse(Protocol):
    left: int


def clients_hash(family: Family) -> bool:
    """Whether a client turns its own record into bits, under a public seed."""
    shared = isinstance(family, TwoPartyFamily | SealedFamily)
    return not shared or isinstance(family, SealedJaccard)


class Desk:
    """A query and an enrolment each cost one. A deletion is free, and gives nothing back."""

    def __init__(
        self,
        parameters: Parameters,
        space: Space,
        service: Service,
        purse: Purse,
        public_hash: Callable[[Records], Codes],
    ) -> None:
        self._parameters, self._space, self._service = parameters, space, service
        self._purse, self._public_hash = purse, public_hash
        self._decoys = 0

    @property
    def left(self) -> int:
        return self._purse.left

    def spend(self, count: int) -> None:
        if count > self.left:
            raise RefusedError(f"the attack asked for {count} inputs with {self.left} left")
        self._purse.left -= count

    def query(
        self, inputs: Rows | Raw, top: int = MOST_TOP, thresholds: Floats | None = None
    ) -> list[Answer]:
        """On a sealed cluster, each query may have a threshold of its own, if that is stricter."""
        most = MOST_TOP if self._parameters.sealed else limits.RESULTS
        if not 1 <= top <= most:
            raise InputError(f"top lies between 1 and {most}, not at {top}")
        if thresholds is not None:
            for threshold in thresholds:
                self._parameters.check_threshold(float(threshold))
        return self._service.query(self._paid(inputs), top, thresholds) if _count(inputs) else []

    def look_up(self, records: Records, top: int) -> list[Answer]:
        """Query whole records, which may hold items that rows have no column for."""
        self.spend(len(records))
        return self._service.query(records, min(top, MOST_TOP), None)

    def enroll(self, inputs: Rows | Raw) -> list[int]:
        """Store decoys, and return their numbers."""
        numbers = [-1 - self._decoys - row for row in range(_count(inputs))]
        if numbers:
            self._service.enroll(self._paid(inputs), numbers)
            self._decoys += len(numbers)
        return numbers

    def delete(self, numbers: Sequence[int]) -> None:
        if any(number >= 0 for number in numbers):
            raise RefusedError("a client may delete its own records alone")
        self._service.delete(numbers)

    def hash(self, rows: Rows) -> Codes:
        """At home, and so for nothing."""
        self._check_clients_hash()
        return self._public_hash(self._space.records(rows))

    def _paid(self, inputs: Rows | Raw) -> Records | Raw:
        if isinstance(inputs, Raw):
            self._check_clients_hash()
        self.spend(_count(inputs))
        return inputs if isinstance(inputs, Raw) else self._space.records(inputs)

    def _check_clients_hash(self) -> None:
        if not clients_hash(self._parameters.family):
            raise RefusedError("this cluster's clients send records, and make no fingerprints")


def _count(inputs: Rows | Raw) -> int:
    return len(inputs.codes if isinstance(inputs, Raw) else inputs)
