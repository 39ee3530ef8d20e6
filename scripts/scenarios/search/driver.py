"""The two servers and their clients, with every link routed as the scenario asks."""

from collections import defaultdict
from pathlib import Path
from typing import Any

from pydantic import Field

from slsi.clients import Client
from slsi.clients.client import Enrolled
from slsi.proto.identity.profile import PROFILE_FILE, Profile
from slsi.protocol.engines.party import Role
from slsi.protocol.model import Model
from slsi.scripts.common.connecting import job_client
from slsi.scripts.common.experiment import take
from slsi.scripts.scenarios.naming import at
from slsi.scripts.scenarios.settings import parameters_and_data
from slsi.scripts.scenarios.stage import Driver, Stage
from slsi.servers.operating.cluster import Cluster
from slsi.servers.operating.provision import add_client, init_cluster
from slsi.servers.operating.scratch import Scratch

ADVERSARY = "adversary"
"""The client through which an attack sends its chosen inputs."""


class Parties(Model):
    clients: tuple[str, ...] = Field(("client",), min_length=1, max_length=64)
    enroll_budget: int | None = Field(None, ge=0)
    query_budget: int | None = Field(None, ge=0)


class SearchDriver(Driver):
    links = ("client-index", "client-helper", "index-helper")
    family = "simhash"
    can_seal = True

    def __init__(self, stage: Stage, parameters: dict[str, Any], parties: dict[str, Any]) -> None:
        self.stage = stage
        with at("parties"):
            self.parties = Parties(**parties)
        self.parameters, self.data = parameters_and_data(
            stage, {"family": self.family, **parameters}
        )
        self.record_view = False
        self.group_ids: list[tuple[int, str]] = []
        """Of every owner that joined: each row of the data, and the id that it came to."""
        self._owned: dict[str, set[int]] = defaultdict(set)
        self._clients: dict[str, Client] = {}

    def start(self) -> dict[str, int | None]:
        stack, route = self.stage.stack, self.stage.route
        path = stack.enter_context(Scratch())
        budgets = self.parties.model_dump(exclude={"clients"})
        init_cluster(
            path,
            self.parameters,
            data_schema=self.data.schema,
            record_view=self.record_view,
            **budgets,
        )
        self.cluster = Cluster(path)
        stack.callback(self.cluster.stop_own)
        public = Profile.read(self.cluster.profile / PROFILE_FILE)

        def over(link: str, server: str) -> Any:
            endpoint = getattr(public, server)
            return endpoint.replace(address=route(link, endpoint.address))

        self.cluster.folders[Role.INDEX].change_settings(helper=over("index-helper", "helper"))
        self.cluster.start()
        routed = public.replace(**{role.value: over(f"client-{role}", role) for role in Role})
        for name in dict.fromkeys((*self.parties.clients, ADVERSARY)):
            add_client(path, name, path / "clients" / name)
            routed.write(path / "clients" / name / PROFILE_FILE)
            client = job_client(path / "clients" / name, timeout=600)
            self._clients[name] = stack.enter_context(client)
        return {role.value: folder.pid() for role, folder in self.cluster.folders.items()}

    @property
    def sealing_flag(self) -> str:
        return "--tables" if self.parameters.tables else "--sealed"

    @property
    def enrolled(self) -> set[int]:
        """Rows of the data. A record's id is its row."""
        return set().union(*self._owned.values())

    def owned(self, name: str | None) -> set[int]:
        """One client's rows. Whoever enrols or deletes keeps this up to date."""
        return self._owned[name or self.parties.clients[0]]

    def records_lost(self) -> int:
        return sum(map(len, self._owned.values())) - self.client(None).count()

    def to_send(self, name: str | None, rows: list[int]) -> list[int]:
        """To add these rows. Sealed tables take a client's file whole, so its others go again."""
        return sorted(self.owned(name).union(rows)) if self.parameters.tables else rows

    def added(self, name: str | None, rows: list[int], done: Enrolled) -> dict[str, Any]:
        """Note that they are enrolled, and give the outcomes."""
        if self.parameters.tables:
            done = Enrolled(len(rows), len(self.owned(name).intersection(rows)))
        self.owned(name).update(rows)
        return {"enrolled": done.records, "replaced": done.replaced}

    def enroll(self, name: str | None, rows: list[int]) -> dict[str, Any]:
        sent = self.to_send(name, rows)
        return self.added(name, rows, self.client(name).enroll(take(self.data.records, sent), sent))

    def delete(self, name: str | None, rows: list[int]) -> int:
        """In sealed tables, the client enrols its file again without them."""
        client, owned = self.client(name), self.owned(name)
        if not self.parameters.tables:
            deleted = len(client.delete(rows))
        elif deleted := len(owned.intersection(rows)):
            if left := sorted(owned.difference(rows)):
                client.enroll(take(self.data.records, left), left)
            else:
                client.delete_all()
        owned.difference_update(rows)
        return deleted

    def profile(self, name: str | None) -> Path:
        return self.cluster.path / "clients" / (name or self.parties.clients[0])

    def client(self, name: str | None) -> Client:
        client = self._clients[name or self.parties.clients[0]]
        client.cost = self.stage.cost
        return client
