"""The two-party hash, timed at the client, through real servers with TLS and a durable store."""

import json
import os
import shlex
import statistics
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import numpy as np

from slsi.clients import Client
from slsi.proto.identity.profile import PROFILE_FILE, Profile
from slsi.proto.wire.cost import Cost
from slsi.proto.wire.relay import PRESETS, Relay
from slsi.protocol.engines import ENGINES
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import InputError, SlsiError
from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.keys import Key
from slsi.protocol.link import Link, run_in_memory
from slsi.protocol.parameters import Parameters
from slsi.protocol.records.measures import Records
from slsi.scripts.bench import machine
from slsi.scripts.common.experiment import joined_key, stored_fingerprints
from slsi.scripts.common.watching import stage
from slsi.servers import LocalCluster

SINGLE_QUERIES = 100
_PEER_SECONDS = 1800
_CALL_SECONDS = 600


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
    if link is not None and link not in PRESETS:
        raise InputError(f"the link must be {' or '.join(PRESETS)}, not {link!r}")
    if link and peers:
        raise InputError("a peer does not run over our link; leave out --link or --peer")
    result = {"parameters": parameters.flat(), "batch": batch, "machine": machine.describe()}
    peer_runs = [_run_peer(command) for command in peers]
    with LocalCluster(parameters) as cluster, _shaped(cluster, link):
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


@contextmanager
def _shaped(cluster: LocalCluster, link: str | None) -> Iterator[None]:
    """Have the index server call the helper through a relay."""
    if link is None:
        yield
        return
    helper = Profile.read(cluster.profile / PROFILE_FILE).helper
    with closing(Relay(helper.address, PRESETS[link])) as relay:
        cluster.stop(Role.INDEX)
        cluster.folders[Role.INDEX].change_settings(helper=helper.replace(address=relay.address))
        cluster.start()
        yield


def _measure(cluster: LocalCluster, records: Records, repeats: int) -> dict[str, Any]:
    with Client(cluster.profile, timeout=_CALL_SECONDS) as client:
        pids = {name: server.pid or 0 for name, server in cluster.status().servers.items()}
        client.enroll(records)
        client.cost = Cost()
        cpu = -sum(map(machine.cpu_seconds, pids.values()))
        with stage("hashing", repeats * len(records)) as advance:
            batches = [
                _timed(partial(client.enroll, records, progress=advance)) for _ in range(repeats)
            ]
        cpu += sum(map(machine.cpu_seconds, pids.values()))
        cost, client.cost = client.cost, Cost()
        singles = [
            _timed(partial(client.query, records[row : row + 1]))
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


def _timed(work: Any) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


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


def _run_peer(command: str) -> dict[str, Any]:
    """The peer's last line is JSON with `batch` and `items_per_s_median` or `items_per_s_mean`."""
    try:
        with stage("running the peer", None):
            done = subprocess.run(
                shlex.split(command), capture_output=True, text=True, timeout=_PEER_SECONDS
            )
    except (OSError, ValueError, IndexError, subprocess.TimeoutExpired) as error:
        raise InputError(f"cannot run the peer {command!r}: {error}") from None
    if done.returncode:
        raise SlsiError(f"the peer ended with status {done.returncode}: {done.stderr[-300:]}")
    try:
        report = json.loads(done.stdout.splitlines()[-1])
        rate = max(float(value) for key, value in report.items() if key.startswith("items_per_s"))
        return {
            "command": command,
            "batch": int(report["batch"]),
            "records_per_second": rate,
            "bytes_per_record": report.get("bytes_per_item_mean"),
        }
    except (ValueError, IndexError, KeyError, AttributeError, TypeError):
        raise InputError(
            f"the peer {command!r} must end by printing JSON with batch and items_per_s_median"
        ) from None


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
