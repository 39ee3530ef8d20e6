"""What each two-party operation spends, counted without running it.

Bytes are payloads in both directions, and rounds are the index server's waits, as `Link` counts
them.
"""

from collections.abc import Callable, Iterable
from dataclasses import astuple, dataclass

from slsi.protocol.engines.shares import digit_widths
from slsi.protocol.ot.methods import SOFTSPOKEN, Method

CONNECTIONS = 2
"""The fewest between the servers. Each carries one request at a time."""


_MOST_BUSY = 6


@dataclass(frozen=True)
class Work:
    """Of both servers together."""

    bytes: float = 0
    rounds: float = 0
    ots: float = 0
    products: float = 0
    """Of two words, each added to a sum."""
    transforms: float = 0
    """Of a polynomial, to its spectrum or back."""
    requests: int = 0

    def __add__(self, other: "Work") -> "Work":
        return Work(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def __mul__(self, times: int) -> "Work":
        return Work(*(amount * times for amount in astuple(self)))


@dataclass(frozen=True)
class Job:
    """Enrol some records, and then ask some queries."""

    enroll: Work
    query: Work
    disk: dict[str, int]
    """Each server's bytes, with ids of about ten characters."""


def connections(ot: str, sealed: bool, cores: int) -> int:
    """Between the servers, unless the index server's settings say.

    One for each core, up to where the interpreter's lock stops them from running at once. Silent OT
    is for slow links, where it takes more to fill the waits, and sealed search has the most waits.
    """
    least = CONNECTIONS if ot == "softspoken" else 6 if sealed else 3
    return max(least, min(cores, _MOST_BUSY))


def total(parts: Iterable[Work]) -> Work:
    return sum(parts, Work())


def in_steps(count: int, step: int, work: Callable[[int], Work]) -> Work:
    """The work on `count` things, taken `step` at a time."""
    whole, rest = divmod(count, step)
    return total(work(size) * times for size, times in ((step, whole), (rest, 1)) if size * times)


def transfers(ots: float, bytes_each: float, rounds: int, ot: Method = SOFTSPOKEN) -> Work:
    """OTs, each made, given its choice bit, and followed by a message of `bytes_each`."""
    return Work(bytes=ots * ((ot.wire_bits + 1) / 8 + bytes_each), rounds=rounds, ots=ots)


def tables(count: int, index_bits: int, ot: Method = SOFTSPOKEN) -> Work:
    """One entry is read from each."""
    return transfers(count * index_bits, 0, 0, ot) + Work(bytes=count * max(1, 2**index_bits // 8))


def take_bit(values: int, position: int, ot: Method = SOFTSPOKEN) -> Work:
    widths = digit_widths(position, ot.table_bits)
    turns = (tables(values, width + (turn > 0), ot) for turn, width in enumerate(widths))
    return total(turns) + Work(rounds=-(-len(widths) // 2))


def and_each(conditions: int, values_each: int, ot: Method = SOFTSPOKEN) -> Work:
    return transfers(2 * conditions, values_each / 8, 2, ot)
