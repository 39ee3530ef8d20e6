"""What honest clients and operators do in a search scenario."""

import signal
from typing import Literal

import numpy as np
from pydantic import Field

from slsi.proto import limits
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import InputError
from slsi.scripts.common.experiment import search_quality, take
from slsi.scripts.scenarios import clusters
from slsi.scripts.scenarios.search.driver import SearchDriver
from slsi.scripts.scenarios.stage import Outcomes, Part, Step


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

    def run(self, driver: SearchDriver) -> Outcomes:
        rows = driver.data.rows(self.part).tolist()
        done = driver.client(self.client).enroll(take(driver.data.records, rows), rows)
        driver.enrolled.update(rows)
        return {"enrolled": done.records, "replaced": done.replaced}


class Query(ClientStep):
    outcomes = ("recall", "precision", "recall_at_10", "found_itself", "answered", "not_enrolled")

    top: int = Field(limits.RESULTS, ge=1, le=limits.RESULTS)

    def run(self, driver: SearchDriver) -> Outcomes:
        rows, enrolled = driver.data.rows(self.part), sorted(driver.enrolled)
        queries = take(driver.data.records, rows)
        results = driver.client(self.client).query(queries, min(self.top, len(driver.data.records)))
        found = [list(map(int, names)) for names in results]
        quality: Outcomes = {}
        if enrolled:
            places = [np.searchsorted(enrolled, hits) for hits in found]
            stored = take(driver.data.records, enrolled)
            quality |= search_quality(driver.parameters, stored, queries, places)
        return {
            **{name: quality.get(name) for name in ("recall", "precision", "recall_at_10")},
            "found_itself": float(
                np.mean([r in hits for r, hits in zip(rows, found, strict=True)])
            ),
            "answered": float(np.mean([bool(hits) for hits in found])),
            "not_enrolled": len({row for hits in found for row in hits} - driver.enrolled),
        }


class Delete(ClientStep):
    outcomes = ("deleted",)

    def run(self, driver: SearchDriver) -> Outcomes:
        rows = driver.data.rows(self.part).tolist()
        deleted = driver.client(self.client).delete(rows)
        driver.enrolled.difference_update(rows)
        return {"deleted": len(deleted)}


class Cluster(Step[SearchDriver]):
    outcomes = clusters.OUTCOMES

    min_neighbours: int = Field(1, ge=1, le=1 << 20)

    def run(self, driver: SearchDriver) -> Outcomes:
        if not driver.enrolled:
            raise InputError("there is nothing to cluster; enrol records in an earlier step")
        rows = {str(row): row for row in sorted(driver.enrolled, key=str)}
        members = driver.cluster.groups(self.min_neighbours, with_neighbours=True)
        data = driver.data.records
        return clusters.compare(
            driver.stage, driver.parameters, rows, data, members, self.min_neighbours
        )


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
        return {"records_lost": len(driver.enrolled) - driver.client(None).count()}
