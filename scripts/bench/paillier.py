"""The encrypted Hamming stage beside the textbook loop, and then one whole search, by step."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import phe

from slsi.clients.paillier import PaillierClient
from slsi.proto.wire.cost import Cost
from slsi.protocol.errors import SlsiError
from slsi.protocol.link import Link, MemoryChannel
from slsi.protocol.paillier.embedding import quantise
from slsi.protocol.paillier.hamming import receive_distances, send_distances, send_hash
from slsi.protocol.paillier.keys import PrivateKey, PublicKey, check_key_bits
from slsi.protocol.paillier.search import STEPS, Terms
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Bits, hamming, pack
from slsi.scripts.bench import machine
from slsi.servers.paillier.server import LocalPaillierServer

_CLOCKS = {"seconds": time.perf_counter, "cpu_seconds": time.thread_time}
_RADIUS = 1.0


class _Times(dict[str, dict[str, float]]):
    """By part, then by clock."""

    @contextmanager
    def part(self, name: str, scale: float = 1) -> Iterator[None]:
        starts = {clock: read() for clock, read in _CLOCKS.items()}
        yield
        self[name] = {clock: scale * (read() - starts[clock]) for clock, read in _CLOCKS.items()}

    def summary(self) -> dict[str, Any]:
        totals = {clock: sum(part[clock] for part in self.values()) for clock in _CLOCKS}
        return {**totals, "parts": dict(self)}


def run(
    rows: int, bits: int, dim: int, key_bits: int, insecure: bool, baseline_rows: int, seed: int
) -> dict[str, Any]:
    """Every distance, the baseline's too, is checked against the clear one."""
    check_key_bits(key_bits, insecure)
    parameters = Parameters.choose("universal", dim=dim, bits=bits, radius=_RADIUS)
    terms, rng = Terms(parameters=parameters, rows=rows), np.random.default_rng(seed)
    terms.check_room(key_bits)
    secret = phe.generate_paillier_keypair(n_length=key_bits)[1]
    query, stored = rng.integers(2, size=bits, dtype=np.uint8), _random_hashes(rng, rows, bits)
    timed = min(rows, baseline_rows)
    ours = _stage(PrivateKey(secret), query, stored).summary()
    textbook = _textbook(secret, query, stored[:timed], rows / timed).summary()
    scaled = f", timed on {timed:,} rows and scaled to {rows:,}" if timed < rows else ""
    return {
        "machine": machine.describe(),
        "key_bits": key_bits,
        "bits": bits,
        "rows": rows,
        "baseline_rows": timed,
        "stage": ours,
        "baseline": textbook,
        "speedup": textbook["cpu_seconds"] / ours["cpu_seconds"],
        "wall_speedup": textbook["seconds"] / ours["seconds"],
        "versus": f"the textbook loop on phe with gmpy2{scaled}",
        "protocol": _whole_search(terms, key_bits, insecure, rng),
    }


def _random_hashes(rng: np.random.Generator, rows: int, bits: int) -> Bits:
    return rng.integers(2, size=(rows, bits), dtype=np.uint8)


def _stage(key: PrivateKey, query: Bits, stored: Bits) -> _Times:
    """The protocol's own functions, in one thread, with their checks. No mask is made ahead."""
    times, (client, server) = _Times(), map(Link, MemoryChannel.pair())
    with times.part("encrypt"):
        send_hash(client, key, query)
    with times.part("evaluate and re-randomise"):
        send_distances(server, PublicKey(key.n), pack(stored), len(query))
    with times.part("decrypt"):
        distances = receive_distances(client, key, *stored.shape)
    _check(distances, (stored != query).sum(axis=1))
    return times


def _textbook(secret: phe.PaillierPrivateKey, query: Bits, stored: Bits, scale: float) -> _Times:
    """One sum, one re-randomisation and one decryption a row. What is done once is not scaled.

    It makes each E(1 - q) once, where the paper's formula has a power for each bit of each row.
    """
    times, sums = _Times(), []
    with times.part("encrypt"):
        encrypted = [secret.public_key.encrypt(bit) for bit in query.tolist()]
        differs = [(bit, 1 - bit) for bit in encrypted]
    with times.part("evaluate and re-randomise", scale):
        for row in stored.tolist():
            first, *rest = (pair[bit] for pair, bit in zip(differs, row, strict=True))
            sums.append(sum(rest, first))
            sums[-1].obfuscate()
    with times.part("decrypt", scale):
        distances = [secret.decrypt(total) for total in sums]
    _check(distances, (stored != query).sum(axis=1))
    return times


def _whole_search(
    terms: Terms, key_bits: int, insecure: bool, rng: np.random.Generator
) -> dict[str, Any]:
    """Against a server process, over TLS. The query is near the first record."""
    dim, times = terms.family.dim, _Times()
    records = rng.normal(size=(terms.rows, dim))
    query = records[0] + rng.normal(size=dim) * _RADIUS / 2 / dim**0.5
    with (
        LocalPaillierServer(terms, records, insecure=insecure, record=True) as server,
        PaillierClient(
            server.address, server.credentials("client"), key_bits=key_bits, insecure=insecure
        ) as client,
    ):
        quantise(terms.family, client.project(query))  # so that both have loaded their kernels
        client.cost = Cost()
        with times.part("search"):
            found = client.search(query)
        _check(found.distances, hamming(*server.clear_hashes(query)))
        at_server = server.last_query().cpu_seconds
    steps = [
        {
            "step": step,
            "name": name,
            "client_cpu_seconds": found.cpu_seconds.get(step, 0),
            "server_cpu_seconds": at_server.get(step, 0),
        }
        for step, name in STEPS.items()
    ]
    return {
        "dim": dim,
        "most_matches": terms.most_matches,
        "fetched": len(found.rows),
        "seconds": times["search"]["seconds"],
        "steps": steps,
        "bytes": client.cost.as_json()["bytes"],
    }


def _check(decrypted: Any, clear: Any) -> None:
    if not np.array_equal(decrypted, clear):
        raise SlsiError("the decrypted distances differ from the clear ones")
