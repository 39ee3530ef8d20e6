"""Each kind of search on scikit-learn's digits, and attacks on what the servers held."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from sklearn.datasets import load_digits

from slsi.clients import Client
from slsi.clients.adversaries import ATTACKS
from slsi.clients.adversaries.sealed import SEALED_ATTACKS
from slsi.proto.wire.cost import Cost
from slsi.protocol.engines.party import Role
from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Bytes
from slsi.scripts.common.experiment import search_quality
from slsi.scripts.common.kinds import KINDS
from slsi.scripts.common.space import check_temporary_space
from slsi.scripts.common.watching import stage
from slsi.scripts.jobs.audit.run import Audit, Plan, run_audit
from slsi.scripts.trials.attacking import judged
from slsi.scripts.trials.sealed import attempt_sealed, read_holdings
from slsi.servers import LocalCluster
from slsi.servers.runtime.view import read_view

QUERIES = 50
SEALED_TOP = 128
"""A sealed query costs more for each result that it asks for. Few digits have more neighbours."""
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
class Run:
    """One kind of search, through a cluster of its own."""

    parameters: Parameters
    top: int
    quality: dict[str, Any]
    pids: list[int | None]
    enrolling: Cost
    querying: Cost

    @property
    def cost(self) -> Cost:
        total = Cost()
        total.add(self.enrolling)
        total.add(self.querying)
        return total

    def as_json(self) -> dict[str, Any]:
        return {
            **self.quality,
            "top": self.top,
            "pids": self.pids,
            "parameters": self.parameters.flat(),
            "cost": self.cost.as_json(),
            "enroll_cost": self.enrolling.as_json(),
            "query_cost": self.querying.as_json(),
        }


@dataclass(frozen=True)
class Demo:
    records: int
    queries: int
    fingerprints: Run
    seen: list[Seen]
    audit: Audit
    """Of fingerprints: the quicker attacks, on a cluster with some of the records."""
    sealed: Run
    sealed_attacks: list[dict[str, Any]]
    """With the audit's known records and targets, and in the form of its `attacks`."""
    tables: Run
    lookups: Run
    """In the same tables, so the two share one enrolment."""

    def as_json(self) -> dict[str, Any]:
        return {
            **self.fingerprints.as_json(),
            "records": self.records,
            "queries": self.queries,
            "seen": [asdict(seen) for seen in self.seen],
            "audit": {key: self.audit.result[key] for key in ("verdict", "attacks", "data")},
            "sealed": {**self.sealed.as_json(), "attacks": self.sealed_attacks},
            "tables": self.tables.as_json(),
            "lookups": self.lookups.as_json(),
        }


def run_demo(seed: int) -> Demo:
    digits = load_digits().data
    asked, enrolled = np.split(np.random.default_rng(seed).permutation(len(digits)), [QUERIES])
    queries, records = digits[asked], digits[enrolled]
    check_temporary_space(Parameters.choose(dim=digits.shape[1], tables=True), len(records))
    with LocalCluster(dim=digits.shape[1], settings={"record_view": True}) as cluster:
        (fingerprints,) = _search(cluster, ["fingerprints"], records, queries, len(records))
        seen = _what_was_seen(cluster, records)
    attacks = [ATTACKS[name] for name in _QUICK_ATTACKS]
    plan = Plan(seed, budget=2000, most_records=600, attacks=attacks, sweeps=False)
    audit = run_audit(fingerprints.parameters, records, plan, list(map(str, enrolled)))
    sample = audit.world.sample
    with LocalCluster(dim=digits.shape[1], sealed=True, settings={"record_view": True}) as cluster:
        (sealed,) = _search(cluster, ["sealed"], records, queries, SEALED_TOP)
        held = read_holdings(cluster.folders, sample.rows)
    outcomes = [
        attempt_sealed(attack, sealed.parameters, sample, held, seed)
        for attack in SEALED_ATTACKS.values()
    ]
    with LocalCluster(dim=digits.shape[1], tables=True, allow_lookups=True) as cluster:
        tables = _search(cluster, ["tables", "lookups"], records, queries, len(records))
    sizes = len(records), len(queries)
    return Demo(*sizes, fingerprints, seen, audit, sealed, judged(outcomes), *tables)


def _search(
    cluster: LocalCluster, kinds: list[str], records: Any, queries: Any, top: int
) -> list[Run]:
    pids, runs = [server.pid for server in cluster.status().servers.values()], []
    parameters, cautions = cluster.parameters, list[str]()
    near = parameters.family.measure.between(queries, records) >= parameters.threshold
    with Client(cluster.profile, warn=cautions.append) as client:
        with stage(f"{KINDS[kinds[0]].title}: enrolling", len(records)) as advance:
            client.enroll(records, progress=advance)
        enrolling = client.cost
        for kind in kinds:
            client.cost = Cost()
            with stage(f"{KINDS[kind].title}: querying", len(queries)) as advance:
                results = client.query(queries, top, lookup=kind == "lookups", progress=advance)
            found = [[int(name) for name in names] for names in results]
            served = [own[rows].any() for own, rows in zip(near, found, strict=True) if own.any()]
            quality = {
                **search_quality(parameters, records, queries, found),
                "found_any": float(np.mean(served)),
                "cautions": cautions,
            }
            runs.append(Run(parameters, top, quality, pids, enrolling, client.cost))
    return runs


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
