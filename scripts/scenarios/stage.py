"""What a protocol's driver is given, and what it has to provide."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, ClassVar, Generic, Literal, Protocol, TypeAlias, TypeVar

import numpy as np
from matplotlib.axes import Axes
from numpy.random import Generator
from pydantic import AfterValidator

from slsi.clients.adversaries.views import Numbers
from slsi.clients.reading.dataset import Check
from slsi.proto.wire.cost import Cost
from slsi.proto.wire.relay import Relay, Shape
from slsi.protocol.errors import InputError
from slsi.protocol.model import Model
from slsi.protocol.records.measures import Records
from slsi.scripts.common import charts

Outcomes: TypeAlias = dict[str, float | bool | None]
"""None is for what the data gave no way to measure."""
Kind: TypeAlias = Literal["vectors", "sets", "weighted sets", "fields"]


def _rising(part: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= part[0] < part[1] <= 1:
        raise ValueError("a part is [from, to], as shares of the records, such as [0, 0.8]")
    return part


Part = Annotated[tuple[float, float], AfterValidator(_rising)]
"""Shares of the shuffled records, so that a scenario suits a file of any length."""


@dataclass(frozen=True)
class Data:
    records: Records
    """Shuffled."""
    dim: int | None
    people: list[dict[str, str]] = field(default_factory=list)
    """The row behind each record, if they are invented people."""
    schema: dict[str, Any] | None = None
    """What a profile publishes, so that clients can read files of such rows."""
    dim_from_items: bool = False
    """Whether `dim` follows from a file's items, and not from its format."""

    def rows(self, part: Part) -> Numbers:
        rows = np.arange(*(round(share * len(self.records)) for share in part))
        if not len(rows):
            raise InputError(f"the part {list(part)} of {len(self.records)} records is empty")
        return rows


class Loader(Protocol):
    def __call__(self, kind: Kind, *, check: Check | None = None) -> Data:
        """The scenario's records, as this kind. `check` names a file's unfit rows by line."""


@dataclass
class Stage:
    load: Loader
    rng: Generator
    """For data and experiments, never for a party's keys."""
    shapes: dict[str, Shape]
    stack: ExitStack
    """Whatever is entered here is closed when the scenario ends, however it ends."""
    out: Path | None = None
    cost: Cost = field(default_factory=Cost)
    """New for each step. Drivers book every message on it."""
    files: list[str] = field(default_factory=list)

    def route(self, link: str, address: str) -> str:
        """The address at which to call `address` over this link."""
        if link not in self.shapes:
            return address
        return self.stack.enter_context(closing(Relay(address, self.shapes[link]))).address

    def plot(self, name: str, draw: Callable[[], Axes]) -> None:
        if self.out:
            path = self.out / f"{len(self.files) + 1}-{name}.png"
            charts.save(draw(), path)
            self.files.append(str(path))


class Driver(ABC):
    """Runs one protocol's parties. Making it checks its settings, and `start` starts them.

    It knows nothing of the steps, which act on it.
    """

    links: ClassVar[tuple[str, ...]]
    """Such as "client-index"."""
    family: ClassVar[str]
    """The family of a scenario that names none."""
    can_seal: ClassVar[bool] = False
    """Whether it runs with `sealed = true`."""

    @abstractmethod
    def __init__(self, stage: Stage, parameters: dict[str, Any], parties: dict[str, Any]) -> None:
        """`parameters` and `parties` are those tables of the scenario."""

    @abstractmethod
    def start(self) -> dict[str, int | None]:
        """Returns each process's id, by name."""


@dataclass
class Rehearsal:
    """What the steps so far will have done, worked out before anything starts."""

    enrolled: set[int] = field(default_factory=set)
    """Rows of the data."""
    devices: Counter[int] = field(default_factory=Counter)
    """How many each user has had: one for each enrolment."""
    key_shared: bool = False
    joined: set[str] = field(default_factory=set)
    """The clients whose files are enrolled under group ids."""


D = TypeVar("D", bound=Driver)


class Step(Model, Generic[D]):
    """Its fields are the keys of a `[[steps]]` table."""

    outcomes: ClassVar[tuple[str, ...]] = ()
    """The names of what `run` returns, which a scenario may expect things of."""

    def check(self, driver: D) -> None:
        """Raise `InputError` if this step does not fit the scenario. Nothing has started yet."""

    def rehearse(self, driver: D, past: Rehearsal) -> None:
        """Raise `InputError` if this step is out of order, and otherwise add what it will do."""

    @abstractmethod
    def run(self, driver: D) -> Outcomes: ...


@dataclass(frozen=True)
class Repertoire(Generic[D]):
    """A protocol's driver, and the steps that can act on it."""

    driver: type[D]
    steps: dict[str, type[Step[D]]]
    """By the name that `do` takes."""
