"""The client of the Paillier search."""

import json
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from typing import Self

import grpc
import numpy as np
from numpy.typing import ArrayLike, NDArray

from slsi.clients.lifetime import Lifetime
from slsi.proto.identity.certificates import Credentials
from slsi.proto.v1.paillier_pb2_grpc import PaillierSearchStub
from slsi.proto.v1.search_pb2 import Empty
from slsi.proto.wire.cost import Cost
from slsi.proto.wire.stopwatch import Stopwatch
from slsi.proto.wire.stream import StreamChannel
from slsi.proto.wire.transport import explain, open_channel
from slsi.protocol.errors import ProtocolError, UnavailableError
from slsi.protocol.link import SETUP, Link
from slsi.protocol.paillier import search
from slsi.protocol.paillier.keys import SECURE_BITS, PrivateKey
from slsi.protocol.paillier.search import Terms
from slsi.protocol.primitives.arrays import Floats

_DESCRIBE_SECONDS, _SEARCH_SECONDS = 30, 6 * 3600
_PHASES = {SETUP: "choices"}  # the base OTs, which here carry them


@dataclass(frozen=True)
class Found:
    rows: list[int]
    """The server's rows that were fetched, nearest first."""
    records: Floats
    matches: int
    """More than `len(rows)` if the server's `most_matches` cut the list short."""
    distances: NDArray[np.int64]
    """The Hamming distance to each of the server's rows."""
    cpu_seconds: dict[int, float]
    """The client's, by step."""


class _BookedLink(Link):
    def __init__(self, channel: StreamChannel, server: str, cost: Cost) -> None:
        super().__init__(channel)
        self._server, self._cost = server, cost

    def send_frame(self, frame: bytes, phase: str) -> None:
        self._cost.add_bytes("client", self._server, _PHASES.get(phase, phase), len(frame))
        super().send_frame(frame, phase)

    def receive_frame(self, phase: str) -> bytes:
        frame = super().receive_frame(phase)
        self._cost.add_bytes(self._server, "client", _PHASES.get(phase, phase), len(frame))
        return frame


class PaillierClient:
    """One Paillier key, and one query at a time. Every message is booked on `cost`."""

    def __init__(
        self,
        address: str,
        credentials: Credentials,
        server: str = "server",
        *,
        key_bits: int = SECURE_BITS,
        insecure: bool = False,
    ) -> None:
        self.cost = Cost()
        self._key = PrivateKey.generate(key_bits, insecure=insecure)
        credentials.check("the client's certificate")
        self._server, self._lifetime = server, Lifetime()
        channel = self._lifetime.own(open_channel(address, server, credentials))
        self._stub = PaillierSearchStub(channel)
        try:
            self.terms = self._describe()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._lifetime.close()

    def prepare(self, queries: int = 1) -> None:
        """Make the randomness of that many queries now. It is most of the client's work."""
        self._key.prepare(queries * (self.terms.family.dim + self.terms.family.bits))

    def search(self, query: ArrayLike) -> Found:
        fixed, watch = self.terms.encode(query), Stopwatch()
        with self._stream(to_the_end=True) as link:
            answer = search.ask(link, self.terms, self._key, fixed, watch, prove=self._prove)
        return Found(answer.rows, answer.records(), answer.matches, answer.distances, watch.seconds)

    def project(self, query: ArrayLike) -> list[int]:
        """What the client decrypts in step 3 of a search. Then it hangs up."""
        fixed = self.terms.encode(query)
        with self._stream(to_the_end=False) as link:
            return search.project(link, self.terms, self._key, fixed, prove=self._prove)

    @contextmanager
    def _stream(self, to_the_end: bool) -> Iterator[Link]:
        with self._lifetime.in_use(), closing(StreamChannel("the server")) as channel:
            call = self._stub.Search(channel.outgoing(), timeout=_SEARCH_SECONDS)
            try:
                channel.listen(call)
                link = _BookedLink(channel, self._server, self.cost)
                yield link
                self.cost.add_work(0, link.traffic.rounds)
                if to_the_end:
                    with suppress(UnavailableError):  # which is how the stream ends
                        channel.receive()
                        raise ProtocolError("the server sent more than the protocol has")
            finally:
                call.cancel()

    def _describe(self) -> Terms:
        try:
            reply = self._stub.Describe(Empty(), timeout=_DESCRIBE_SECONDS)
        except grpc.RpcError as error:
            raise explain(error, "the server") from None
        self._prove: bool = reply.reads_key_proof
        try:
            return Terms(
                parameters=json.loads(reply.parameters),
                rows=reply.rows,
                most_matches=reply.most_matches,
                published=reply.published,
            )
        except (ValueError, TypeError, RecursionError) as error:
            raise ProtocolError(f"the server's terms cannot be used: {error}") from None
