"""What the parties and the researcher do in a star scenario."""

from pydantic import Field

from slsi.proto.v1 import star_pb2
from slsi.protocol.errors import InputError
from slsi.scripts.scenarios import clusters
from slsi.scripts.scenarios.stage import Outcomes, Rehearsal, Step
from slsi.scripts.scenarios.star.driver import StarDriver


class ShareKey(Step[StarDriver]):
    def rehearse(self, driver: StarDriver, past: Rehearsal) -> None:
        past.key_shared = True

    def run(self, driver: StarDriver) -> Outcomes:
        driver.act(star_pb2.KIND_PUBLIC_KEY, driver.hosts)
        driver.act(star_pb2.KIND_SEALED_KEY, driver.hosts[:1])
        return {}


class Enroll(Step[StarDriver]):
    outcomes = ("enrolled",)

    def rehearse(self, driver: StarDriver, past: Rehearsal) -> None:
        if not past.key_shared:
            raise InputError('the parties have no key yet; put do = "share-key" first')
        past.enrolled.update(range(len(driver.data.records)))

    def run(self, driver: StarDriver) -> Outcomes:
        driver.act(star_pb2.KIND_HASH, driver.hosts)
        return {"enrolled": len(driver.data.records)}


class Cluster(Step[StarDriver]):
    outcomes = clusters.OUTCOMES

    min_neighbours: int = Field(1, ge=1, le=1 << 20)

    def rehearse(self, driver: StarDriver, past: Rehearsal) -> None:
        if not past.enrolled:
            raise InputError('the researcher has no hashes yet; put do = "enroll" first')

    def run(self, driver: StarDriver) -> Outcomes:
        records, members = driver.data.records, driver.members(self.min_neighbours)
        rows = {str(row): row for row in range(len(records))}
        return clusters.compare(
            driver.stage, driver.parameters, rows, records, members, self.min_neighbours
        )


class Stop(Step[StarDriver]):
    def run(self, driver: StarDriver) -> Outcomes:
        driver.researcher.stop()
        return {}


class Restart(Step[StarDriver]):
    """The researcher keeps nothing on disk, so the parties have to begin again."""

    def rehearse(self, driver: StarDriver, past: Rehearsal) -> None:
        past.enrolled.clear()

    def run(self, driver: StarDriver) -> Outcomes:
        driver.researcher.stop()
        driver.researcher.start()
        return {}
