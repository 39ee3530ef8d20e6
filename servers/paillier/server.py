"""The server of the Paillier search: holds records in the clear, and never sees a query."""

import logging
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any, ClassVar

import grpc
import numpy as np

from slsi.proto.documents import Document
from slsi.proto.identity.certificates import CLIENT
from slsi.proto.v1 import search_pb2
from slsi.proto.v1.paillier_pb2 import PaillierTerms
from slsi.proto.v1.paillier_pb2_grpc import add_PaillierSearchServicer_to_server
from slsi.proto.wire.stopwatch import Stopwatch
from slsi.proto.wire.stream import FRAME_SECONDS, StreamChannel
from slsi.protocol.errors import UnavailableError
from slsi.protocol.keys import Key
from slsi.protocol.link import Link
from slsi.protocol.paillier.search import Server, Terms
from slsi.protocol.primitives.arrays import Codes, Floats
from slsi.servers.party import LocalParty
from slsi.servers.runtime.guard import Guard

MOST_SEARCHES = 4
_LAST_QUERY = "last-query.json"


class LastQuery(Document):
    """What a server started with `record` leaves in its own folder, for an experiment to check."""

    FORMAT: ClassVar[str] = "slsi paillier query"

    embedding_key: str
    cpu_seconds: dict[int, float]
    """By step."""


class LocalPaillierServer(LocalParty):
    """For a `with` block.

    `insecure` makes it accept keys under 2048 bits. A key without a proof, as the first release's
    clients send, is admitted with a warning in the log, or refused if `unproven_keys` is false.
    """

    def __init__(
        self,
        terms: Terms,
        records: Floats,
        name: str = "server",
        *,
        insecure: bool = False,
        record: bool = False,
        unproven_keys: bool = True,
    ) -> None:
        terms.check_records(records)
        self.terms, self.records = terms, np.asarray(records, np.float64)
        options = {
            "terms": terms.model_dump(mode="json"),
            "insecure": insecure,
            "record": record,
            "unproven_keys": unproven_keys,
        }
        super().__init__("slsi.servers.paillier", name, options, records=self.records)

    def last_query(self) -> LastQuery:
        return LastQuery.read(self.folder / _LAST_QUERY)

    def clear_hashes(self, query: Floats) -> tuple[Codes, Codes]:
        """The hashes of `query` and of the records, under the last query's embedding key."""
        key, family = Key((bytes.fromhex(self.last_query().embedding_key),)), self.terms.family
        return family.hash(query[None], key), family.hash(self.records, key)


class _Channel(StreamChannel):
    def send(self, frame: bytes) -> None:
        if self.closed:  # or the work would go on after the client has left
            raise UnavailableError("the client closed the stream")
        super().send(frame)


def _warn_of_unproven_key() -> None:
    logging.getLogger("slsi").warning(
        "admitted a key with no proof that it is well formed; upgrade the client's slsi, and "
        "start the server with unproven_keys=False to refuse such keys"
    )


class PaillierService:
    def __init__(self, folder: Path, options: dict[str, Any]) -> None:
        records = np.load(folder / "records.npy", allow_pickle=False)
        self._server = Server(
            Terms(**options["terms"]),
            records,
            options["insecure"],
            unproven_keys=options["unproven_keys"],
            on_unproven=_warn_of_unproven_key,
        )
        self._record = folder / _LAST_QUERY if options["record"] else None
        self._guard, self._searches = Guard(), threading.BoundedSemaphore(MOST_SEARCHES)
        self._writing = threading.Lock()

    def Describe(self, request: search_pb2.Empty, context: grpc.ServicerContext) -> PaillierTerms:
        with self._guard.admitted(context, "Describe", CLIENT):
            terms = self._server.terms
            return PaillierTerms(
                parameters=terms.parameters.model_dump_json(),
                reads_key_proof=True,
                **terms.model_dump(exclude={"parameters"}),
            )

    def Search(
        self, frames: Iterator[search_pb2.Frame], context: grpc.ServicerContext
    ) -> Iterator[search_pb2.Frame]:
        with self._guard.admitted(context, "Search", CLIENT), ThreadPoolExecutor(1) as worker:
            channel = _Channel("the client")
            channel.listen(frames)
            outcome = worker.submit(self._answer, channel)
            yield from channel.outgoing()
            outcome.result()

    def _answer(self, channel: _Channel) -> None:
        watch = Stopwatch()
        with closing(channel):
            if not self._searches.acquire(timeout=FRAME_SECONDS / 2):
                raise UnavailableError(
                    f"the server is busy with {MOST_SEARCHES} searches; try again later"
                )
            try:
                key = self._server.answer(Link(channel), watch)
            finally:
                self._searches.release()
            if self._record:
                last = LastQuery(embedding_key=key.shares[0].hex(), cpu_seconds=watch.seconds)
                with self._writing:
                    last.write(self._record)


def attach(server: grpc.Server, folder: Path, options: dict[str, Any]) -> None:
    add_PaillierSearchServicer_to_server(PaillierService(folder, options), server)
