"""`link` and `dedupe`. Every score comes from the two servers."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from slsi.clients.reading import Data
from slsi.protocol.records.measures import COSINE
from slsi.protocol.sealed.bracket import MOST_TOP
from slsi.scripts.common.files import Answers, CheckedFile
from slsi.scripts.common.tables import check_destination, write_csv
from slsi.scripts.common.watching import Progress, warn, watched
from slsi.scripts.jobs.keywords import share, split_options, whole
from slsi.scripts.jobs.linkage import matching
from slsi.scripts.jobs.linkage.files import Side, agree_on_columns, is_profile, linkage_parameters
from slsi.scripts.jobs.linkage.matching import Pair
from slsi.scripts.jobs.linkage.run import Run
from slsi.scripts.jobs.linkage.threshold import FEW_ROWS, FLOOR, for_groups, for_pairs
from slsi.scripts.jobs.linkage.truth import by_threshold, links_between, links_within
from slsi.scripts.jobs.result import Result

Destination = str | os.PathLike[str] | None

_EQUAL = 0.999
"""Scores are good to about a thousandth, so two equal rows reach even the threshold 1."""


def link(
    a: Data,
    b: Data,
    *,
    threshold: float | None = None,
    one_to_one: bool = True,
    top: int = 5,
    columns_b: str | Sequence[str] | None = None,
    id_column_b: str | None = None,
    truth: Any = None,
    out: Destination = None,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Find the rows of `b` that are the same thing as a row of `a`. Sealed, unless `sealed=False`.

    `a` may also be the profile of a running cluster, in which another party enrolled its file.
    `pairs` has [id in a, id in b, score], best first. `truth` is a file or list of true pairs.
    """
    top = whole("top", top, 1, MOST_TOP)
    hashing, reading = split_options(_spelled(options))
    own = split_options({"columns": columns_b, "id_column": id_column_b})[1]
    second = Side.of(b, reading.replace(**own.model_dump(exclude_unset=True)), "B")
    least = _least(threshold, truth)
    with watched(progress) as warnings:
        _check_out(out, a, b, truth)
        if is_profile(a):
            first = second
            run = Run.remote(Path(a), second, hashing, threshold, truth)
        else:
            first, second = agree_on_columns(Side.of(a, reading, "A"), second.but(weights=()))
            run = Run.local(first, second, linkage_parameters(hashing, least))
        links = (
            None if truth is None else links_between(truth, _ids(run.enrolled), _ids(run.asking))
        )
        answers = run.search(top)
        found = matching.candidates(answers)
        ranked = matching.one_to_one(found) if one_to_one else found
        if threshold is None:
            threshold = _for_link(run, first, second, ranked, one_to_one)
        pairs = _reaching(ranked, threshold)
        if one_to_one and (ties := matching.tied(pairs, found)):
            warn(f"{ties:,} pairs beat a row that fits exactly as well; --many shows all")
        matched = {pair.b for pair in pairs} if one_to_one else set()
        _warn_if_cut(answers, top, threshold, matched)
        if out is not None:
            write_csv(Path(out), ["a", "b", "score"], pairs)
    scored = (
        {}
        if links is None
        else by_threshold(lambda t: _reaching(ranked, t), links, least, threshold)
    )
    return Result(
        pairs=list(map(list, pairs)),
        threshold=threshold,
        **scored,
        **run.as_json(),
        warnings=warnings,
    )


def dedupe(
    records: Data,
    *,
    threshold: float | None = None,
    top: int = 10,
    truth: Any = None,
    out: Destination = None,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Find the rows of one file that are the same thing. Sealed, unless `sealed=False`.

    `pairs` has each [id, id, score] once, and `groups` the rows that chains of pairs join.
    """
    top = whole("top", top, 1, MOST_TOP - 1)
    hashing, reading = split_options(_spelled(options))
    side, least = Side.of(records, reading, "the table"), _least(threshold, truth)
    with watched(progress) as warnings:
        _check_out(out, records, truth)
        run = Run.local(side, None, linkage_parameters(hashing, least))
        ids = _ids(run.asking)
        links = None if truth is None else links_within(truth, ids)
        answers = run.search(top + 1)  # each row also finds itself
        ranked = matching.each_once(matching.candidates(answers), ids)
        if threshold is None:
            scores = [pair.score for pair in ranked]
            threshold = _told(for_groups(scores, side.strangers(run.asking), len(ids)), len(ids))
        pairs = _reaching(ranked, threshold)
        groups = matching.groups((pair[:2] for pair in pairs), ids)
        _warn_if_cut(answers, top + 1, threshold, set())
        if out is not None:
            group_of = {name: group for group in groups for name in group}
            own = ((name, group_of.get(name, [name])) for name in ids)
            write_csv(Path(out), ["id", "group", "size"], ((n, g[0], len(g)) for n, g in own))
    scored = (
        {}
        if links is None
        else by_threshold(lambda t: _reaching(ranked, t), links, least, threshold)
    )
    return Result(
        pairs=list(map(list, pairs)),
        groups=groups,
        threshold=threshold,
        **scored,
        **run.as_json(),
        warnings=warnings,
    )


def _spelled(options: dict[str, Any]) -> dict[str, Any]:
    """Weights may be a dict."""
    if isinstance(weights := options.get("weights"), Mapping):
        return {**options, "weights": [f"{name}={weight}" for name, weight in weights.items()]}
    return options


def _for_link(run: Run, a: Side, b: Side, ranked: list[Pair], exclusive: bool) -> float:
    """The longer of the files at hand tells most of what strangers are like."""
    own = run.parameters.threshold
    if run.parameters.family.measure is COSINE:
        longer = run.enrolled if run.stored > run.asking.rows else None
        side, file = (a, longer) if longer else (b, run.asking)
        scores, rows = [pair.score for pair in ranked], (run.stored, run.asking.rows)
        chosen = for_pairs(scores, side.strangers(file), rows, exclusive)
        if chosen >= own:
            return _told(chosen, file.rows)
    warn(f"no --threshold was given; using the cluster's, {own:g}")
    return own


def _least(threshold: float | None, truth: Any) -> float | None:
    """The lowest score to ask for. With a truth, the table also shows lower thresholds."""
    if threshold is None:
        return None
    return (
        share("threshold", threshold)
        if truth is None
        else min(share("threshold", threshold), FLOOR)
    )


def _check_out(out: Destination, *inputs: Any) -> None:
    if out is not None:
        check_destination(Path(out), *inputs)


def _ids(file: CheckedFile | None) -> list[str]:
    return [name for batch in file.batches() for name in batch.ids] if file else []


def _reaching(pairs: list[Pair], threshold: float) -> list[Pair]:
    return [pair for pair in pairs if pair.score >= min(threshold, _EQUAL)]


def _told(threshold: float, rows: int) -> float:
    why = "below which strangers like these would match about as often as true pairs"
    if rows < FEW_ROWS:
        why = "a guess, as so few rows tell little of how alike strangers are; check the scores"
    warn(f"no --threshold was given; using {threshold:g}, {why}")
    return threshold


def _warn_if_cut(answers: Answers, top: int, threshold: float, content: set[str]) -> None:
    lists = zip(answers.queries, answers.scores or [], strict=True)
    cut = sum(
        len(own) == top and own[-1] >= min(threshold, _EQUAL) and name not in content
        for name, own in lists
    )
    if cut:
        warn(f"{cut:,} rows may have more matches than were asked for; raise --top")
