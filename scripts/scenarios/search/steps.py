"""What honest clients and operators do in a search scenario."""

import signal
from contextlib import closing
from typing import Literal

import numpy as np
from pydantic import Field

from slsi.proto import limits
from slsi.proto.wire.cost import Cost
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import InputError
from slsi.protocol.parameters import Parameters
from slsi.protocol.sealed.bracket import MOST_TOP
from slsi.scripts.common.experiment import search_quality, take
from slsi.scripts.scenarios import clusters
from slsi.scripts.scenarios.search.driver import SearchDriver
from slsi.scripts.scenarios.stage import Outcomes, Part, Rehearsal, Step


class ClientStep(Step[SearchDriver]):
    part: Part = (0, 1)
    client: str | None = None
    """Default: the first."""

    def check(self, driver: SearchDriver) -> None:
        driver.data.rows(self.part)
        if self.client not in (None, *driver.parties.clients):
            known = ", ".join(driver.parties.clients)
            raise InputError(f"client: {self.client!r} is not among parties.clients ({known})")


class Enroll(ClientStep):
    outcomes = ("enrolled", "replaced")

    def rehearse(self, driver: SearchDriver, past: Rehearsal) -> None:
        past.enrolled.update(driver.data.rows(self.part).tolist())

    def run(self, driver: SearchDriver) -> Outcomes:
        return driver.enroll(self.client, driver.data.rows(self.part).tolist())


class Query(ClientStep):
    outcomes = (
        "recall",
        "precision",
        "recall_at_10",
        "found_itself",
        "answered",
        "not_enrolled",
        "bytes_per_query",
        "ms_per_query",
    )

    top: int = Field(limits.RESULTS, ge=1, le=limits.RESULTS)
    """Default: as many as the cluster gives."""
    threshold: float | None = None
    """This query's own; for L2, its radius."""
    stricter: float | None = Field(None, ge=0, le=1)
    """The same, as a share of the way from the cluster's threshold to an equal record."""
    lookup: bool = False

    def check(self, driver: SearchDriver) -> None:
        super().check(driver)
        if driver.parameters.family.measure.kind == "fields":
            raise InputError("rows of fields have no exact neighbours to check; use the step link")
        if self.threshold is not None and self.stricter is not None:
            raise InputError("give threshold or stricter, not both")
        if (threshold := self._threshold(driver.parameters)) is not None:
            driver.parameters.check_threshold(threshold)
        if self.lookup and not driver.parameters.flat().get("allow_lookups"):
            raise InputError(
                "look-ups need sealed tables that allow them: --tables --allow-lookups"
            )
        if driver.parameters.sealed and self._top(driver) > MOST_TOP:
            raise InputError(f"top: sealed search gives up to {MOST_TOP:,} results")

    def _threshold(self, parameters: Parameters) -> float | None:
        if self.stricter is None:
            return self.threshold
        ends = parameters.threshold, parameters.family.measure.same
        return float(np.interp(self.stricter, (0, 1), ends))

    def _top(self, driver: SearchDriver) -> int:
        capped = driver.parameters.sealed and "top" not in self.model_fields_set
        return min(MOST_TOP if capped else self.top, len(driver.data.records))

    def run(self, driver: SearchDriver) -> Outcomes:
        rows, enrolled = driver.data.rows(self.part), sorted(driver.enrolled)
        queries = take(driver.data.records, rows)
        asked, threshold = driver.parameters, self._threshold(driver.parameters)
        client = driver.client(self.client)
        client.cost = cost = Cost()
        try:
            results = client.query(
                queries, self._top(driver), threshold=threshold, lookup=self.lookup
            )
        finally:
            driver.stage.cost.add(cost)
        if threshold is not None:
            asked = asked.replace(threshold=threshold)
        found = [list(map(int, names)) for names in results]
        quality: Outcomes = {}
        if enrolled:
            places = [np.searchsorted(enrolled, hits) for hits in found]
            stored = take(driver.data.records, enrolled)
            quality |= search_quality(asked, stored, queries, places)
        return {
            **{name: quality.get(name) for name in ("recall", "precision", "recall_at_10")},
            "found_itself": float(
                np.mean([r in hits for r, hits in zip(rows, found, strict=True)])
            ),
            "answered": float(np.mean([bool(hits) for hits in found])),
            "not_enrolled": len({row for hits in found for row in hits} - driver.enrolled),
            "bytes_per_query": round(cost.bytes_per_record),
            "ms_per_query": 1000 * cost.seconds / len(rows),
        }


class Delete(ClientStep):
    outcomes = ("deleted",)

    def rehearse(self, driver: SearchDriver, past: Rehearsal) -> None:
        past.enrolled.difference_update(driver.data.rows(self.part).tolist())

    def run(self, driver: SearchDriver) -> Outcomes:
        return {"deleted": driver.delete(self.client, driver.data.rows(self.part).tolist())}


class Cluster(Step[SearchDriver]):
    outcomes = clusters.OUTCOMES

    min_neighbours: int = Field(1, ge=1, le=1 << 20)

    def check(self, driver: SearchDriver) -> None:
        if driver.parameters.sealed or driver.parameters.tables:
            raise InputError(
                "clustering needs fingerprints: a sealed cluster's index server cannot see which "
                f"records are near each other; drop {driver.sealing_flag}, or this step"
            )

    def rehearse(self, driver: SearchDriver, past: Rehearsal) -> None:
        _need_records(past.enrolled)

    def run(self, driver: SearchDriver) -> Outcomes:
        _need_records(driver.enrolled)
        rows = {str(row): row for row in sorted(driver.enrolled, key=str)}
        members = driver.cluster.groups(self.min_neighbours, with_neighbours=True)
        data = driver.data.records
        return clusters.compare(
            driver.stage, driver.parameters, rows, data, members, self.min_neighbours
        )


class Budget(Step[SearchDriver]):
    """From here on, each client may send as many queries as `part` has records."""

    outcomes = ("queries",)

    part: Part

    def check(self, driver: SearchDriver) -> None:
        driver.data.rows(self.part)
        if driver.parameters.tables:
            raise InputError(
                "in sealed tables a budget counts slots, not queries; set parties.query_budget to "
                "a number of slots, or drop --tables"
            )

    def run(self, driver: SearchDriver) -> Outcomes:
        queries = len(driver.data.rows(self.part))
        for role, folder in driver.cluster.folders.items():
            driver.cluster.stop(role)  # a server reads its limits when it starts
            folder.change_settings(query_budget=queries)
            with closing(folder.budgets()) as budgets:
                for client in budgets.spending():
                    budgets.reset(client)
        driver.cluster.start()
        return {"queries": queries}


class Stop(Step[SearchDriver]):
    server: Literal["index", "helper"]
    kill: bool = False
    """With SIGKILL, as a crash would."""

    def run(self, driver: SearchDriver) -> Outcomes:
        driver.cluster.stop(Role(self.server), how=signal.SIGKILL if self.kill else signal.SIGTERM)
        return {}


class Restart(Stop):
    """Stops this server if it runs, and starts whichever servers are down."""

    outcomes = ("records_lost",)

    def run(self, driver: SearchDriver) -> Outcomes:
        super().run(driver)
        driver.cluster.start()
        return {"records_lost": driver.records_lost()}


def _need_records(enrolled: set[int]) -> None:
    if not enrolled:
        raise InputError("there is nothing to cluster; enrol records in an earlier step")
