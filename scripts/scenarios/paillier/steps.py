"""What the client and the servers' operator do in a Paillier scenario."""

from typing import Literal

import numpy as np
from pydantic import Field

from slsi.clients.adversaries.client.key_recovery import recover_key, score_key
from slsi.proto.wire.cost import Cost
from slsi.protocol.errors import InputError
from slsi.protocol.primitives.arrays import Floats, hamming
from slsi.scripts.common.experiment import search_quality
from slsi.scripts.scenarios.paillier.driver import Form, PaillierDriver
from slsi.scripts.scenarios.stage import Outcomes, Part, Step


class ServerStep(Step[PaillierDriver]):
    server: Form | None = None
    """Default: the first."""

    def check(self, driver: PaillierDriver) -> None:
        if self.server not in (None, *driver.parties.servers):
            known = ", ".join(driver.parties.servers)
            raise InputError(f"server: {self.server!r} is not among parties.servers ({known})")

    def form(self, driver: PaillierDriver) -> Form:
        return self.server or driver.parties.servers[0]


class ClientStep(ServerStep):
    part: Part = (0, 1)
    queries: int = Field(1, ge=1)
    """The first so many records of the part."""

    def check(self, driver: PaillierDriver) -> None:
        super().check(driver)
        driver.data.rows(self.part)

    def vectors(self, driver: PaillierDriver) -> Floats:
        return np.asarray(driver.data.records)[driver.data.rows(self.part)[: self.queries]]


class Prepare(ServerStep):
    """The client makes the randomness of its next queries."""

    queries: int = Field(1, ge=1, le=1000)

    def run(self, driver: PaillierDriver) -> Outcomes:
        driver.client(self.form(driver)).prepare(self.queries)
        return {}


class Query(ClientStep):
    outcomes = (
        *("wrong_distances", "wrong_records", "same_traffic"),
        *("matches", "fetched", "recall", "precision"),
    )

    far: bool = False
    """Move each query away from every record, so that nothing matches."""

    def run(self, driver: PaillierDriver) -> Outcomes:
        form, queries = self.form(driver), self.vectors(driver)
        client, server = driver.client(form), driver.servers[form]
        if self.far:
            queries[:, 0] = _beyond(server.records[:, 0], 8 * client.terms.family.step)
        traffic, results, wrong_distances, wrong_records = driver.traffic[form], [], 0, 0
        for query in queries:
            client.cost = Cost()
            results.append(found := client.search(query))
            driver.stage.cost.add(client.cost)
            traffic.append(client.cost.flows())
            wrong_distances += int((found.distances != hamming(*server.clear_hashes(query))).sum())
            wrong_records += int((found.records != server.records[found.rows]).any(axis=1).sum())
        places = [np.array(found.rows, np.int64) for found in results]
        quality = search_quality(driver.parameters, server.records, queries, places)
        return {
            "wrong_distances": wrong_distances,
            "wrong_records": wrong_records,
            "same_traffic": traffic.count(traffic[0]) == len(traffic) if traffic[1:] else None,
            "matches": sum(found.matches for found in results),
            "fetched": sum(len(found.rows) for found in results),
            **{name: quality.get(name) for name in ("recall", "precision")},
        }


class Attack(ClientStep):
    """The recovered key is tried on `queries` more, from `part`."""

    outcomes = ("recovered", "agreement", "probes")

    name: Literal["key-recovery"] = "key-recovery"

    def run(self, driver: PaillierDriver) -> Outcomes:
        client, probes = driver.client(self.form(driver)), []

        def probe(query: Floats) -> list[int]:
            probes.append(query)
            return client.project(query)

        guess = recover_key(client.terms.family, probe)
        score = score_key(client.terms.family, guess, client.project, self.vectors(driver))
        return {"recovered": score.recovered, "agreement": score.agreement, "probes": len(probes)}


class Stop(ServerStep):
    def run(self, driver: PaillierDriver) -> Outcomes:
        driver.servers[self.form(driver)].stop()
        return {}


class Restart(Stop):
    def run(self, driver: PaillierDriver) -> Outcomes:
        super().run(driver)
        form = self.form(driver)
        driver.servers[form].start()
        driver.clients.pop(form, None)  # its channel would wait before it tried again
        return {}


def _beyond(values: Floats, gap: float) -> float:
    """A value `gap` outside the range of `values`, on the side nearer to zero."""
    return float(min(values.min() - gap, values.max() + gap, key=abs))
