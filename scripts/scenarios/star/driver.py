"""Clustering in a star: a researcher, and parties with one record each in a few processes."""

from collections.abc import Iterator
from typing import Any

import grpc
import numpy as np
from pydantic import Field

from slsi.proto.identity.certificates import OPERATOR
from slsi.proto.v1 import search_pb2, star_pb2
from slsi.proto.v1.star_pb2_grpc import HostStub, ResearcherStub
from slsi.proto.wire.transport import explain, open_channel
from slsi.protocol.errors import InputError
from slsi.protocol.model import Model
from slsi.scripts.scenarios.naming import at
from slsi.scripts.scenarios.settings import parameters_and_data
from slsi.scripts.scenarios.stage import Driver, Stage
from slsi.servers.party import LocalParty

_SECONDS = 3600


class Parties(Model):
    processes: int = Field(3, ge=1, le=16)


class StarDriver(Driver):
    links = ("party-researcher",)
    family = "universal"

    def __init__(self, stage: Stage, parameters: dict[str, Any], parties: dict[str, Any]) -> None:
        self.stage = stage
        with at("parties"):
            self._processes = Parties(**parties).processes
        self.parameters, self.data = parameters_and_data(
            stage, {"family": self.family, **parameters}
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
