"""Runs a real cluster on the sample, and reads back what each server recorded."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from slsi.proto import limits
from slsi.protocol.errors import SlsiError
from slsi.protocol.families.base import Family
from slsi.protocol.keys import Key
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Codes, hamming
from slsi.protocol.records.measures import Records
from slsi.scripts.common.connecting import job_client
from slsi.scripts.common.experiment import joined_key, nearest_codes, search_quality
from slsi.scripts.common.space import check_temporary_space
from slsi.scripts.common.watching import stage
from slsi.scripts.trials.hashing import fingerprints
from slsi.scripts.trials.recording import Recording
from slsi.scripts.trials.sample import Sample
from slsi.scripts.trials.world import TOP, World, clear_world, known_space, watched_queries
from slsi.servers import LocalCluster

_CHECKED_PROBES = 32
_FEW_QUERIES = 10


def live_world(parameters: Parameters, sample: Sample, rng: Generator) -> World:
    space = known_space(parameters, sample)
    watched = watched_queries(sample, space, rng)
    probes = space.records(
        np.concatenate([draw(rng, _CHECKED_PROBES) for draw in (space.anywhere, space.typical)])
    )
    count = len(sample.enrolled)
    total = count + len(sample.outsiders)
    check_temporary_space(parameters, count)
    with (
        LocalCluster(parameters, settings={"record_view": True}) as cluster,
        job_client(cluster.profile, fitted=True) as client,
        stage("running the cluster", total) as advance,
    ):
        client.enroll(sample.enrolled, progress=advance)
        results = client.query(sample.outsiders, min(count, limits.RESULTS), progress=advance)
        cost = client.cost.as_json()
        recording, key = Recording(cluster), joined_key(cluster)
        queries = np.concatenate([recording.query(client, run, TOP)[0] for run in watched])
        probed, searched = recording.query(client, probes, TOP)
        stored, shares = recording.enrolled(np.arange(count))
    scanned = nearest_codes(stored, probed, TOP, parameters.hamming_radius)
    live = {
        "cost": cost,
        "checked_fingerprints": _check(parameters.family, key, sample.enrolled, stored)
        + _check(parameters.family, key, probes, probed),
        "checked_searches": len(probes),
        "equal_searches": sum(map(partial(_equally_near, stored), probed, scanned, searched)),
    }
    found = [list(map(int, names)) for names in results]
    utility = search_quality(parameters, sample.enrolled, sample.outsiders, found)
    return World(parameters, sample, space, key, stored, queries, utility, shares, live)


def live_part(parameters: Parameters, sample: Sample, rng: Generator) -> tuple[World, World]:
    """The whole sample on the clear engine, and the live run of a few records that gave its key."""
    few = replace(sample.few(), outsiders=sample.outsiders[:_FEW_QUERIES])
    part = live_world(parameters, few, rng)
    live = {**part.live, "enrolled": len(few.enrolled)}
    return replace(clear_world(parameters, sample, rng, part.key), live=live), part


def _equally_near(stored: Codes, code: Codes, these: Any, those: Any) -> bool:
    """Records at one distance may come in either order, so the distances are compared."""
    return np.array_equal(hamming(stored[these], code), hamming(stored[those], code))


def _check(family: Family, key: Key, records: Records, live: Codes) -> int:
    """How many of the cluster's fingerprints the clear engine was seen to reproduce."""
    clear = fingerprints(family, records, key, os.urandom)
    if not np.array_equal(clear, fingerprints(family, records, key, os.urandom)):
        return 0  # a family with noise never gives the same fingerprints twice
    if not np.array_equal(clear, live):
        raise SlsiError("the cluster's fingerprints differ from the clear engine's; this is a bug")
    return len(live)
