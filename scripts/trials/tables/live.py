"""Runs real sealed tables on the sample, and reads back what each server has of the run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from slsi.clients import Client
from slsi.clients.adversaries.tables.views import Holdings
from slsi.clients.adversaries.views import Numbers
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import InputError, ProtocolError
from slsi.protocol.families.tables import TablesFamily
from slsi.protocol.parameters import Parameters
from slsi.protocol.records.measures import Records
from slsi.scripts.common.experiment import search_quality, take
from slsi.scripts.common.space import check_temporary_space
from slsi.scripts.common.watching import stage, warn
from slsi.scripts.trials.sample import Sample
from slsi.scripts.trials.tables.clear import Asked, ClearFile
from slsi.scripts.trials.tables.reading import read_batch, read_file, read_lookups
from slsi.scripts.trials.tables.servers import WATCHED, looked_up
from slsi.scripts.trials.tables.trial import Trial, joined, retyped
from slsi.servers import LocalCluster
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.runtime.view import Event, read_view

SETTINGS = {"record_view": True, "connections": 1}
_MOST_COPIES = 1000


@dataclass(frozen=True)
class TablesRun:
    trial: Trial
    held: dict[Role, Holdings]
    asked: tuple[Asked, ...]
    """The truth of the two batches."""
    watched: Trial | None
    """The records that were looked up."""
    utility: dict[str, Any]
    live: dict[str, Any]


def live_run(
    parameters: Parameters, sample: Sample, seed: int, classes: Numbers | None = None
) -> TablesRun:
    if cast(TablesFamily, parameters.family).exhaustive:
        raise InputError("these parameters scan every row, so there are no tables to audit")
    check_temporary_space(parameters, len(sample.enrolled))
    with (
        LocalCluster(parameters, settings=SETTINGS) as cluster,
        Client(cluster.profile, warn=lambda text: None) as client,  # its queries are made up
    ):
        run = run_on(cluster.folders, client, sample, seed, classes)
    for caution in run.trial.file.encoded.cautions:
        warn(caution)
    return run


def run_on(
    folders: Mapping[Role, ServerFolder],
    client: Client,
    sample: Sample,
    seed: int,
    classes: Numbers | None = None,
) -> TablesRun:
    """On idle servers that have `SETTINGS` and no other client's file.

    The first batch is of enrolled records and strangers. The second repeats some of those, and
    measures recall unless look-ups do.
    """
    parameters, records, log = client.parameters, sample.enrolled, _Log(folders)
    lookup = cast(TablesFamily, parameters.family).allow_lookups
    with stage("running the cluster", 3 + lookup) as advance:
        client.tables.enroll(lambda: [records], list(map(str, range(len(records)))))
        (file,) = client.tables.files()
        shape = file.shape
        trial = Trial.of(ClearFile.of(parameters, records, file.secret), sample, seed, classes)
        held = {role: read_file(folder, shape) for role, folder in folders.items()}
        queries, owners = _honest_queries(trial)
        batches = joined(records[: len(records) // 2], queries)[: shape.slots], queries
        log.news()
        advance(1)
        for batch in batches:
            found, events = _search(client, batch, False), log.news()
            first = next(e for e in events[Role.INDEX] if e.kind == "answers").details["ticket"]
            for role, own in held.items():
                seen = read_batch(events[role], shape, first)
                held[role] = replace(own, batches=[*own.batches, seen])
            advance(1)
        watched = trial.part(WATCHED) if lookup else None
        if watched:
            asked, step = looked_up(watched), max(1, shape.request_slots // shape.tables)
            for start in range(0, len(asked), step):  # one request at a time, to keep their order
                _search(client, asked[start : start + step], True)
            for role, own_events in log.news().items():
                held[role] = replace(
                    held[role], lookups=read_lookups(own_events, shape, len(asked))
                )
            index, helper = (cast(Numbers, own.lookups) for own in held.values())
            if not np.array_equal(index, helper):
                raise ProtocolError("the two servers recorded different look-ups")
            found = _search(client, queries, True)
            advance(1)
    expected = trial.file.search(queries, lookup)
    live = {
        "cost": client.cost.as_json(),
        "checked_searches": len(queries),
        "equal_searches": sum(set(a) == b for a, b in zip(found, expected, strict=True)),
        "watched_queries": len(batches[0]),
        "lookups": len(watched.rows) if watched else 0,
        "framed_slots": len(held[Role.INDEX].batches[0].framed),
    }
    if owners is None:
        quality = search_quality(parameters, records, queries, found)
    else:
        quality = _links_made(found, owners)
    truth = tuple(map(trial.file.batch, batches))
    return TablesRun(trial, held, truth, watched, {**quality, "queries": len(queries)}, live)


class _Log:
    def __init__(self, folders: Mapping[Role, ServerFolder]) -> None:
        self._folders, self._read = folders, dict.fromkeys(folders, 0)

    def news(self) -> dict[Role, list[Event]]:
        """Each server's events since the last call."""
        events = {
            role: list(read_view(folder.view_file, after=self._read[role]))
            for role, folder in self._folders.items()
        }
        self._read |= {role: own[-1].number for role, own in events.items() if own}
        return events


def _search(client: Client, queries: Records, lookup: bool) -> list[list[int]]:
    """Every match, best first. An id that was never enrolled is -1."""
    found = client.tables.search(lambda: [queries], lookup=lookup)
    results = client.tables.neighbours(found, len(queries), 1 << 30)
    return [[int(name) if name.isdecimal() else -1 for name in own.ids] for own in results]


def _honest_queries(trial: Trial) -> tuple[Records, Numbers | None]:
    """The held-out records. For rows of fields, also copies of enrolled ones, and whose each is.

    Copies come from the user's own list if there is one.
    """
    sample, public = trial.sample, trial.sample.public
    if not trial.has_fields:
        return sample.outsiders, None
    count = min(_MOST_COPIES, len(sample.enrolled) // 2)
    if public.facts.get("given"):
        return public.records[:count], public.owners[:count]
    copied = trial.rng().permutation(len(sample.enrolled))[:count]
    queries = joined(retyped(take(sample.enrolled, copied), trial.rng()), sample.outsiders)
    return queries, np.r_[copied, np.full(len(sample.outsiders), -1)]


def _links_made(found: list[list[int]], owners: Numbers) -> dict[str, float | None]:
    """As `search_quality`, where a row's one neighbour is the row that it is a copy of."""
    copies = [(own, owner) for own, owner in zip(found, owners.tolist(), strict=True) if owner >= 0]
    hits, early = (sum(owner in own[:top] for own, owner in copies) for top in (None, 10))
    returned = sum(map(len, found))
    at_ten = early / len(copies) if copies else None
    return {
        "recall": hits / len(copies) if copies else None,
        "precision": hits / returned if returned else None,
        "top_recall": at_ten,
        "recall_at_10": at_ten,
    }
