"""The garbling benchmark's two halves. Run as a party, this module is the garbler."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any

import grpc
import numpy as np

from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.v1.search_pb2_grpc import HelperServicer, add_HelperServicer_to_server
from slsi.proto.wire.stream import StreamChannel
from slsi.protocol.engines.circuits import Circuit, parse_bristol
from slsi.protocol.engines.garbling import Evaluator, Garbler, shares
from slsi.protocol.link import Link
from slsi.protocol.ot.correlated import OtReceiver, OtSender
from slsi.protocol.primitives.arrays import Bits
from slsi.servers.party import serve_party


def garble(link: Link, circuit: Circuit, batch: int, passes: int) -> None:
    gates, shape = Garbler(OtSender(link, os.urandom)), (sum(circuit.inputs), batch)
    for _ in range(passes):
        outputs = circuit.garbled(gates, gates.evaluator_input(np.zeros(shape, np.uint8)))
        link.send_bits(shares(outputs), "reveal")


def evaluate(link: Link, circuit: Circuit, inputs: Bits, passes: int) -> Iterator[Bits]:
    gates = Evaluator(OtReceiver(link, os.urandom))
    for _ in range(passes):
        own = shares(circuit.garbled(gates, gates.evaluator_input(inputs)))
        yield own ^ link.receive_bits(own.shape, "reveal")


class _Garbler(HelperServicer):
    def __init__(self, options: dict[str, Any]) -> None:
        self._work = parse_bristol(options["circuit"]), options["batch"], options["passes"]

    def Pair(self, frames: Iterator[pb.Frame], context: grpc.ServicerContext) -> Iterator[pb.Frame]:
        channel = StreamChannel("the evaluator")
        channel.listen(frames)

        def work() -> None:
            with closing(channel):
                garble(Link(channel), *self._work)

        with ThreadPoolExecutor(1) as worker:
            outcome = worker.submit(work)
            yield from channel.outgoing()
            outcome.result()


def _attach(server: grpc.Server, _: Path, options: dict[str, Any]) -> None:
    add_HelperServicer_to_server(_Garbler(options), server)


if __name__ == "__main__":
    serve_party(_attach)
