"""Authentication and identification: a server, the users' devices, and any adversaries.

Each record is one person, and this process plays them all: it hands readings to the devices.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Literal

import grpc
import numpy as np
from pydantic import Field, StrictBool

from slsi.clients.adversaries.views import Numbers
from slsi.clients.authentication import SERVER
from slsi.proto import limits
from slsi.proto.identity.certificates import OPERATOR
from slsi.proto.v1 import authentication_pb2 as pb
from slsi.proto.v1.authentication_pb2_grpc import AuthenticatorStub, DevicesStub
from slsi.proto.wire.transport import explain, open_channel
from slsi.protocol.authentication.logins import Scheme
from slsi.protocol.errors import InputError, RefusedError
from slsi.protocol.model import Model
from slsi.protocol.primitives.arrays import Floats
from slsi.protocol.records.measures import L2
from slsi.scripts.common.watching import warn
from slsi.scripts.scenarios.naming import at
from slsi.scripts.scenarios.settings import parameters_and_data
from slsi.scripts.scenarios.stage import Driver, Stage
from slsi.servers.party import LocalParty

_PACKAGE = "slsi.scripts.scenarios.authentication"
_RADIUS_SAMPLE = 2000
_READINGS_AT_ONCE = 64  # of the largest dimension, these fill half a request


class Parties(Model):
    server: Literal["trusted", "untrusted"] = "trusted"
    published: StrictBool = False
    processes: int = Field(2, ge=1, le=16)
    most_failures: int | None = Field(None, ge=1)
    """No limit by default, since the steps fail logins on purpose, to measure rates."""


class AuthenticationDriver(Driver):
    SECONDS = 3600
    links = ("user-server",)
    family = "universal"

    def __init__(self, stage: Stage, parameters: dict[str, Any], parties: dict[str, Any]) -> None:
        self.stage = stage
        with at("parties"):
            self._parties = Parties(**parties)
        if parameters.get("family", self.family) != self.family:
            raise InputError("parameters: authentication takes the family universal")
        if not {"radius", "threshold"} & set(parameters):
            parameters = {**parameters, "radius": _private_radius(stage.load("vectors").records)}
        chosen, self.data = parameters_and_data(stage, {"family": self.family, **parameters})
        if len(self.data.records) < 2:
            raise InputError("data: authentication takes two records or more, so that one can pose")
        if not chosen.threshold:
            raise InputError("parameters: noise is counted in radii, so give a radius above 0")
        trusted = self._parties.server == "trusted"
        self.scheme = Scheme(parameters=chosen, trusted=trusted, published=self._parties.published)
        self.cast: set[str] = set()
        """The adversaries that the steps call for."""
        self.enrolled: set[int] = set()

    def start(self) -> dict[str, int | None]:
        count = len(self.data.records)
        parts = np.array_split(np.arange(count), min(self._parties.processes, count))
        self._spans = {f"users-{n}": [int(p[0]), int(p[-1]) + 1] for n, p in enumerate(parts)}
        public: dict[str, Any] = {"scheme": self.scheme.model_dump(mode="json")}
        self.server = self.stage.stack.enter_context(
            LocalParty(
                "slsi.servers.authentication.server",
                SERVER,
                {**public, "hosts": self._spans, "most_failures": self._parties.most_failures},
            )
        )
        public["server"] = self.stage.route("user-server", self.server.address)

        def caller(module: str, name: str) -> LocalParty:
            pems = [pem.decode() for pem in vars(self.server.credentials(name)).values()]
            party = LocalParty(f"{_PACKAGE}.{module}", name, {**public, "credentials": pems})
            return self.stage.stack.enter_context(party)

        with ThreadPoolExecutor() as pool:
            hosts = [pool.submit(caller, "devices", name) for name in self._spans]
            intruders = {name: pool.submit(caller, "intruder", name) for name in sorted(self.cast)}
        self._hosts = [host.result() for host in hosts]
        self.intruders = {name: intruder.result() for name, intruder in intruders.items()}
        return {p.name: p.pid for p in (self.server, *self._hosts, *self.intruders.values())}

    def readings(self, people: Numbers, noise: float) -> Floats:
        """Each person's record, moved `noise` radii in a random direction."""
        records = np.asarray(self.data.records[people], np.float64)
        moves = self.stage.rng.normal(size=records.shape)
        moves *= noise * self.scheme.parameters.threshold / np.linalg.norm(moves, axis=1)[:, None]
        return np.asarray(records + moves)

    def enroll(self, users: Numbers) -> None:
        """Refused whole if any is enrolled, so that no process is left halfway through."""
        if again := self.enrolled.intersection(users):
            raise RefusedError(f"user {min(again)} is enrolled already; revoke them first")
        for rows, _ in self._ask("Enroll", users, self.data.records[users]):
            self.enrolled.update(users[rows].tolist())

    def revoke(self, users: Numbers) -> int:
        revoked = 0
        with self.calling(self.server) as channel:
            for start in range(0, len(users), limits.ROWS):
                request = pb.UserList(users=users[start : start + limits.ROWS])
                self.stage.cost.add_bytes("operator", SERVER, "revocation", request.ByteSize())
                reply = AuthenticatorStub(channel).Revoke(request, timeout=self.SECONDS)
                self.stage.cost.add_bytes(SERVER, "operator", "revocation", reply.ByteSize())
                self.enrolled.difference_update(reply.users)
                revoked += len(reply.users)
        return revoked

    def present(
        self, devices: Numbers, readings: Floats, claims: Numbers | None = None, **flags: bool
    ) -> tuple[list[list[int]], list[pb.Login]]:
        """Whom the server took each reading for and, if `tapped`, the messages; both in order."""
        verdicts: dict[int, pb.UserList] = {}
        overheard: dict[int, pb.Login] = {}
        for rows, reply in self._ask("Present", devices, readings, claims, **flags):
            verdicts.update(zip(rows, reply.verdicts, strict=True))
            overheard.update(zip(rows, reply.overheard, strict=False))
        return (
            [list(verdicts[row].users) for row in sorted(verdicts)],
            [overheard[row] for row in sorted(overheard)],
        )

    def book(self, caller: str, reply: pb.Logins) -> None:
        for flow in reply.traffic:
            ends = (caller, SERVER) if flow.to_server else (SERVER, caller)
            self.stage.cost.add_bytes(*ends, flow.what, flow.size)

    @contextmanager
    def calling(self, party: LocalParty) -> Iterator[grpc.Channel]:
        credentials = party.credentials("operator", OPERATOR)
        with open_channel(party.address, party.name, credentials) as channel:
            try:
                yield channel
            except grpc.RpcError as error:
                raise explain(error, f"the {party.name} process") from None

    def _ask(
        self,
        method: str,
        devices: Numbers,
        vectors: Floats,
        claims: Numbers | None = None,
        **flags: bool,
    ) -> Iterator[tuple[Numbers, pb.Logins]]:
        """Takes each vector to the process that holds its device."""
        for host in self._hosts:
            first, stop = self._spans[host.name]
            own = np.flatnonzero((first <= devices) & (devices < stop))
            with self.calling(host) as channel:
                for start in range(0, len(own), _READINGS_AT_ONCE):
                    rows, request = (
                        own[start : start + _READINGS_AT_ONCE],
                        pb.Readings(readings=[], **flags),
                    )
                    for row in rows:
                        claim = None if claims is None else claims[row]
                        request.readings.add(device=devices[row], claim=claim, vector=vectors[row])
                    reply = getattr(DevicesStub(channel), method)(request, timeout=self.SECONDS)
                    self.book(host.name, reply)
                    yield rows, reply


def _private_radius(records: Floats) -> float:
    """A search wants a few others within the radius. Here each of them is a false accept."""
    distances = L2.between(records[:_RADIUS_SAMPLE], records[:_RADIUS_SAMPLE])
    distances[distances <= 1e-6 * distances.max()] = np.inf  # a record itself, and its copies
    radius = float(f"{np.median(distances.min(axis=1)) / 2:.3g}")
    if not np.isfinite(radius):
        raise InputError("the records do not differ, so give --radius")
    warn(f"no --radius was given; using {radius:g}, halfway from a typical record to its nearest")
    return radius
