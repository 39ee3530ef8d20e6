"""The Paillier search: a client, and a server in the default form, the published one, or both."""

from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from slsi.clients.adversaries.client.key_recovery import recover_key, score_key
from slsi.clients.paillier import PaillierClient
from slsi.clients.reading.dataset import Check
from slsi.proto.wire.cost import Cost
from slsi.protocol.errors import InputError
from slsi.protocol.model import Model
from slsi.protocol.paillier.keys import SECURE_BITS, check_key_bits
from slsi.protocol.paillier.search import Terms
from slsi.protocol.primitives.arrays import Floats, hamming
from slsi.scripts.common.experiment import search_quality
from slsi.scripts.common.watching import warn
from slsi.scripts.scenarios.script import at
from slsi.scripts.scenarios.settings import parameters_and_data
from slsi.scripts.scenarios.stage import Data, Driver, Kind, Loader, Outcomes, Part, Stage, Step
from slsi.servers.paillier.server import LocalPaillierServer

Form = Literal["default", "published"]
_NAMES = {"default": "server", "published": "published-server"}


class Parties(Model):
    servers: tuple[Form, ...] = Field(("default",), min_length=1)
    stored: Part = (0, 1)
    """The records that each server holds."""
    most_matches: int = 16
    key_bits: int = SECURE_BITS
    insecure: bool = False
    columns: int | None = Field(None, ge=1)
    """Keep only this many, those that vary most."""


class ServerStep(Step):
    server: Form | None = None
    """Default: the first."""

    def check(self, driver: "PaillierDriver") -> None:
        if self.server not in (None, *driver.parties.servers):
            known = ", ".join(driver.parties.servers)
            raise InputError(f"server: {self.server!r} is not among parties.servers ({known})")

    def form(self, driver: "PaillierDriver") -> Form:
        return self.server or driver.parties.servers[0]


class ClientStep(ServerStep):
    part: Part = (0, 1)
    queries: int = Field(1, ge=1)
    """The first so many records of the part."""

    def check(self, driver: "PaillierDriver") -> None:
        super().check(driver)
        driver.data.rows(self.part)

    def vectors(self, driver: "PaillierDriver") -> Floats:
        return np.asarray(driver.data.records)[driver.data.rows(self.part)[: self.queries]]


class Prepare(ServerStep):
    """The client makes the randomness of its next queries."""

    queries: int = Field(1, ge=1, le=1000)

    def run(self, driver: "PaillierDriver") -> Outcomes:
        driver.client(self.form(driver)).prepare(self.queries)
        return {}


class Query(ClientStep):
    outcomes = (
        *("wrong_distances", "wrong_records", "same_traffic"),
        *("matches", "fetched", "recall", "precision"),
    )

    far: bool = False
    """Move each query away from every record, so that nothing matches."""

    def run(self, driver: "PaillierDriver") -> Outcomes:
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

    def run(self, driver: "PaillierDriver") -> Outcomes:
        client, probes = driver.client(self.form(driver)), []

        def probe(query: Floats) -> list[int]:
            probes.append(query)
            return client.project(query)

        guess = recover_key(client.terms.family, probe)
        score = score_key(client.terms.family, guess, client.project, self.vectors(driver))
        return {"recovered": score.recovered, "agreement": score.agreement, "probes": len(probes)}


class Stop(ServerStep):
    def run(self, driver: "PaillierDriver") -> Outcomes:
        driver.servers[self.form(driver)].stop()
        return {}


class Restart(Stop):
    def run(self, driver: "PaillierDriver") -> Outcomes:
        super().run(driver)
        form = self.form(driver)
        driver.servers[form].start()
        driver.clients.pop(form, None)  # its channel would wait before it tried again
        return {}


class PaillierDriver(Driver):
    links = ("client-server",)
    steps: ClassVar[dict[str, type[Step]]] = {
        "prepare": Prepare,
        "query": Query,
        "attack": Attack,
        "stop": Stop,
        "restart": Restart,
    }

    def __init__(self, stage: Stage, parameters: dict[str, Any], parties: dict[str, Any]) -> None:
        self.stage = stage
        with at("parties"):
            self.parties = own = Parties(**parties)
            check_key_bits(own.key_bits, own.insecure)
        if (family := parameters.get("family", "universal")) != "universal":
            raise InputError(f"parameters: paillier takes the family universal, not {family!r}")
        if own.key_bits < SECURE_BITS:
            warn(f"a Paillier key of {own.key_bits} bits is for tests; it does not hide a query")
        source = replace(stage, load=_narrowed(stage.load, own.columns)) if own.columns else stage
        self.parameters, self.data = parameters_and_data(source, {"family": family, **parameters})
        with at("parties"):
            self._stored = np.asarray(self.data.records)[self.data.rows(own.stored)]
            self._terms = Terms(
                parameters=self.parameters, rows=len(self._stored), most_matches=own.most_matches
            )
            self._terms.check_room(own.key_bits)
        self.servers: dict[Form, LocalPaillierServer] = {}
        self.clients: dict[Form, PaillierClient] = {}
        self.traffic: dict[Form, list[object]] = {form: [] for form in own.servers}
        """The bytes of each query so far, by direction and phase."""

    def start(self) -> dict[str, int | None]:
        for form in self.traffic:
            terms = self._terms.replace(published=form == "published")
            server = LocalPaillierServer(
                terms, self._stored, _NAMES[form], insecure=self.parties.insecure, record=True
            )
            self.servers[form] = self.stage.stack.enter_context(server)
        return {server.name: server.pid for server in self.servers.values()}

    def client(self, form: Form) -> PaillierClient:
        if form not in self.clients:
            server = self.servers[form]
            client = PaillierClient(
                self.stage.route("client-server", server.address),
                server.credentials("client"),
                server.name,
                key_bits=self.parties.key_bits,
                insecure=self.parties.insecure,
            )
            self.clients[form] = self.stage.stack.enter_context(client)
        self.clients[form].cost = self.stage.cost
        return self.clients[form]


def _beyond(values: Floats, gap: float) -> float:
    """A value `gap` outside the range of `values`, on the side nearer to zero."""
    return float(min(values.min() - gap, values.max() + gap, key=abs))


def _narrowed(load: Loader, count: int) -> Loader:
    records = np.asarray(load("vectors").records)
    kept = np.sort(np.argsort(-records.var(axis=0), kind="stable")[:count])

    def narrow(kind: Kind, *, check: Check | None = None) -> Data:
        if check:
            load(kind, check=lambda batch: check(np.asarray(batch)[:, kept]))
        return Data(records[:, kept], len(kept))

    return narrow
