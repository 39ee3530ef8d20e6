"""The two-party hash, timed at the client, through real servers with TLS and a durable store."""

import os
import statistics
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from slsi.clients import Client
from slsi.proto.wire.cost import Cost
from slsi.protocol.engines import ENGINES
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import InputError, SlsiError
from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.keys import Key
from slsi.protocol.link import Link, run_in_memory
from slsi.protocol.parameters import Parameters
from slsi.protocol.records.measures import Records
from slsi.scripts.bench import machine
from slsi.scripts.bench.running import CALL_SECONDS, check_link, run_peer, shaped, timed
from slsi.scripts.common.experiment import joined_key, stored_fingerprints
from slsi.scripts.common.watching import stage
from slsi.servers import LocalCluster

SINGLE_QUERIES = 100


def run(
    parameters: Parameters,
    records: Records,
    batch: int,
    repeats: int,
    peers: Sequence[str],
    link: str | None = None,
) -> dict[str, Any]:
    """Enrol the first `batch` records once to warm up, then `repeats` times against the clock.

    `link` names a preset for the link between the servers.
    """
    family = parameters.family
    if not isinstance(family, TwoPartyFamily):
        raise InputError(f"clients hash {family.name} for themselves, so there is no black box")
    check_link(link, peers)
    result = {"parameters": parameters.flat(), "batch": batch, "machine": machine.describe()}
    peer_runs = [_peer(command) for command in peers]
    with LocalCluster(parameters) as cluster, shaped(cluster, link):
        ours = _measure(cluster, records[:batch], repeats)
    aes_seconds = (
        _aes_blocks_per_record(family, parameters.engine) / machine.aes_blocks_per_second()
    )
    cpu = ours["cpu_seconds_per_record"]
    return {
        **result,
        "link": link,
        **ours,
        "aes_share": aes_seconds / cpu if cpu else None,  # the system counts CPU in whole ticks
        **_compare(ours, batch, peer_runs, aes_seconds),
        "peers": peer_runs,
    }


def _measure(cluster: LocalCluster, records: Records, repeats: int) -> dict[str, Any]:
    with Client(cluster.profile, timeout=CALL_SECONDS) as client:
        pids = {name: server.pid or 0 for name, server in cluster.status().servers.items()}
        enroll = partial(client.enroll, records, range(len(records)))
        enroll()
        client.cost = Cost()
        cpu = -sum(map(machine.cpu_seconds, pids.values()))
        with stage("hashing", repeats * len(records)) as advance:
            batches = [timed(partial(enroll, progress=advance)) for _ in range(repeats)]
        cpu += sum(map(machine.cpu_seconds, pids.values()))
        cost, client.cost = client.cost, Cost()
        singles = [
            timed(partial(client.query, records[row : row + 1]))
            for row in np.arange(SINGLE_QUERIES) % len(records)
        ]
        stored = stored_fingerprints(cluster)
        clear = cluster.parameters.family.hash(records, joined_key(cluster))
        if not np.array_equal([stored[str(row)] for row in range(len(records))], clear):
            raise SlsiError("the two-party fingerprints differ from the clear ones")
        return {
            "records_per_second": len(records) / statistics.median(batches),
            "single_queries_per_second": 1 / statistics.median(singles),
            "rounds_per_query": client.cost.rounds / SINGLE_QUERIES,
            "bytes_per_record": cost.bytes_per_record,
            "cpu_seconds_per_record": cpu / cost.records,
            "peak_bytes": {name: machine.peak_bytes(pid) for name, pid in pids.items()},
            "cost": cost.as_json(),
        }


def _aes_blocks_per_record(family: TwoPartyFamily, engine: str) -> float:
    """Counted, for both parties together, on a batch after the first."""
    rows = family.batch_size

    def party(role: Role, link: Link) -> int:
        made, blocks = ENGINES[engine](role, Key.generate(), link), []
        for _ in range(2):
            share = np.frombuffer(os.urandom(rows * family.record_bytes), np.uint8)
            family.evaluate(made, share.reshape(rows, -1))
            blocks.append(made.aes_blocks)
        return blocks[1] - blocks[0]

    return sum(run_in_memory(partial(party, Role.INDEX), partial(party, Role.HELPER))) / rows


def _peer(command: str) -> dict[str, Any]:
    peer = run_peer(command)
    return {
        "command": command,
        "batch": peer.batch,
        "records_per_second": peer.items_per_second,
        "bytes_per_record": peer.report.get("bytes_per_item_mean"),
    }


def _compare(
    ours: dict[str, Any], batch: int, peers: list[dict[str, Any]], aes_seconds: float
) -> dict[str, Any]:
    def best(size: int) -> dict[str, Any] | None:
        runs = [peer for peer in peers if peer["batch"] == size]
        return max(runs, key=lambda peer: peer["records_per_second"], default=None)

    rate = ours["records_per_second"]
    if peer := best(batch):
        ratios = {"speedup": rate / peer["records_per_second"], "versus": peer["command"]}
    else:
        versus = "this machine's AES rate: one core doing only the protocol's AES"
        ratios = {"speedup": rate * aes_seconds, "versus": versus}
    if peer := best(1):
        ratios["single_speedup"] = ours["single_queries_per_second"] / peer["records_per_second"]
    return ratios
