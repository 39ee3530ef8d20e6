"""The main job on scikit-learn's digits, with each server's view read back from its recording."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.datasets import load_digits

from slsi.clients import Client
from slsi.clients.adversaries import ATTACKS
from slsi.proto.wire.cost import Cost
from slsi.protocol.engines.party import Role
from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Bytes
from slsi.scripts.common.experiment import search_quality
from slsi.scripts.common.watching import stage
from slsi.scripts.jobs.audit.run import Audit, Plan, run_audit
from slsi.servers import LocalCluster
from slsi.servers.runtime.view import read_view

QUERIES = 200
_SAMPLE = slice(72, 76)  # in a digit's middle: at its blank edge, the two shares are equal
_QUICK_ATTACKS = (
    "triangulation",
    "hill climbing",
    "known records",
    "neighbour graph",
    "helper alone",
    "collusion",
)


@dataclass(frozen=True)
class Seen:
    """One kind of thing in a server's view."""

    server: str
    what: str
    rows: int
    ones: float
    """The share of its bits that are 1."""
    like_record: float | None
    """The share of its bits that equal the record's, where it has the record's shape."""
    sample: str


@dataclass(frozen=True)
class Demo:
    parameters: Parameters
    records: int
    queries: int
    quality: dict[str, Any]
    pids: list[int | None]
    cost: Cost
    seen: list[Seen]


def run_demo(seed: int) -> Demo:
    digits = np.random.default_rng(seed).permutation(load_digits().data)
    queries, records = digits[:QUERIES], digits[QUERIES:]
    parameters = Parameters.choose(dim=digits.shape[1])
    with (
        LocalCluster(parameters, settings={"record_view": True}) as cluster,
        Client(cluster.profile) as client,
    ):
        pids = [server.pid for server in cluster.status().servers.values()]
        with stage("enrolling digits", len(records)) as advance:
            client.enroll(records, progress=advance)
        with stage("querying", len(queries)) as advance:
            results = client.query(queries, top=len(records), progress=advance)
        seen = _what_was_seen(cluster, records)
    found = [[int(name) for name in names] for names in results]
    quality = search_quality(parameters, records, queries, found)
    return Demo(parameters, len(records), len(queries), quality, pids, client.cost, seen)


def short_audit(parameters: Parameters, seed: int) -> Audit:
    """The quicker attacks, on a second cluster with some of the digits."""
    attacks = [ATTACKS[name] for name in _QUICK_ATTACKS]
    plan = Plan(seed, budget=2000, most_records=600, attacks=attacks, sweeps=False)
    return run_audit(parameters, load_digits().data, plan)


def _what_was_seen(cluster: LocalCluster, records: Any) -> list[Seen]:
    family = cluster.parameters.family
    encoded = family.encode(records) if isinstance(family, TwoPartyFamily) else records
    views = {role: list(read_view(folder.view_file)) for role, folder in cluster.folders.items()}
    hashed = [e for e in views[Role.INDEX] if e.kind == "fingerprints" and e.details["ids"]]
    rows = {event.details["ticket"]: list(map(int, event.details["ids"])) for event in hashed}
    seen = []
    for role, what in ((Role.INDEX, "pads"), (Role.HELPER, "padded records")):
        shares = [e for e in views[role] if e.kind == "share" and e.details["ticket"] in rows]
        truth = np.concatenate([encoded[rows[event.details["ticket"]]] for event in shares])
        seen.append(_summary(role, what, [event.data for event in shares], truth))
        frames = [
            event.data
            for event in views[role]
            if event.direction == "received" and event.details.get("phase") not in (None, "control")
        ]
        seen.append(_summary(role, "two-party messages (the first)", frames))
    seen.insert(1, _summary(Role.INDEX, "fingerprints, with their ids", [e.data for e in hashed]))
    return seen


def _summary(role: Role, what: str, parts: list[Bytes], truth: Bytes | None = None) -> Seen:
    data = np.concatenate([part.reshape(-1) for part in parts])
    like_record = None if truth is None else 1 - _ones(data ^ truth.reshape(-1))
    rows = sum(map(len, parts))
    return Seen(role.value, what, rows, _ones(data), like_record, data[_SAMPLE].tobytes().hex())


def _ones(data: Bytes) -> float:
    return float(np.bitwise_count(data).mean() / 8)
