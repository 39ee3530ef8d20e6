"""Clustering in a star: a researcher, and parties with one record each in a few processes."""

from collections.abc import Iterator
from typing import Any, ClassVar

import grpc
import numpy as np
from pydantic import Field

from slsi.proto.identity.certificates import OPERATOR
from slsi.proto.v1 import search_pb2, star_pb2
from slsi.proto.v1.star_pb2_grpc import HostStub, ResearcherStub
from slsi.proto.wire.transport import explain, open_channel
from slsi.protocol.errors import InputError
from slsi.protocol.model import Model
from slsi.scripts.scenarios import clusters
from slsi.scripts.scenarios.script import at
from slsi.scripts.scenarios.settings import parameters_and_data
from slsi.scripts.scenarios.stage import Driver, Outcomes, Stage, Step
from slsi.servers.party import LocalParty

_SECONDS = 3600


class Parties(Model):
    processes: int = Field(3, ge=1, le=16)


class ShareKey(Step):
    def run(self, driver: "StarDriver") -> Outcomes:
        driver.act(star_pb2.KIND_PUBLIC_KEY, driver.hosts)
        driver.act(star_pb2.KIND_SEALED_KEY, driver.hosts[:1])
        return {}


class Enroll(Step):
    outcomes = ("enrolled",)

    def run(self, driver: "StarDriver") -> Outcomes:
        driver.act(star_pb2.KIND_HASH, driver.hosts)
        return {"enrolled": len(driver.data.records)}


class Cluster(Step):
    outcomes = clusters.OUTCOMES

    min_neighbours: int = Field(1, ge=1, le=1 << 20)

    def run(self, driver: "StarDriver") -> Outcomes:
        records, members = driver.data.records, driver.members(self.min_neighbours)
        rows = {str(row): row for row in range(len(records))}
        return clusters.compare(
            driver.stage, driver.parameters, rows, records, members, self.min_neighbours
        )


class Stop(Step):
    def run(self, driver: "StarDriver") -> Outcomes:
        driver.researcher.stop()
        return {}


class Restart(Step):
    """The researcher keeps nothing on disk, so the parties have to begin again."""

    def run(self, driver: "StarDriver") -> Outcomes:
        driver.researcher.stop()
        driver.researcher.start()
        return {}


class StarDriver(Driver):
    links = ("party-researcher",)
    steps: ClassVar[dict[str, type[Step]]] = {
        "share-key": ShareKey,
        "enroll": Enroll,
        "cluster": Cluster,
        "stop": Stop,
        "restart": Restart,
    }

    def __init__(self, stage: Stage, parameters: dict[str, Any], parties: dict[str, Any]) -> None:
        self.stage = stage
        with at("parties"):
            self._processes = Parties(**parties).processes
        self.parameters, self.data = parameters_and_data(
            stage, {"family": "universal", **parameters}
        )
        if self.parameters.family.measure.kind != "vectors":
            raise InputError("parameters: the star takes a family for vectors, such as universal")

    def start(self) -> dict[str, int | None]:
        count, enter = len(self.data.records), self.stage.stack.enter_context
        parts = np.array_split(np.arange(count), min(self._processes, count))
        spans = {f"host-{n}": [int(part[0]), int(part[-1]) + 1] for n, part in enumerate(parts)}
        public = {"parameters": self.parameters.model_dump(mode="json")}
        self.researcher = enter(
            LocalParty("slsi.servers.star.researcher", "researcher", {**public, "hosts": spans})
        )
        address = self.stage.route("party-researcher", self.researcher.address)
        self.hosts = []
        for name, (first, stop) in spans.items():
            pems = [pem.decode() for pem in vars(self.researcher.credentials(name)).values()]
            options = {
                **public,
                "first": first,
                "parties": count,
                "researcher": address,
                "credentials": pems,
            }
            records = self.data.records[first:stop]
            self.hosts.append(
                enter(LocalParty("slsi.servers.star.host", name, options, records=records))
            )
        return {party.name: party.pid for party in (self.researcher, *self.hosts)}

    def act(self, kind: star_pb2.Kind, hosts: list[LocalParty]) -> None:
        for host in hosts:
            with _channel(host) as channel:
                try:
                    sent = HostStub(channel).Act(star_pb2.Turn(kind=kind), timeout=_SECONDS)
                except grpc.RpcError as error:
                    raise explain(error, host.name) from None
            for what, size in sent.from_researcher.items():
                self.stage.cost.add_bytes("researcher", host.name, what, size)
            for what, size in sent.to_researcher.items():
                self.stage.cost.add_bytes(host.name, "researcher", what, size)

    def members(self, min_neighbours: int) -> Iterator[search_pb2.Member]:
        request = search_pb2.ClusterRequest(min_neighbours=min_neighbours, with_neighbours=True)
        with _channel(self.researcher) as channel:
            try:
                for groups in ResearcherStub(channel).Cluster(request, timeout=_SECONDS):
                    yield from groups.members
            except grpc.RpcError as error:
                raise explain(error, "the researcher") from None


def _channel(party: LocalParty) -> grpc.Channel:
    return open_channel(party.address, party.name, party.credentials("operator", OPERATOR))
