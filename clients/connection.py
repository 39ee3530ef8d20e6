"""A client's calls to one server: each with a deadline, counted, and with readable errors."""

from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import grpc
from google.protobuf.message import Message

from slsi.proto.identity.certificates import holder
from slsi.proto.identity.profile import Profile, client_credentials
from slsi.proto.v1.search_pb2_grpc import HelperStub, IndexStub
from slsi.proto.wire.cost import Cost
from slsi.proto.wire.transport import explain, open_channel


class Connection:
    def __init__(self, folder: Path, profile: Profile, server: str, timeout: float) -> None:
        credentials = client_credentials(folder, profile, server)
        what = f"the client certificate in {folder}"
        credentials.check(what)
        self._check_expiry = partial(holder(credentials.certificate).check, what)
        address = getattr(profile, server).address
        self._server, self._timeout = server, timeout
        self._who = f"the {server} server at {address}"
        self._channel = open_channel(address, server, credentials)
        self._stub = (IndexStub if server == "index" else HelperStub)(self._channel)

    def call(self, method: str, request: Message, cost: Cost, phase: str, longer: float = 1) -> Any:
        """`longer` stretches the deadline, for work that grows with the database."""
        sent = perf_counter()
        try:
            reply = getattr(self._stub, method)(request, timeout=self._timeout * longer)
        except grpc.RpcError as error:
            self._check_expiry()  # which would look like a server that is down
            raise explain(error, self._who) from None
        cost.add_bytes("client", self._server, phase, request.ByteSize(), sent)
        cost.add_bytes(self._server, "client", phase, reply.ByteSize())
        return reply

    def close(self) -> None:
        self._channel.close()
