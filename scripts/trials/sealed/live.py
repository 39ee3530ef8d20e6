"""Runs a real sealed cluster on the sample, and reads back what each server has of it."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from slsi.clients import Client
from slsi.clients.adversaries.sealed.holdings import Holdings, Request
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import UnavailableError
from slsi.protocol.link import SETUP
from slsi.protocol.parameters import Parameters
from slsi.protocol.records.measures import Records
from slsi.scripts.common.connecting import job_client
from slsi.scripts.common.experiment import search_quality, take
from slsi.scripts.common.space import check_temporary_space
from slsi.scripts.common.watching import stage
from slsi.scripts.trials.sample import Sample
from slsi.scripts.trials.sealed.reading import read_holdings, read_requests, sealed_family
from slsi.scripts.trials.world import TOP
from slsi.servers import LocalCluster
from slsi.servers.runtime.folder import ServerFolder

QUERIES, MOST_TOP = 100, 128
"""For utility. A sealed query costs more for each result that it asks for."""
WATCHED = 24
"""Enrolled records that are asked about twice, for one result, since more take many rounds."""


@dataclass(frozen=True)
class SealedRun:
    held: dict[Role, Holdings]
    results: list[list[int]]
    """Of the watched queries."""
    utility: dict[str, Any]
    live: dict[str, Any]


def live_run(parameters: Parameters, sample: Sample) -> SealedRun:
    check_temporary_space(parameters, len(sample.enrolled))
    with (
        LocalCluster(parameters, settings={"record_view": True}) as cluster,
        job_client(cluster.profile, fitted=True) as client,
    ):
        return run_on(cluster.folders, client, sample)


def run_on(folders: Mapping[Role, ServerFolder], client: Client, sample: Sample) -> SealedRun:
    """On new servers that record. Requests go one at a time, so that each frame has its own."""
    parameters, records, asked = client.parameters, sample.enrolled, sample.outsiders[:QUERIES]
    measure, step = parameters.family.measure, client.profile.terms.request_rows
    neighbours = measure.reaches(measure.between(asked, records), parameters.threshold).sum(axis=1)
    top = int(np.clip(neighbours.max() + 1, TOP, MOST_TOP))
    watched = take(records, np.tile(sample.targets[:WATCHED], 2))
    with stage("running the cluster", len(records) + len(watched) + len(asked)) as advance:
        for start in range(0, len(records), step):
            some = records[start : start + step]
            client.enroll(some, range(start, start + len(some)), progress=advance)
        results = [
            _numbers(client.query(watched[n : n + 1], 1, progress=advance))[0]
            for n in range(len(watched))
        ]
        requests = {role: list(read_requests(folder)) for role, folder in folders.items()}
        _check_count(requests, -(-len(records) // step) + len(watched))
        spent = client.cost.as_json()["bytes"]
        found = _numbers(client.query(asked, top, progress=advance))
    held = {
        role: replace(
            own, enrolments=requests[role][: -len(watched)], queries=requests[role][-len(watched) :]
        )
        for role, own in read_holdings(folders, np.arange(len(records))).items()
    }
    utility = {
        **search_quality(parameters, records, asked, found),
        "queries": len(asked),
        "top": top,
        "cut_short": int((neighbours > top).sum()),
    }
    live = {
        "cost": client.cost.as_json(),
        "checked_searches": len(asked),
        "equal_searches": _equal_searches(client, records, asked, found, top),
        "watched_queries": len(watched),
        "frames": {str(role): _frames(role, own, spent) for role, own in held.items()},
    }
    return SealedRun(held, results, utility, live)


def _check_count(requests: dict[Role, list[Request]], sent: int) -> None:
    """After a retry, attacks would get the wrong query's frames, and so look harmless."""
    if any(len(seen) != sent for seen in requests.values()):
        raise UnavailableError("a request to the audit's cluster was retried; run the audit again")


def _numbers(results: list[list[str]]) -> list[list[int]]:
    return [list(map(int, names)) for names in results]


def _equal_searches(
    client: Client, records: Records, asked: Records, found: list[list[int]], top: int
) -> int:
    """With the clear reference. Equal scores may come in either order, so scores are compared."""
    family, key = sealed_family(client.parameters), client.profile.terms.public_key
    table = family.scores(family.encode(asked, key), family.encode(records, key))
    least = family.least(client.parameters.threshold)
    return sum(
        np.array_equal(scores[rows], np.sort(scores[scores >= least])[::-1][:top])
        for scores, rows in zip(table, found, strict=True)
    )


def _frames(role: Role, held: Holdings, spent: dict[str, dict[str, int]]) -> dict[str, Any]:
    """The bytes that the peer sent, after set-up, and those of them that the attacks were given."""
    (peer,) = set(Role) - {role}
    given: Counter[str] = Counter()
    for request in (*held.enrolments, *held.queries):
        given.update({phase: len(data) for phase, data in request.received.items()})
    flow = spent[f"{peer}->{role}"]
    return {
        "received_bytes": sum(count for phase, count in flow.items() if phase != SETUP),
        "recorded_bytes": given.total(),
        "recorded_by_phase": dict(given),
    }
