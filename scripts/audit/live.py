"""Runs a real cluster on the sample, and reads back what each server recorded."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from slsi.clients import Client
from slsi.protocol.arrays import Bytes, Codes, hamming
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import SlsiError
from slsi.protocol.families.base import Family
from slsi.protocol.keys import Key
from slsi.protocol.measures import Records
from slsi.protocol.parameters import Parameters
from slsi.scripts.audit.sample import Sample
from slsi.scripts.audit.world import TOP, World, known_space, watched_queries
from slsi.scripts.experiment import joined_key, nearest_codes, search_quality
from slsi.scripts.output import progress
from slsi.servers import LocalCluster
from slsi.servers.view import Event, read_view

_CHECKED_PROBES = 32


def live_world(parameters: Parameters, sample: Sample, rng: Generator) -> World:
    space = known_space(parameters, sample)
    watched = watched_queries(sample, space, rng)
    probes = space.records(
        np.concatenate([draw(rng, _CHECKED_PROBES) for draw in (space.anywhere, space.typical)])
    )
    count = len(sample.enrolled)
    total = count + sum(map(len, (sample.outsiders, probes, *watched)))
    with (
        LocalCluster(parameters, settings={"record_view": True}) as cluster,
        Client(cluster.profile) as client,
        progress("running the cluster", total) as advance,
    ):
        client.enroll(sample.enrolled, progress=advance)
        found = _numbers(client.query(sample.outsiders, count, progress=advance))
        cost = client.cost.as_json()
        step = client.profile.terms.request_rows
        results = [  # one request at a time, so that the recording keeps their order
            names
            for run in (*watched, probes)
            for start in range(0, len(run), step)
            for names in client.query(run[start : start + step], TOP, progress=advance)
        ]
        key = joined_key(cluster)
        seen = {
            role: [event for event in read_view(folder.view_file) if event.kind != "frame"]
            for role, folder in cluster.folders.items()
        }
    hashed = [event for event in seen[Role.INDEX] if event.kind == "fingerprints"]
    rows = {
        e.details["ticket"]: list(map(int, e.details["ids"])) for e in hashed if e.details["ids"]
    }
    stored = _by_record(hashed, rows)
    asked = np.concatenate([e.data for e in hashed if not e.details["ids"]])[-len(results) :]
    queries, probed = np.split(asked, [-len(probes)])
    pads, padded = ([event for event in seen[role] if event.kind == "share"] for role in Role)
    scanned = nearest_codes(stored, probed, TOP, parameters.hamming_radius)
    searched = _numbers(results[-len(probes) :])
    live = {
        "cost": cost,
        "checked_fingerprints": _check(parameters.family, key, sample.enrolled, stored)
        + _check(parameters.family, key, probes, probed),
        "checked_searches": len(probes),
        "equal_searches": sum(map(partial(_equally_near, stored), probed, scanned, searched)),
    }
    shares = (_by_record(pads, rows), _by_record(padded, rows)) if padded else None
    utility = search_quality(parameters, sample.enrolled, sample.outsiders, found)
    return World(parameters, sample, space, key, stored, queries, utility, shares, live)


def _numbers(results: Sequence[Sequence[str]]) -> list[list[int]]:
    return [list(map(int, names)) for names in results]


def _equally_near(stored: Codes, code: Codes, these: Any, those: Any) -> bool:
    """Records at one distance may come in either order, so the distances are compared."""
    return np.array_equal(hamming(stored[these], code), hamming(stored[those], code))


def _by_record(events: list[Event], rows: dict[str, list[int]]) -> Bytes:
    """The data of the enrolment events, in the order of the records."""
    events = [event for event in events if event.details["ticket"] in rows]
    numbers = np.concatenate([rows[event.details["ticket"]] for event in events])
    data = np.empty((numbers.max() + 1, events[0].data.shape[1]), np.uint8)
    data[numbers] = np.concatenate([event.data for event in events])
    return data


def _check(family: Family, key: Key, records: Records, live: Codes) -> int:
    """How many of the cluster's fingerprints the clear engine was seen to reproduce."""
    clear = family.hash(records, key)
    if not np.array_equal(clear, family.hash(records, key)):
        return 0  # a family with noise never gives the same fingerprints twice
    if not np.array_equal(clear, live):
        raise SlsiError("the cluster's fingerprints differ from the clear engine's; this is a bug")
    return len(live)
