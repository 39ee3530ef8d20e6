"""A cluster folder, or one server's, and the processes that run from it on this host."""

import json
import logging
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import grpc

from slsi.proto.documents import read_file
from slsi.proto.identity.certificates import OPERATOR, holder
from slsi.proto.identity.profile import PROFILE_FILE, PROFILE_FOLDER, Profile
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.v1.search_pb2_grpc import IndexStub
from slsi.proto.wire.transport import READY, explain, is_healthy, open_channel
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ClusterError, InputError
from slsi.protocol.families.secure_minhash import PUBLIC_SKETCH, has_public_sketch
from slsi.servers.operating.processes import Child, stop_by_pid
from slsi.servers.operating.provision import free_address, is_free
from slsi.servers.runtime.folder import ServerFolder, server_folders

_START_SECONDS = 600  # loading millions of records takes minutes
_LONG_SECONDS = 24 * 3600
_PAIRING_SECONDS = 5  # a problem that lasts this long, with both servers up, is no hiccup
_ABSENCE_SECONDS = 60  # "the helper is down" stays on until the two have warmed up
_NOTICE_DAYS = 30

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
    problem_may_pass: bool = False

    def sealed_count(self, name: str) -> int:
        """Of a running cluster, such as "blocks", "files" or "lost". 0 if it has no such count."""
        return int((self.search or {}).get(name, 0))

    @property
    def workers(self) -> dict[str, Any]:
        """Of a running cluster with Dask workers: "pairs", "requests", "starting", "problem"."""
        return dict((self.search or {}).get("workers", {}))

    def mismatches(self) -> list[str]:
        """How the halves that two sealed servers hold differ, and what is not erased yet."""
        found = self._file_mismatches() if self.sealed_count("tables") else self._slot_mismatches()
        if self.sealed_count("unerased"):
            cause = (
                "and `slsi cluster compact` says what stops them"
                if self.sealed_count("sealed")
                else "which needs a disk that takes writes, and no other reader of the store"
            )
            found.append(
                "some of what was deleted or replaced is not erased yet; the servers try again by "
                f"themselves, {cause}"
            )
        return found

    def _file_mismatches(self) -> list[str]:
        found = []
        if lost := self.sealed_count("lost_files"):
            found.append(
                f"{lost:,} of the owners' files, with {self.sealed_count('lost'):,} rows, cannot "
                "be searched: the helper's half is missing or damaged; restore a matching pair of "
                "backups, or have the owners enrol again (`slsi cluster lost` lists them)"
            )
        if damaged := self.sealed_count("damaged"):
            found.append(
                f"{damaged:,} of the owners' files cannot be searched: the index server's entry is "
                "damaged; restore its backup, or have the owners enrol again (`slsi cluster lost` "
                "lists them)"
            )
        if strays := self.sealed_count("strays"):
            found.append(
                f"the helper holds files of {strays:,} rows that the index server does not know; "
                "restore the index server's backup that goes with them, or erase them with `slsi "
                "cluster compact --drop-strays`"
            )
        return found

    def _slot_mismatches(self) -> list[str]:
        found = []
        if lost := self.sealed_count("lost"):
            found.append(
                f"{lost:,} records are lost: the helper lacks its half, so no query finds them; "
                "restore a matching pair of backups, or enrol them again (`slsi cluster lost` "
                "lists them)"
            )
        if strays := self.sealed_count("strays"):
            found.append(
                f"the helper holds halves of {strays:,} records that the index server does not "
                "know; restore a newer backup of the index server, or erase them with `slsi "
                "cluster compact --drop-strays`"
            )
        return found


class Cluster:
    """Given one server's folder, it runs that server alone."""

    server_module = "slsi.servers"

    def __init__(self, path: Path) -> None:
        self.path = path
        self.profile = path / PROFILE_FOLDER
        self.folders = {role: ServerFolder(path / role) for role in Role}
        lost = [role for role, folder in self.folders.items() if not folder.settings_file.is_file()]
        if (alone := ServerFolder(path)).settings_file.is_file() or alone.on_own_host:
            self.folders = server_folders(path)
        elif len(lost) == len(Role):
            raise InputError(f"{path} is not a cluster folder; make one with `slsi cluster init`")
        elif lost:
            raise InputError(
                f"{path} lacks the {lost[0]} server; bring back its backup with `slsi cluster "
                "restore`, or name the other server's own folder"
            )
        self._children: dict[Role, Child] = {}

    @property
    def sealed(self) -> bool:
        return next(iter(self.folders.values())).settings().terms.parameters.sealed

    @property
    def tables(self) -> bool:
        return next(iter(self.folders.values())).settings().terms.parameters.tables

    def start(self, tethered: bool = True) -> None:
        """Start whichever servers are not running, and wait until the two work together.

        Tethered servers end with this process.
        """
        for folder in self.folders.values():  # a running server's may have expired too
            folder.credentials(OPERATOR)
        started: list[Role] = []
        try:
            self._await_ready(started, tethered)
        except BaseException:
            for role in started:
                self._stop_child(role)
            raise

    def stop(self, *roles: Role, how: signal.Signals = signal.SIGTERM) -> None:
        """Stop these servers, or both, whoever started them."""
        for role in roles or self.folders:
            self._stop_child(role, how)
            stop_by_pid(self.folders[role].pid, how)

    def switch_ot(self, ot: str) -> None:
        """Change how OTs are made, from the index server's next start. The helper follows it."""
        index = self.folders.get(Role.INDEX)
        if index is None:
            raise InputError("the index server chooses how OTs are made; give --ot there")
        if index.pid() and index.settings().ot != ot:
            raise InputError("the index server is running; stop it with `slsi cluster down` first")
        index.change_settings(ot=ot)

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

    def cautions(self) -> list[str]:
        """Name a sketch with a public seed, and the certificates that are about to expire."""
        family = next(iter(self.folders.values())).settings().terms.parameters.family
        files = [file for folder in self.folders.values() for file in folder.certificate_files()]
        return [PUBLIC_SKETCH] * has_public_sketch(family) + [
            f"the certificate {file} expires on {named.expires:%Y-%m-%d}; renew it with "
            "`slsi cluster renew`"
            for file in files
            if (named := holder(read_file(file))).days_left < _NOTICE_DAYS
        ]

    def groups(self, min_neighbours: int = 1, with_neighbours: bool = False) -> Iterator[pb.Member]:
        """Have the index server cluster its fingerprints."""
        if self.sealed or self.tables:
            raise InputError(
                "this cluster is sealed, so the index server cannot see which records are near "
                "each other; a client that has the records can group them with `slsi dedupe`"
            )
        request = pb.ClusterRequest(min_neighbours=min_neighbours, with_neighbours=with_neighbours)
        with self._index() as index:
            for reply in index.Cluster(request, timeout=_LONG_SECONDS):
                yield from reply.members

    def compact(self, drop_strays: bool = False) -> pb.CompactReply:
        """Empty every block of a sealed cluster in which a slot has died, and destroy it.

        It is refused while the helper holds halves that the index server does not know, unless
        `drop_strays` lets it erase them. It fails, after doing what it can, if a lost record keeps
        such a block or anything stays unerased. Sealed tables have no blocks: the reply counts the
        files that were erased, and those that are left.
        """
        if not (self.sealed or self.tables):
            raise InputError(
                "only a sealed cluster has blocks to compact; this one erases a fingerprint as "
                "soon as its record is deleted"
            )
        request = pb.CompactRequest(drop_strays=drop_strays)
        with self._index() as index:
            reply: pb.CompactReply = index.Compact(request, timeout=_LONG_SECONDS)
        return reply

    def lost(self) -> dict[str, str]:
        """Each id of a sealed cluster whose other half the helper lacks, with its owner.

        In sealed tables, where no server knows an id, it is each such file's name.
        """
        with self._index() as index:
            replies = index.Lost(pb.Empty(), timeout=_LONG_SECONDS)
            return dict(sorted((r.id, r.owner) for reply in replies for r in reply.records))

    @contextmanager
    def _index(self) -> Iterator[IndexStub]:
        if Role.INDEX not in self.folders:
            raise InputError(f"{self.path} is the helper's folder; name the index server's")
        with self._channel(Role.INDEX) as channel:
            try:
                yield IndexStub(channel)
            except grpc.RpcError as error:
                raise explain(error, "the index server") from None

    def _channel(self, role: Role) -> grpc.Channel:
        folder = self.folders[role]
        return open_channel(folder.settings().listen, role, folder.credentials(OPERATOR))

    def _stop_child(self, role: Role, how: signal.Signals = signal.SIGTERM) -> None:
        if child := self._children.get(role):
            child.stop(how)
            del self._children[role]

    def _start_absent(self, started: list[Role], tethered: bool) -> None:
        absent = [r for r, folder in self.folders.items() if r not in started and not folder.pid()]
        for role in absent:
            self._move_if_taken(role, started)
        for role in absent:
            self._stop_child(role)
            folder = self.folders[role]
            self._children[role] = Child(self.server_module, folder.path, folder.log_file, tethered)
            started.append(role)

    def _await_ready(self, started: list[Role], tethered: bool) -> None:
        give_up = time.monotonic() + _START_SECONDS
        troubled_since = None
        while time.monotonic() < give_up:
            self._start_absent(started, tethered)  # each time: one may have been on its way out
            for role in started:
                if reason := self._children[role].failure():
                    raise ClusterError(f"the {role} server did not start: {reason}")
            status = self.status()
            if all(server.healthy for server in status.servers.values()):
                if self._is_ready(status):
                    return
                patience = _ABSENCE_SECONDS if status.problem_may_pass else _PAIRING_SECONDS
                troubled_since = (troubled_since or time.monotonic()) if status.problem else None
                if troubled_since and time.monotonic() - troubled_since > patience:
                    raise ClusterError(str(status.problem))
            time.sleep(0.05)
        raise ClusterError(f"the servers were not ready after {_START_SECONDS} s; see their logs")

    def _is_ready(self, status: ClusterStatus) -> bool:
        """A server on its own does not wait for the other operator to start theirs."""
        if Role.INDEX not in self.folders or (len(self.folders) == 1 and status.problem_may_pass):
            return True
        with self._channel(Role.INDEX) as channel:
            return is_healthy(channel, READY) and not status.workers.get("starting")

    def _move_if_taken(self, role: Role, started: list[Role]) -> None:
        if len(self.folders) == 1:
            return
        folder, index = self.folders[role], self.folders[Role.INDEX]
        settings = folder.settings()
        if not settings.movable or is_free(settings.listen):
            return
        if role is Role.HELPER and (index.pid() or Role.INDEX in started):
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
        "problem_may_pass": reply.problem_may_pass,
        "search": json.loads(reply.search),
    }
