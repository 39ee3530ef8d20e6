"""The centre of the star: passes keys between the parties, and clusters their hashes."""

import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import grpc
import numpy as np

from slsi.proto import limits
from slsi.proto.identity.certificates import CLIENT, OPERATOR
from slsi.proto.v1 import search_pb2, star_pb2
from slsi.proto.v1.star_pb2_grpc import add_ResearcherServicer_to_server
from slsi.proto.wire.codec import decode_matrix, encode_matrix
from slsi.protocol.errors import InputError, RefusedError
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import pack, unpack
from slsi.protocol.star.parties import LEADER, PUBLIC_KEY_BYTES, SEALED_KEY_BYTES
from slsi.servers.index.groups import groups
from slsi.servers.party import serve_party
from slsi.servers.runtime.guard import Guard


class Researcher:
    """`hosts` gives, for each host's name, its first party and the one after its last."""

    def __init__(self, parameters: Parameters, hosts: dict[str, list[int]]) -> None:
        self._parameters, self._guard = parameters, Guard()
        self._hosts = {name: range(*ends) for name, ends in hosts.items()}
        self._count = sum(map(len, self._hosts.values()))
        widths = {
            star_pb2.KIND_PUBLIC_KEY: PUBLIC_KEY_BYTES,
            star_pb2.KIND_SEALED_KEY: SEALED_KEY_BYTES,
            star_pb2.KIND_HASH: parameters.family.code_bytes,
        }
        self._rows = {kind: np.zeros((self._count, w), np.uint8) for kind, w in widths.items()}
        self._have = {kind: np.zeros(self._count, np.bool_) for kind in widths}
        self._lock = threading.Lock()

    def Put(self, request: star_pb2.Entries, context: grpc.ServicerContext) -> search_pb2.Empty:
        with self._guard.admitted(context, "Put", CLIENT) as host, self._lock:
            span = self._span(request.kind, request.first, request.rows.rows)
            own = self._hosts.get(host, range(0))
            sealed = request.kind == star_pb2.KIND_SEALED_KEY
            if not (LEADER in own if sealed else span.start in own and span.stop - 1 in own):
                raise RefusedError("a host speaks only for its own parties")
            table = self._rows[request.kind]
            table[span] = decode_matrix(request.rows, table.shape[1], limits.ROWS)
            self._have[request.kind][span] = True
            return search_pb2.Empty()

    def Get(self, request: star_pb2.Span, context: grpc.ServicerContext) -> search_pb2.Matrix:
        with self._guard.admitted(context, "Get", CLIENT), self._lock:
            if request.kind == star_pb2.KIND_HASH:
                raise RefusedError("parties hold the embedding key, so they may not read hashes")
            span = self._span(request.kind, request.first, request.count)
            self._require(request.kind, span)
            return encode_matrix(self._rows[request.kind][span])

    def Cluster(
        self, request: search_pb2.ClusterRequest, context: grpc.ServicerContext
    ) -> Iterator[search_pb2.Groups]:
        with self._guard.admitted(context, "Cluster", OPERATOR):
            with self._lock:
                self._require(star_pb2.KIND_HASH, slice(0, self._count))
                codes = pack(unpack(self._rows[star_pb2.KIND_HASH], self._parameters.family.bits))
            yield from groups(list(map(str, range(self._count))), codes, self._parameters, request)

    def _span(self, kind: int, first: int, count: int) -> slice:
        if kind not in self._rows or not 0 < count <= limits.ROWS or first + count > self._count:
            raise InputError(f"a request names a kind, and 1 to {limits.ROWS} of the parties")
        return slice(first, first + count)

    def _require(self, kind: star_pb2.Kind, span: slice) -> None:
        if not (have := self._have[kind][span]).all():
            what = star_pb2.Kind.Name(kind).removeprefix("KIND_").replace("_", " ").lower()
            raise RefusedError(f"the {what} of party {span.start + have.argmin()} has not come yet")


def _attach(server: grpc.Server, _: Path, options: dict[str, Any]) -> None:
    researcher = Researcher(Parameters(**options["parameters"]), options["hosts"])
    add_ResearcherServicer_to_server(researcher, server)


if __name__ == "__main__":
    serve_party(_attach)
