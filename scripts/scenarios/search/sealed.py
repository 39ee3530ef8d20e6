"""The steps that only a sealed cluster has."""

from typing import Literal

import numpy as np

from slsi.clients import Client
from slsi.protocol.errors import InputError
from slsi.protocol.primitives.arrays import Bytes
from slsi.protocol.records.measures import Records
from slsi.scripts.common.experiment import take
from slsi.scripts.scenarios.search.driver import SearchDriver
from slsi.scripts.scenarios.search.steps import ClientStep
from slsi.scripts.scenarios.stage import Outcomes, Step

_GREATEST = 2047  # of a 12-bit coordinate


class Compact(Step[SearchDriver]):
    outcomes = ("moved", "destroyed", "blocks", "records_lost")

    def check(self, driver: SearchDriver) -> None:
        _need_sealed(driver, "has blocks to compact", "a file is erased whole when it is replaced")

    def run(self, driver: SearchDriver) -> Outcomes:
        done = driver.cluster.compact()
        return {
            "moved": done.moved,
            "destroyed": done.destroyed,
            "blocks": done.blocks,
            "records_lost": driver.records_lost(),
        }


class _Stretcher(Client):
    """Makes each vector as long as its encoding allows. A set's encoding gets a byte more."""

    def _prepare(self, records: Records) -> Bytes:
        encoded = super()._prepare(records)
        if self.parameters.family.measure.kind != "vectors":
            return np.pad(encoded, ((0, 0), (0, 1)))
        return np.where(encoded.view("<i2") < 0, -_GREATEST, _GREATEST).astype("<i2").view(np.uint8)


class Overlong(ClientStep):
    """A client cheats: a long record would win queries, and a long query beat the threshold."""

    outcomes = ("refused", "records_added")

    send: Literal["records", "queries"] = "records"

    def check(self, driver: SearchDriver) -> None:
        super().check(driver)
        _need_sealed(
            driver, "checks the length of what clients send", "a code is bits, and has no length"
        )

    def run(self, driver: SearchDriver) -> Outcomes:
        rows = driver.data.rows(self.part).tolist()
        records, refused = take(driver.data.records, rows), False
        with _Stretcher(driver.profile(self.client), timeout=600) as cheat:
            cheat.cost, before = driver.stage.cost, cheat.count()
            try:
                if self.send == "queries":
                    cheat.query(records)
                else:
                    cheat.enroll(records, rows)
                    driver.owned(self.client).update(rows)
            except InputError:  # the records passed the client's own checks when they were read
                refused = True
            return {"refused": refused, "records_added": cheat.count() - before}


def _need_sealed(driver: SearchDriver, what: str, in_tables: str) -> None:
    if driver.parameters.tables:
        raise InputError(
            f"only the sealed scan {what}: in sealed tables {in_tables}; drop --tables or this step"
        )
    if not driver.parameters.sealed:
        raise InputError(f"only a sealed cluster {what}; give --sealed, or drop this step")
