"""Floods both servers of a throwaway cluster, and watches their memory and an honest client."""

import os
import time
from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import grpc
import numpy as np
import psutil

from slsi.clients import Client
from slsi.proto import limits
from slsi.proto.identity.profile import PROFILE_FILE, Profile, client_credentials
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.wire.transport import open_channel
from slsi.protocol.errors import UnavailableError
from slsi.servers.operating.local import LocalCluster

_ROUTES = {"index": "/slsi.v1.Index/Delete", "helper": "/slsi.v1.Helper/Deposit"}
_DIM, _RECORDS = 16, 8
_CALL_SECONDS = 300
_SAMPLE_SECONDS = 0.01


def run(sealed: bool, clients: int, calls: int) -> dict[str, Any]:
    """Each kind of bad request goes to each server `calls` times at once, from `clients` names."""
    records = np.random.default_rng(0).normal(size=(_RECORDS, _DIM))
    with (
        LocalCluster(dim=_DIM, sealed=sealed) as cluster,
        Client(cluster.profile) as honest,
        ThreadPoolExecutor(1) as pool,
    ):
        honest.enroll(records)
        expected = honest.query(records[:1])
        profiles = [cluster.add_client(f"flood{number}") for number in range(clients)]
        servers = {str(role): psutil.Process(f.pid()) for role, f in cluster.folders.items()}
        idle = {name: server.memory_info().rss for name, server in servers.items()}
        peak, endings, seconds, failed = dict(idle), Counter[str](), [], 0

        def ask_during(flood: Future[Any]) -> None:
            nonlocal failed
            while True:
                start = time.perf_counter()
                try:
                    failed += honest.query(records[:1]) != expected
                except UnavailableError:
                    failed += 1
                seconds.append(time.perf_counter() - start)
                if wait([flood], 0.1).done:
                    return

        with ThreadPoolExecutor(1) as asker:
            flood = pool.submit(_floods, profiles, calls, endings)
            asking = asker.submit(ask_during, flood)
            while not wait([flood], _SAMPLE_SECONDS).done:
                peak = {name: max(peak[name], s.memory_info().rss) for name, s in servers.items()}
            flood.result()
            asking.result()
    return {
        "idle_bytes": idle,
        "peak_bytes": peak,
        "endings": dict(endings),
        "honest_queries": len(seconds),
        "honest_failed": failed,
        "honest_slowest_seconds": max(seconds),
    }


def _floods(profiles: list[Path], calls: int, endings: Counter[str]) -> None:
    most = limits.REQUEST_BYTES
    malformed, oversized = b"\xff" + os.urandom(most - 1), bytes(most + (1 << 20))
    empty_ids = pb.Ids(ids=[""]).SerializeToString() * (most // 2)
    long_ticket = pb.DepositRequest(submission=pb.Submission(ticket=bytes(most - 64)))
    for server, senseless in (("index", empty_ids), ("helper", long_ticket.SerializeToString())):
        for request in (malformed, senseless, oversized):
            endings.update(_flood(profiles, server, request, calls))


def _flood(profiles: list[Path], server: str, request: bytes, calls: int) -> list[str]:
    """How each call ended."""
    with ExitStack() as stack:
        senders: list[grpc.UnaryUnaryMultiCallable[bytes, bytes]] = []
        for number in range(max(len(profiles), -(-calls // limits.CHANNEL_CALLS))):
            folder = profiles[number % len(profiles)]
            profile = Profile.read(folder / PROFILE_FILE)
            credentials = client_credentials(folder, profile, server)
            channel = open_channel(getattr(profile, server).address, server, credentials)
            senders.append(stack.enter_context(channel).unary_unary(_ROUTES[server]))
        sent: list[Any] = [
            senders[number % len(senders)].future(request, timeout=_CALL_SECONDS)
            for number in range(calls)
        ]
        return [call.code().name for call in sent]
