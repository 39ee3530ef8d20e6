"""The cost that a reply states. It shows nothing of other clients' requests."""

import threading
from collections import Counter

from slsi.proto.v1 import search_pb2 as pb
from slsi.protocol.link import SETUP, Traffic
from slsi.servers.runtime.session import CONTROL


class Costs:
    """Thread-safe."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._set_up: set[str] = set()
        self.alone: dict[int, Traffic] = {}
        """By its number of records, the traffic of a request that had a batch to itself."""

    def of(self, client: str, traffic: Traffic, setup: tuple[int, int]) -> pb.PairCost:
        """Each client pays for a connection's set-up once, whoever used the connection first."""
        sent, received = +traffic.sent, +traffic.received
        with self._lock:
            if client not in self._set_up:
                self._set_up.add(client)
                sent[SETUP], received[SETUP] = setup
        return pb.PairCost(to_helper=sent, to_index=received, rounds=traffic.work_rounds)

    def as_if_alone(self, claim: pb.Claim, setup: tuple[int, int]) -> pb.PairCost:
        """A share of its batch's traffic would show the size of the other requests."""
        alone = self.alone[claim.rows]
        sent = Counter({**alone.sent, CONTROL: pb.Order(claims=[claim]).ByteSize()})
        own = Traffic(sent, alone.received, work_rounds=alone.work_rounds)
        return self.of(claim.client, own, setup)
