"""A process for one adversary: an eavesdropper that may replay, or the thief of a database."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import grpc
import numpy as np

from slsi.clients.adversaries.outsider.eavesdropper import Eavesdropper
from slsi.clients.adversaries.outsider.replay import replay
from slsi.clients.adversaries.outsider.stolen_database import Thief
from slsi.clients.authentication import Terminal
from slsi.proto.identity.certificates import OPERATOR
from slsi.proto.v1 import authentication_pb2 as pb
from slsi.proto.v1 import search_pb2
from slsi.proto.v1.authentication_pb2_grpc import add_IntruderServicer_to_server
from slsi.proto.wire.logins import decode_attempt
from slsi.protocol.authentication.logins import Attempt
from slsi.protocol.errors import InputError
from slsi.protocol.primitives.arrays import Floats
from slsi.scripts.scenarios.authentication.calling import Caller
from slsi.servers.authentication.server import DATABASE_FILES, open_database, read_entries
from slsi.servers.party import serve_party
from slsi.servers.runtime.guard import Guard


class Intruder:
    def __init__(self, folder: Path, options: dict[str, Any]) -> None:
        self._folder, self._caller, self._guard = folder, Caller(options), Guard()
        self._ways_in: list[Callable[[Terminal], list[int]]] = []

    def Study(
        self, evidence: Iterator[pb.Evidence], context: grpc.ServicerContext
    ) -> Iterator[pb.Finding]:
        with (
            self._guard.admitted(context, "Study", OPERATOR),
            tempfile.TemporaryDirectory(dir=self._folder) as loot,
        ):
            overheard, known = [], {}
            for item in evidence:
                if item.HasField("overheard"):
                    overheard.append(decode_attempt(item.overheard))
                elif item.HasField("known"):
                    known[item.known.place] = np.array(item.known.vector)
                elif item.stolen.name in DATABASE_FILES:
                    with Path(loot, item.stolen.name).open("ab") as file:
                        file.write(item.stolen.data)
                else:
                    raise InputError("evidence is a message, a known vector or a database's file")
            yield from self._listen(overheard, known) if overheard else self._open(loot, known)

    def Intrude(self, request: search_pb2.Empty, context: grpc.ServicerContext) -> pb.Logins:
        reply = pb.Logins()
        with (
            self._guard.admitted(context, "Intrude", OPERATOR),
            self._caller.connected(reply) as terminal,
        ):
            for way_in in self._ways_in:
                reply.verdicts.add(users=way_in(terminal))
        return reply

    def _listen(self, overheard: list[Attempt], known: dict[int, Floats]) -> Iterator[pb.Finding]:
        eavesdropper = Eavesdropper(self._caller.scheme, overheard)
        self._ways_in = [partial(replay, overheard=attempt) for attempt in overheard]
        found = zip(eavesdropper.rebuild(known), eavesdropper.link(), strict=True)
        for place, (vector, nearest) in enumerate(found):
            yield pb.Finding(place=place, vector=vector, nearest=nearest)

    def _open(self, loot: str, known: dict[int, Floats]) -> Iterator[pb.Finding]:
        with closing(open_database(Path(loot), self._caller.scheme)) as store:
            thief = Thief(self._caller.scheme, read_entries(store))
        self._ways_in = [partial(thief.impersonate, user=user) for user in thief.users]
        for user, vector in zip(thief.users, thief.rebuild(known), strict=True):
            yield pb.Finding(place=user, vector=vector)


def _attach(server: grpc.Server, folder: Path, options: dict[str, Any]) -> None:
    add_IntruderServicer_to_server(Intruder(folder, options), server)


if __name__ == "__main__":
    serve_party(_attach)
