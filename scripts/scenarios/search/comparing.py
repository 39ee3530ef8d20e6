"""The same queries by another kind of search, on a cluster of its own."""

from typing import Literal

from slsi.protocol.errors import InputError
from slsi.scripts.common.kinds import options_for
from slsi.scripts.scenarios.search.driver import SearchDriver
from slsi.scripts.scenarios.search.steps import Query
from slsi.scripts.scenarios.stage import Outcomes, Rehearsal


class Compare(Query):
    """It has the scenario's measure, threshold, links and records, and default options."""

    search: Literal["fingerprints", "sealed", "tables"]

    def check(self, driver: SearchDriver) -> None:
        super().check(self._rival(driver))

    def rehearse(self, driver: SearchDriver, past: Rehearsal) -> None:
        if not past.enrolled:
            raise InputError("there is nothing to search; enrol records in an earlier step")

    def run(self, driver: SearchDriver) -> Outcomes:
        rival = self._rival(driver)
        rival.start()
        try:
            rival.enroll(None, sorted(driver.enrolled))
            return super().run(rival)
        finally:
            rival.cluster.stop_own()

    def _rival(self, driver: SearchDriver) -> SearchDriver:
        kind = "lookups" if self.lookup and self.search == "tables" else self.search
        ours = driver.parameters
        options = {**options_for(kind, ours.family), "threshold": ours.threshold, "ot": ours.ot}
        return SearchDriver(driver.stage, options, {"clients": driver.parties.clients})
