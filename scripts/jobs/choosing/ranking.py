"""The order of settings, by leakage, recall and cost. None stands before one that beats it."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

from slsi.scripts.trials.sweeps import NEAR_BASELINE

T = TypeVar("T")

CHEAP_BYTES = 10**9
"""A job under this takes seconds, so no recall is given up to make it cheaper."""


class Merits(NamedTuple):
    leakage: float
    recall: float
    bytes: float
    """Between the servers, for the whole job. Unlike a time, it is the same on every machine."""

    def beats(self, other: "Merits") -> bool:
        """Pareto dominance: no worse on any count, and better on one."""
        return self != other and (
            self.leakage <= other.leakage
            and self.recall >= other.recall
            and self.bytes <= other.bytes
        )


def unbeaten(settings: Iterable[T], merits: Callable[[T], Merits]) -> list[T]:
    """The Pareto frontier."""
    rated = [(setting, merits(setting)) for setting in settings]
    return [setting for setting, own in rated if not any(other.beats(own) for _, other in rated)]


def ranked(settings: Iterable[T], merits: Callable[[T], Merits], recall: float) -> list[T]:
    """Least leaky first; then nearest to `recall`; then cheapest. Equal ones keep their order.

    Leakage near the baseline counts as none. Each part of the key is monotone in one merit, and the
    last parts are the merits themselves, so the order extends dominance.
    """

    def key(setting: T) -> tuple[float, ...]:
        own = merits(setting)
        enough = max(own.leakage, NEAR_BASELINE), -min(own.recall, recall)
        return *enough, max(own.bytes, CHEAP_BYTES), own.leakage, -own.recall, own.bytes

    return sorted(settings, key=key)
