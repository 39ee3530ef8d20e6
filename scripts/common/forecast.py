"""What a search will take, before it runs: counts from the protocol, times from this machine."""

from dataclasses import dataclass
from typing import Any

from slsi.proto.wire.relay import PRESETS, Shape
from slsi.protocol.errors import InputError
from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.families.sealed import SealedFamily
from slsi.protocol.families.tables import TableCodes, TablesFamily
from slsi.protocol.ot.methods import METHODS
from slsi.protocol.parameters import Parameters
from slsi.protocol.planning import hashing, sealed, slots
from slsi.protocol.planning.tables import MEMORY_CAP
from slsi.protocol.planning.work import Work, connections
from slsi.protocol.tables.placement import USUAL_MOST_TABLES
from slsi.scripts.common import speed
from slsi.scripts.common.watching import warn

LONG_SECONDS = 30
_BUSIER_WAY = 0.55
"""The share of the bytes that goes one way. A link carries the other way meanwhile."""
_BRIEF = Work(bytes=5e8, rounds=2000, ots=5e7, products=2e9)
"""A job under all of these counts is not worth measuring the machine for."""


@dataclass(frozen=True)
class Forecast:
    """Both servers share this machine. Times are measured when first asked for.

    They leave out starting the servers, the client's work, and waits for the disk.
    """

    enroll: Work
    query: Work
    """All the queries, asked in one call."""
    disk: dict[str, int]
    link: Shape
    timed: bool
    """False where clients hash for themselves, which takes a time that depends on the records."""
    parameters: Parameters

    @property
    def bytes(self) -> int:
        """Between the servers."""
        return round(self.enroll.bytes + self.query.bytes)

    @property
    def seconds(self) -> float:
        return self.seconds_for(self.enroll) + self.seconds_for(self.query)

    @property
    def brief(self) -> bool:
        """Whether the counts alone show that the job is short."""
        work = self.enroll + self.query
        small = all(getattr(work, name) < most for name, most in vars(_BRIEF).items() if most)
        return small and self._on_the_link(work) < 1

    def seconds_for(self, work: Work) -> float:
        """Within a request the servers mostly take turns. Requests overlap, as cores allow."""
        machine = speed.measure(self.parameters.ot)
        cpu, sending = machine.cpu_seconds(work), self._sending(work)
        hidden = self.parameters.sealed or self.parameters.tables
        streams = connections(self.parameters.ot, hidden, machine.cores)
        lanes = min(streams, max(1, work.requests))
        return max(
            (cpu + self._on_the_link(work)) / lanes, cpu / machine.cores, sending * _BUSIER_WAY
        )

    def as_json(self, with_times: bool = True) -> dict[str, Any]:
        def part(work: Work, timed: bool) -> dict[str, Any]:
            return {
                "seconds": self.seconds_for(work) if with_times and timed else None,
                "bytes": round(work.bytes),
                "rounds": round(work.rounds),
            }

        # A file goes into sealed tables by the client's work alone.
        enroll = part(self.enroll, self.timed and not self.parameters.tables)
        return {"enroll": enroll, "query": part(self.query, self.timed), "disk_bytes": self.disk}

    def _on_the_link(self, work: Work) -> float:
        return self._sending(work) + 2e-3 * self.link.latency_ms * work.rounds

    def _sending(self, work: Work) -> float:
        return 8e-6 * work.bytes / self.link.megabits if self.link.megabits else 0


def forecast(
    parameters: Parameters,
    records: int,
    queries: int,
    top: int,
    link: str | Shape | None = None,
    *,
    table_bytes: int = MEMORY_CAP,
    lookup: bool = False,
) -> Forecast:
    """To enrol `records`, and then ask `queries`. `link` lies between the servers."""
    if min(records, queries) < 0 or top < 1:
        raise InputError("records and queries cannot be negative, and top is at least 1")
    shape, family = link_shape(link), parameters.family
    if isinstance(family, SealedFamily):
        job = sealed.job(family, records, queries, top, METHODS[parameters.ot])
    elif isinstance(family, TablesFamily):
        scores, count = parameters.release_scores, likely_tables(family, records)[0]
        job = slots.job(
            family, records, queries, scores, METHODS[parameters.ot], lookup=lookup, tables=count
        )
    else:
        job = hashing.job(parameters, records, queries, table_bytes)
    timed = isinstance(family, SealedFamily | TablesFamily | TwoPartyFamily)
    return Forecast(job.enroll, job.query, job.disk, shape, timed, parameters)


def likely_tables(family: TablesFamily, records: int) -> tuple[int, int]:
    """The tables and the slots of each. The data decides; vectors and sets mostly take the most."""
    usual = USUAL_MOST_TABLES if isinstance(family, TableCodes) else None
    return slots.dimensions(family, records, family.table_count or usual)


def link_shape(link: str | Shape | None) -> Shape:
    if isinstance(link, str) and link not in PRESETS:
        raise InputError(f"the link must be {' or '.join(PRESETS)}, not {link!r}")
    return PRESETS[link] if isinstance(link, str) else link or Shape(latency_ms=0, megabits=None)


def warn_if_long(parameters: Parameters, records: int, queries: int, top: int) -> None:
    """For a sealed search that is about to start on this machine."""
    if not parameters.sealed:
        return
    ahead = forecast(parameters, records, queries, top)
    if not ahead.brief and ahead.seconds >= LONG_SECONDS:
        warn(
            f"sealed search meets each of {queries:,} queries with all {records:,} records, which "
            f"will take about {duration(ahead.seconds)} if this machine is otherwise idle; "
            "`slsi plan` compares it with sealed tables and fingerprints"
        )


def duration(seconds: float) -> str:
    """In the largest unit of which there are two."""
    for unit, scale in (("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1)):
        if seconds >= 2 * scale:
            return f"{seconds / scale:,.{int(seconds < 10 * scale)}f} {unit}"
    return f"{1000 * seconds:,.0f} ms"
