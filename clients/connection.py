"""A client's calls to one server: watched for signs of life, counted, and with readable errors."""

import threading
from contextlib import ExitStack, suppress
from pathlib import Path
from time import perf_counter
from typing import Any

import grpc
from google.protobuf.message import Message

from slsi.clients.lifetime import Lifetime
from slsi.clients.throttle import Throttle
from slsi.proto.identity.certificates import Credentials, holder
from slsi.proto.identity.profile import (
    CERTIFICATES_FILE,
    KEY_FILE,
    PROFILE_FILE,
    Profile,
    client_credentials,
)
from slsi.proto.v1.search_pb2_grpc import HelperStub, IndexStub
from slsi.proto.v1.tables_pb2_grpc import TablesHelperStub, TablesIndexStub
from slsi.proto.wire.cost import Cost
from slsi.proto.wire.pulse import Pulse
from slsi.proto.wire.transport import explain, open_channel
from slsi.protocol.errors import SlsiError

_STUBS: dict[str, Any] = {
    "index": (IndexStub, TablesIndexStub),
    "helper": (HelperStub, TablesHelperStub),
}
_LONGEST_SECONDS = 365 * 24 * 3600  # gRPC takes a deadline that overflows for one that has passed
_LARGE_BYTES = 32 << 10  # a request that could hold up a ping


class Connection:
    """It follows the profile's files, while they name the same client of the same cluster."""

    def __init__(
        self, folder: Path, profile: Profile, server: str, timeout: float, lifetime: Lifetime
    ) -> None:
        self._what = f"the client certificate in {folder}"
        self._folder, self._terms = folder.absolute(), profile.terms
        self._server, self._timeout, self._lifetime = server, timeout, lifetime
        self._following, self._throttle = threading.Lock(), Throttle()
        self._seen: list[tuple[int, int, int]] = []
        self._open(getattr(profile, server).address, client_credentials(folder, profile, server))

    @property
    def client_name(self) -> str:
        return holder(self._credentials.certificate).name

    def call(self, method: str, request: Message, cost: Cost, phase: str, longer: float = 1) -> Any:
        """`longer` stretches the deadline, for work that grows with the database."""
        seconds, size = self._timeout * longer, request.ByteSize()
        with self._lifetime.in_use(), ExitStack() as stack:
            self._follow_profile()
            if size > _LARGE_BYTES:
                if self._server == "helper":  # which answers at once, and gets each request first
                    stack.enter_context(self._throttle.admitted())
                stack.enter_context(self._pulse.felt())
            sent = perf_counter()
            try:
                send = self._methods[method]
                reply = send(request, timeout=seconds if seconds < _LONGEST_SECONDS else None)
            except grpc.RpcError as error:
                self._check_expiry()  # which would look like a server that is down
                raise explain(error, f"the {self._server} server at {self._address}") from None
        cost.add_bytes("client", self._server, phase, size, sent)
        cost.add_bytes(self._server, "client", phase, reply.ByteSize())
        return reply

    def _open(self, address: str, credentials: Credentials) -> None:
        """An earlier channel stays open, for the calls that are under way on it."""
        credentials.check(self._what)
        channel = self._lifetime.own(open_channel(address, self._server, credentials))
        self._address, self._credentials, self._pulse = address, credentials, Pulse(channel)
        stubs = _STUBS[self._server]
        self._methods = {name: call for stub in stubs for name, call in vars(stub(channel)).items()}

    def _check_expiry(self) -> None:
        holder(self._credentials.certificate).check(self._what)

    def _follow_profile(self) -> None:
        with self._following, suppress(SlsiError, OSError):  # keep what works
            files = (self._folder / name for name in (PROFILE_FILE, CERTIFICATES_FILE, KEY_FILE))
            seen = [(s.st_ino, s.st_mtime_ns, s.st_size) for s in map(Path.stat, files)]
            if seen == self._seen:
                return
            profile = Profile.read(self._folder / PROFILE_FILE)
            address = getattr(profile, self._server).address
            found = client_credentials(self._folder, profile, self._server)
            if (
                (address, found) != (self._address, self._credentials)
                and profile.terms == self._terms
                and holder(found.certificate).name == self.client_name
            ):
                self._open(address, found)
            self._seen = seen
