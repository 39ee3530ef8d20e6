"""Searching: through a throwaway cluster, or through one that runs."""

import os
from typing import Any

from slsi.clients.reading import Data, open_data
from slsi.clients.tables.client import EnrolledFile
from slsi.proto import limits
from slsi.scripts.common.connecting import job_client
from slsi.scripts.common.files import (
    CheckedFile,
    enroll_file,
    enroll_whole,
    fit,
    open_for,
    query_file,
    warn_about,
)
from slsi.scripts.common.forecast import warn_if_long
from slsi.scripts.common.space import check_temporary_space
from slsi.scripts.common.tables import Destination, check_destination
from slsi.scripts.common.watching import Progress, warn, watched
from slsi.scripts.jobs.answers import deliver
from slsi.scripts.jobs.keywords import data_options, split_options, whole
from slsi.scripts.jobs.result import Result
from slsi.servers import LocalCluster


def search(
    db: Data,
    queries: Data,
    *,
    top: int = 10,
    lookup: bool = False,
    out: Destination | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Enrol `db` in a throwaway cluster of two servers, and find the neighbours of `queries`.

    Each is a path, an array, a list of texts or sets, or a data frame. `options` are the hash and
    data flags of `slsi search`, with `_` for `-`. `results` has each query's ids, best first,
    and `out` names a CSV file for them. With `lookup`, the search is by look-ups in sealed tables.
    """
    top = whole("top", top, 1, limits.RESULTS)
    hashing, reading = split_options(options)
    if lookup:
        hashing = {"tables": True, "allow_lookups": True, **hashing}
    if out is not None:
        check_destination(out, db, queries, *options.values())
    with watched(progress) as warnings:
        dataset, parameters = fit(db, reading, hashing)
        family = parameters.family
        records = CheckedFile.check(dataset, family)
        asked = open_data(
            queries,
            reading,
            schema=dataset.schema,
            want=family.measure.kind,
            need_ids=False,
            name="the queries",
        )
        questions = CheckedFile.check(asked, family)
        warn_about(parameters)
        ids = records.ids() if parameters.tables else []
        longest = max((len(name.encode()) for name in ids), default=1)
        check_temporary_space(parameters, records.rows, longest)
        warn_if_long(parameters, records.rows, questions.rows, top)
        with (
            LocalCluster(parameters) as cluster,
            job_client(cluster.profile, fitted=True) as client,
        ):
            enrolled = enroll_file(client, records)
            answers = query_file(client, questions, top, lookup=lookup)
        found = deliver(answers, parameters, parameters.threshold, top, out)
    return Result(
        **found,
        cost=client.cost.as_json(),
        enrolled=enrolled.records,
        skipped=len(dataset.skipped) + len(asked.skipped),
        read=[dataset.summary, asked.summary],
        parameters=parameters.flat(),
        warnings=warnings,
    )


def enroll(
    profile: str | os.PathLike[str],
    records: Data,
    *,
    retry_seconds: float = 3,
    timeout: float | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Add `records` to a running cluster, read through the schema in its profile."""
    reading = data_options(options)
    with (
        watched(progress) as warnings,
        job_client(profile, retry_seconds=retry_seconds, timeout=timeout) as client,
    ):
        checked = open_for(client, records, reading, need_ids=True)
        try:
            enrolled = (enroll_whole if client.parameters.tables else enroll_file)(client, checked)
        except KeyboardInterrupt:
            warn("interrupted; no record is half stored, and it is safe to run the command again")
            raise
        forecast: dict[str, Any] = {}
        if isinstance(enrolled, EnrolledFile):
            forecast = {"tables": enrolled.tables, "predicted_recall": enrolled.predicted_recall}
        elif enrolled.replaced:
            warn(
                f"{enrolled.replaced:,} records replaced earlier ones with the same ids (without "
                "an id column, ids are row numbers)"
            )
    return Result(
        enrolled=checked.rows,
        replaced=enrolled.replaced,
        **forecast,
        skipped=len(checked.dataset.skipped),
        read=[checked.dataset.summary],
        cost=client.cost.as_json(),
        warnings=warnings,
    )


def query(
    profile: str | os.PathLike[str],
    queries: Data,
    *,
    top: int = 10,
    threshold: float | None = None,
    lookup: bool = False,
    out: Destination | None = None,
    timeout: float | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Find the neighbours of `queries` in a running cluster.

    On a sealed one, `threshold` (for L2, the radius) may be stricter than the cluster's.
    """
    top, reading = whole("top", top, 1, limits.RESULTS), data_options(options)
    if out is not None:
        check_destination(out, queries, *options.values())
    with watched(progress) as warnings, job_client(profile, timeout=timeout) as client:
        questions = open_for(client, queries, reading, need_ids=False)
        answers = query_file(client, questions, top, threshold, lookup)
        if not any(answers.results) and not client.count():
            warn("the cluster holds no records; add some with `slsi enroll`")
        bound = client.parameters.threshold if threshold is None else threshold
        found = deliver(answers, client.parameters, bound, top, out)
    return Result(
        **found, cost=client.cost.as_json(), read=[questions.dataset.summary], warnings=warnings
    )
