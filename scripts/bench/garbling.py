"""Garbled AND gates a second between two processes, over TLS, with the input OTs."""

import statistics
import time
from contextlib import closing
from typing import Any

import numpy as np

from slsi.proto.v1.search_pb2_grpc import HelperStub
from slsi.proto.wire.stream import StreamChannel
from slsi.proto.wire.transport import open_channel
from slsi.protocol.engines.circuits import parse_bristol
from slsi.protocol.errors import InputError, SlsiError
from slsi.protocol.link import Link
from slsi.scripts.bench import garbler, machine
from slsi.servers.party import LocalParty

GARBLER_AES_BLOCKS = 8
"""For one AND: four hashes of two blocks each."""
_WIDTH, _DEPTH = 256, 16
_BATCH = 512
_MOST_LABELS = 1 << 26


def run(text: str | None, batch: int | None, repeats: int, seed: int) -> dict[str, Any]:
    """`text` is a circuit in Bristol Fashion. Every pass is checked against the clear result."""
    rng = np.random.default_rng(seed)
    text = text if text is not None else random_circuit(rng)
    circuit = parse_bristol(text)
    if not circuit.ands:
        raise InputError("the circuit has no AND, so there is nothing to garble")
    batch = fitting_batch(circuit.wires, batch)
    inputs = rng.integers(2, size=(sum(circuit.inputs), batch), dtype=np.uint8)
    expected, aes_rate = circuit.clear(inputs), machine.aes_blocks_per_second()
    options, ends = {"circuit": text, "batch": batch, "passes": 1 + repeats}, []
    with (
        LocalParty(garbler.__name__, "garbler", options) as party,
        open_channel(party.address, party.name, party.credentials("evaluator")) as connection,
        closing(StreamChannel("the garbler")) as channel,
    ):
        channel.listen(HelperStub(connection).Pair(channel.outgoing(), timeout=3600))
        link = Link(channel)
        for outputs in garbler.evaluate(link, circuit, inputs, 1 + repeats):
            ends.append(time.perf_counter())
            if not np.array_equal(outputs, expected):
                raise SlsiError("the garbled circuit's outputs differ from the clear ones")
    gates = circuit.ands * batch
    rate = gates / statistics.median(np.diff(ends).tolist())
    return {
        "machine": machine.describe(),
        "circuit_ands": circuit.ands,
        "batch": batch,
        "ands_per_second": rate,
        "bytes_per_and": link.traffic.received["garbled"] / (gates * len(ends)),
        "aes_blocks_per_second": aes_rate,
        "speedup": rate * GARBLER_AES_BLOCKS / aes_rate,
        "versus": "this machine's AES rate: one core doing only the garbler's AES",
    }


def fitting_batch(wires: int, asked: int | None) -> int:
    """Each copy of the circuit holds a label for each wire. With no wish, as many as fit."""
    most = _MOST_LABELS // wires
    if not most:
        raise InputError(f"the circuit has {wires:,} wires; give one of at most {_MOST_LABELS:,}")
    if asked and asked > most:
        raise InputError(
            f"only {most:,} copies of {wires:,} wires fit in memory; lower --batch, or leave it out"
        )
    return asked or min(_BATCH, most)


def random_circuit(rng: np.random.Generator) -> str:
    """Layers in which each wire becomes itself XOR the AND of two others."""
    lines, first = [], 0
    for _ in range(_DEPTH):
        products, sums = first + _WIDTH, first + 2 * _WIDTH
        pairs = first + rng.integers(_WIDTH, size=(_WIDTH, 2))
        lines += [f"2 1 {a} {b} {products + n} AND" for n, (a, b) in enumerate(pairs)]
        lines += [f"2 1 {first + n} {products + n} {sums + n} XOR" for n in range(_WIDTH)]
        first = sums
    return "\n".join([f"{len(lines)} {first + _WIDTH}", f"1 {_WIDTH}", f"1 {_WIDTH}", *lines])
