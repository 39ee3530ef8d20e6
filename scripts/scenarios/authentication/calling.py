"""What the users' and the adversaries' processes share: a way to the server, and its cost."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from slsi.clients.authentication import SERVER, Terminal
from slsi.proto.identity.certificates import Credentials
from slsi.proto.v1 import authentication_pb2 as pb
from slsi.proto.wire.transport import open_channel
from slsi.protocol.authentication.logins import Scheme


class Caller:
    def __init__(self, options: dict[str, Any]) -> None:
        self.scheme, self._server = Scheme(**options["scheme"]), options["server"]
        self._credentials = Credentials(*(pem.encode() for pem in options["credentials"]))

    @contextmanager
    def connected(self, reply: pb.Logins) -> Iterator[Terminal]:
        """A new connection, so none is stale after a restart. Its traffic goes into `reply`."""
        with open_channel(self._server, SERVER, self._credentials) as channel:
            terminal = Terminal(self.scheme, channel)
            yield terminal
        for _, _, receiver, what, size in terminal.cost.timeline():
            reply.traffic.add(to_server=receiver == SERVER, what=what, size=size)
