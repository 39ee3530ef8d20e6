"""A cluster folder, and the two processes that run from it on this host."""

import json
import logging
import signal
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import grpc

from slsi.proto.certificates import OPERATOR
from slsi.proto.profile import PROFILE_FILE, PROFILE_FOLDER, Profile
from slsi.proto.transport import READY, explain, is_healthy, open_channel
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.v1.search_pb2_grpc import IndexStub
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ClusterError, InputError
from slsi.servers.folder import ServerFolder
from slsi.servers.processes import Child, stop_by_pid
from slsi.servers.provision import free_address, is_free

_START_SECONDS = 600  # loading millions of records takes minutes
_CLUSTERING_SECONDS = 24 * 3600
_PAIRING_SECONDS = 5  # a problem that lasts this long, with both servers up, is no hiccup

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ServerStatus:
    pid: int | None
    address: str
    healthy: bool


@dataclass(frozen=True)
class ClusterStatus:
    servers: dict[str, ServerStatus]
    records: int | None = None
    """None while the index server is down."""
    problem: str | None = None
    search: dict[str, Any] | None = None


class Cluster:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.profile = path / PROFILE_FOLDER
        self.folders = {role: ServerFolder(path / role) for role in Role}
        if not all(folder.settings_file.is_file() for folder in self.folders.values()):
            raise InputError(f"{path} is not a cluster folder; make one with `slsi cluster init`")
        self._children: dict[Role, Child] = {}

    def start(self, tethered: bool = True) -> None:
        """Start whichever servers are not running, and wait until the two work together.

        Tethered servers end with this process.
        """
        absent = [role for role, folder in self.folders.items() if folder.pid() is None]
        for role in absent:
            self._move_if_taken(role)
        try:
            for role in absent:
                self._stop_child(role)
                folder = self.folders[role]
                self._children[role] = Child("slsi.servers", folder.path, folder.log_file, tethered)
            self._await_ready(absent)
        except BaseException:
            for role in absent:
                self._stop_child(role)
            raise

    def stop(self, *roles: Role, how: signal.Signals = signal.SIGTERM) -> None:
        """Stop these servers, or both, whoever started them."""
        for role in roles or Role:
            self._stop_child(role, how)
            stop_by_pid(self.folders[role].pid, how)

    def stop_own(self) -> None:
        """Stop the servers that this object started, and leave any other."""
        for role in Role:
            self._stop_child(role)

    def failure(self) -> str | None:
        """Why a server that this object started has ended, unless it was asked to."""
        for role, child in self._children.items():
            if self.folders[role].pid() is None and child.process.wait():
                return f"the {role} server stopped: {child.failure()}"
        return None

    def status(self) -> ClusterStatus:
        servers, details = {}, {}
        for role, folder in self.folders.items():
            pid, healthy = folder.pid(), False
            if pid:
                with self._channel(role) as channel:
                    healthy = is_healthy(channel)
                    if healthy and role is Role.INDEX:
                        details = _index_details(channel)
            servers[role.value] = ServerStatus(pid, folder.settings().listen, healthy)
        return ClusterStatus(servers, **details)

    def groups(self, min_neighbours: int = 1, with_neighbours: bool = False) -> Iterator[pb.Member]:
        """Have the index server cluster its fingerprints."""
        request = pb.ClusterRequest(min_neighbours=min_neighbours, with_neighbours=with_neighbours)
        with self._channel(Role.INDEX) as channel:
            try:
                for reply in IndexStub(channel).Cluster(request, timeout=_CLUSTERING_SECONDS):
                    yield from reply.members
            except grpc.RpcError as error:
                raise explain(error, "the index server") from None

    def _channel(self, role: Role) -> grpc.Channel:
        folder = self.folders[role]
        return open_channel(folder.settings().listen, role, folder.credentials(OPERATOR))

    def _stop_child(self, role: Role, how: signal.Signals = signal.SIGTERM) -> None:
        if child := self._children.get(role):
            child.stop(how)
            del self._children[role]

    def _await_ready(self, started: list[Role]) -> None:
        give_up = time.monotonic() + _START_SECONDS
        troubled_since = None
        while time.monotonic() < give_up:
            for role in started:
                if reason := self._children[role].failure():
                    raise ClusterError(f"the {role} server did not start: {reason}")
            status = self.status()
            if all(server.healthy for server in status.servers.values()):
                with self._channel(Role.INDEX) as channel:
                    if is_healthy(channel, READY):
                        return
                troubled_since = (troubled_since or time.monotonic()) if status.problem else None
                if troubled_since and time.monotonic() - troubled_since > _PAIRING_SECONDS:
                    raise ClusterError(str(status.problem))
            time.sleep(0.05)
        raise ClusterError(f"the servers were not ready after {_START_SECONDS} s; see their logs")

    def _move_if_taken(self, role: Role) -> None:
        folder, index = self.folders[role], self.folders[Role.INDEX]
        settings = folder.settings()
        if not settings.movable or is_free(settings.listen):
            return
        if role is Role.HELPER and index.pid():
            return  # the running index server would go on calling the old port
        profile = Profile.read(self.profile / PROFILE_FILE)
        moved = getattr(profile, role).replace(address=free_address(profile.index, profile.helper))
        profile.replace(**{role.value: moved}).write(self.profile / PROFILE_FILE)
        if role is Role.HELPER:
            index.change_settings(helper=moved)
        folder.change_settings(listen=moved.address)
        log.warning(
            f"the port of {settings.listen} is taken, so the {role} server moves to "
            f"{moved.address}; give every client the new {self.profile / PROFILE_FILE}"
        )


def _index_details(channel: grpc.Channel) -> dict[str, Any]:
    try:
        reply = IndexStub(channel).Status(pb.Empty(), timeout=10)
    except grpc.RpcError:
        return {}
    return {
        "records": reply.records,
        "problem": reply.problem or None,
        "search": json.loads(reply.search),
    }
