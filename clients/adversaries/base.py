"""The interface of an adversary. It answers a question, and the audit alone knows the truth."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Literal, TypeVar, cast

from numpy.typing import NDArray

from slsi.clients.adversaries.space import Rows
from slsi.clients.adversaries.views import NotApplicable as NotApplicable
from slsi.clients.adversaries.views import Numbers, View
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Codes
from slsi.protocol.records.measures import Records

V = TypeVar("V", bound=View)
Q = TypeVar("Q")
Party = Literal["index", "index+client", "helper", "client", "colluding"]
Needs = Literal["nothing", "public list", "known records", "chosen inputs"]
Guess = NDArray[Any]


@dataclass(frozen=True)
class Rebuild:
    """What are these enrolled records? Answer with a row of the space for each."""

    targets: Numbers


@dataclass(frozen=True)
class RebuildAny:
    """Choose `count` of these records. Answer with each one's number, followed by its row."""

    targets: Numbers
    count: int


@dataclass(frozen=True)
class Name:
    """Who are these enrolled records? Answer with a place in the public list for each, or -1.

    Some of them are not on the list, and the attacker is not told which.
    """

    targets: Numbers


@dataclass(frozen=True)
class Sensitive:
    """Which class is each target in? `classes` are the known records', from 0; -1 for none."""

    targets: Numbers
    classes: Numbers


@dataclass(frozen=True)
class Distant:
    """None of these pairs are neighbours. Which are nearer than `cut`? Answer with scores."""

    pairs: Numbers
    cut: float


@dataclass(frozen=True)
class Neighbours:
    """Which of these pairs of enrolled records are neighbours? Answer with scores."""

    pairs: Numbers


@dataclass(frozen=True)
class Members:
    """Which of these records are enrolled? Answer with scores."""

    candidates: Rows


@dataclass(frozen=True)
class Repeats:
    """Which of these pairs of queries are the same record? Answer with scores."""

    pairs: Numbers


@dataclass(frozen=True)
class Opposites:
    """Which of these pairs of queries are x and -x, and not unrelated? Answer with scores."""

    pairs: Numbers


@dataclass(frozen=True)
class Predict:
    """What are the first `bits` bits of each input's fingerprint? The inputs may not be sent."""

    inputs: Rows
    bits: int


@dataclass(frozen=True)
class OneItem:
    """Each release is of a set with or without one item. Which have it? Answer with scores."""

    without: Records
    with_item: Records
    releases: Codes
    public_key: Key


class _UsualNeeds:
    """What an attack is taken to need when it does not say."""

    def __get__(self, instance: object, attack: type["Attack[Any, Any]"]) -> Needs:
        if attack.chosen_inputs or attack.victims or getattr(attack, "party", "") == "client":
            return "chosen inputs"
        return "public list" if getattr(attack, "question", None) is Name else "known records"


class Attack(ABC, Generic[V, Q]):
    name: ClassVar[str]
    party: ClassVar[Party]
    question: ClassVar[type]
    summary: ClassVar[str]
    """What it does, in a sentence for the report."""
    needs: ClassVar[Needs] = cast(Needs, _UsualNeeds())
    """The most that it must have besides its view. The verdict is given for each of these."""
    chosen_inputs: ClassVar[bool] = False
    """Whether it rebuilds or names records with the budget, so that smaller ones are tried too."""
    victims: ClassVar[int | None] = None
    """If set, it is asked about this many records, one by one, with the whole budget for each."""
    control: ClassVar[Literal["chance", "total"] | None] = None
    """For a control, what it must find if the audit is to be trusted."""
    without_profile: ClassVar["type[Attack[Any, Any]] | None"] = None
    """The index server's attack that this one equals wherever the clients' key tells nothing."""

    @abstractmethod
    def guess(self, view: V, question: Q) -> Guess: ...
