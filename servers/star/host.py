"""A process for some of the star's parties. Each has one record and a key pair of its own."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import grpc
import numpy as np
from google.protobuf.message import Message

from slsi.proto import limits
from slsi.proto.identity.certificates import OPERATOR, Credentials
from slsi.proto.v1 import search_pb2
from slsi.proto.v1 import star_pb2 as pb
from slsi.proto.v1.star_pb2_grpc import ResearcherStub, add_HostServicer_to_server
from slsi.proto.wire.codec import decode_matrix
from slsi.proto.wire.transport import explain, open_channel
from slsi.protocol.errors import InputError
from slsi.protocol.keys import Key
from slsi.protocol.parameters import Parameters
from slsi.protocol.star.parties import LEADER, PUBLIC_KEY_BYTES, SEALED_KEY_BYTES, StarParty
from slsi.servers.party import serve_party
from slsi.servers.runtime.guard import Guard

_CALL_SECONDS = 120
_CONTENTS = {
    pb.KIND_PUBLIC_KEY: "public keys",
    pb.KIND_SEALED_KEY: "sealed keys",
    pb.KIND_HASH: "hashes",
}
_WIDTHS = {pb.KIND_PUBLIC_KEY: PUBLIC_KEY_BYTES, pb.KIND_SEALED_KEY: SEALED_KEY_BYTES}


class Host:
    def __init__(self, folder: Path, options: dict[str, Any]) -> None:
        self._family = Parameters(**options["parameters"]).family
        self._records = np.load(folder / "records.npy", allow_pickle=False)
        self._own = range(options["first"], options["first"] + len(self._records))
        self._everyone = range(options["parties"])
        self._parties = [StarParty() for _ in self._own]
        credentials = Credentials(*(pem.encode() for pem in options["credentials"]))
        self._researcher = ResearcherStub(
            open_channel(options["researcher"], "researcher", credentials)
        )
        self._guard, self._sent = Guard(), pb.Sent()

    def Act(self, request: pb.Turn, context: grpc.ServicerContext) -> pb.Sent:
        with self._guard.admitted(context, "Act", OPERATOR):
            self._sent = pb.Sent()
            if request.kind == pb.KIND_PUBLIC_KEY:
                self._put(request.kind, self._own, [party.public for party in self._parties])
            elif request.kind == pb.KIND_SEALED_KEY and LEADER in self._own:
                self._put(request.kind, self._everyone, self._seal_a_new_key())
            elif request.kind == pb.KIND_HASH:
                self._put(request.kind, self._own, list(self._hashes()))
            else:
                raise InputError("these parties have no such turn")
            return self._sent

    def _seal_a_new_key(self) -> list[bytes]:
        key, publics = Key.generate(), self._get(pb.KIND_PUBLIC_KEY, self._everyone)
        return [self._parties[0].seal(key, public) for public in publics]

    def _hashes(self) -> Iterator[bytes]:
        (leader,) = self._get(pb.KIND_PUBLIC_KEY, range(LEADER, LEADER + 1))
        envelopes = self._get(pb.KIND_SEALED_KEY, self._own)
        for party, sealed, record in zip(self._parties, envelopes, self._records, strict=True):
            yield self._family.hash(record[None], party.open(sealed, leader)).tobytes()

    def _put(self, kind: pb.Kind, parties: range, rows: Sequence[bytes]) -> None:
        for start in range(0, len(parties), limits.ROWS):
            some = rows[start : start + limits.ROWS]
            matrix = search_pb2.Matrix(rows=len(some), data=b"".join(some))
            self._call("Put", pb.Entries(kind=kind, first=parties[start], rows=matrix), kind)

    def _get(self, kind: pb.Kind, parties: range) -> Iterator[bytes]:
        for start in range(0, len(parties), limits.ROWS):
            count = len(parties[start : start + limits.ROWS])
            reply = self._call("Get", pb.Span(kind=kind, first=parties[start], count=count), kind)
            yield from map(bytes, decode_matrix(reply, _WIDTHS[kind], count))

    def _call(self, method: str, request: Message, kind: pb.Kind) -> Any:
        try:
            reply = getattr(self._researcher, method)(request, timeout=_CALL_SECONDS)
        except grpc.RpcError as error:
            raise explain(error, "the researcher") from None
        self._sent.to_researcher[_CONTENTS[kind] if method == "Put" else "control"] += (
            request.ByteSize()
        )
        self._sent.from_researcher[_CONTENTS[kind]] += reply.ByteSize()
        return reply


def _attach(server: grpc.Server, folder: Path, options: dict[str, Any]) -> None:
    add_HostServicer_to_server(Host(folder, options), server)


if __name__ == "__main__":
    serve_party(_attach)
