"""The size that a user expects, what a setting costs at it, and the options that give a setting."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from jinja2.filters import do_filesizeformat

from slsi.protocol.families.tables import TableFields
from slsi.protocol.parameters import Parameters
from slsi.scripts.common.forecast import duration, forecast
from slsi.scripts.jobs.keywords import whole
from slsi.scripts.trials.asking import TOP
from slsi.scripts.trials.settings import as_flags, as_keywords

MOST_EXPECTED = 10**10
_RECORDS_A_QUERY = 5


@dataclass(frozen=True)
class Workload:
    """To enrol so many records, and to ask so many queries in one call."""

    records: int
    queries: int

    @classmethod
    def of(
        cls, rows: int, linked: bool = False, records: int | None = None, queries: int | None = None
    ) -> "Workload":
        """What is not given follows from a file of `rows`. One that is `linked` meets its like."""
        records = records or rows
        return cls(records, queries or (records if linked else -(-records // _RECORDS_A_QUERY)))

    def cost(self, parameters: Parameters, top: int = TOP) -> dict[str, Any]:
        """As `slsi plan` forecasts it. Only the scan's depends on `top`."""
        lookup = kind_of(parameters) == "lookups"
        ahead = forecast(parameters, self.records, self.queries, top, lookup=lookup)
        sizes = {"records": self.records, "queries": self.queries, "top": top}
        return {**sizes, "bytes": ahead.bytes, **ahead.as_json()}


def check_expected(records: int | None, queries: int | None) -> None:
    for name, count in (("expected_records", records), ("expected_queries", queries)):
        if count is not None:
            whole(name, count, 1, MOST_EXPECTED)


def kind_of(parameters: Parameters) -> str:
    """Its key in `kinds.KINDS`."""
    if parameters.tables:
        return "lookups" if parameters.flat()["allow_lookups"] else "tables"
    return "sealed" if parameters.sealed else "fingerprints"


def options_of(parameters: Parameters, given: Iterable[str] = ()) -> dict[str, Any]:
    """`options` for `search` and `audit`, their `keywords`, and `cluster_options` for `init`.

    `given` names the hash options that the user fixed.
    """
    keywords = as_keywords(parameters.flat(), given)
    if parameters.tables:
        for implied in ("sealed", "tables", "allow_lookups"):
            keywords.pop(implied, None)
        keywords = {"tables": True, **keywords, "family": keywords["family"].removeprefix("table-")}
        if isinstance(parameters.family, TableFields):
            keywords.pop("must_agree", None)  # numbers here, and names in the flag
    lookup = kind_of(parameters) == "lookups"
    own = {"lookup": True, **keywords} if lookup else keywords
    return {
        "options": as_flags(own),
        "keywords": own,
        "cluster_options": as_flags(keywords) + ["--allow-lookups"] * lookup,
    }


def cost_cells(cost: dict[str, Any]) -> tuple[str, str]:
    """The traffic, and the servers' time. Clients that hash take their own."""
    traffic, query = do_filesizeformat(cost["bytes"]) if cost["bytes"] else "none", cost["query"]
    if query["seconds"] is None:
        return traffic, "-"
    return traffic, duration(query["seconds"] + (cost["enroll"]["seconds"] or 0))


def cost_in_words(cost: dict[str, Any]) -> str:
    if cost["query"]["seconds"] is None:
        return "clients hash for themselves, and the servers send each other nothing"
    traffic, time = cost_cells(cost)
    return (
        f"{cost['records']:,} records and {cost['queries']:,} queries take about {time}, and "
        f"{traffic} between the servers"
    )
