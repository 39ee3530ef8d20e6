"""A search's answers as its caller gets them: JSON keys, a CSV file, and what bounded them."""

import math
from collections.abc import Iterator
from typing import Any

from slsi.protocol.parameters import Parameters
from slsi.scripts.common.files import Answers
from slsi.scripts.common.tables import Destination, write_csv
from slsi.scripts.common.watching import warn


def deliver(
    answers: Answers, parameters: Parameters, threshold: float, top: int, out: Destination | None
) -> dict[str, Any]:
    """The keys of the job's result. `_notes` are for under its table: too common to warn of."""
    keys = _as_json(answers)
    if out is not None:
        several = len({owner for own in answers.owners or () for owner in own}) > 1
        columns: dict[str, Any] = {"id": answers.results, "score": keys.get("scores")}
        columns["owner"] = answers.owners if several else None
        given = {name: lists for name, lists in columns.items() if lists is not None}
        write_csv(out, ["query", "rank", *given], _rows(answers.queries, list(given.values())))
    sizes, notes = [len(names) for names in answers.results], []
    if answers.predicted_recall is not None:
        notes.append(recall_note(answers.predicted_recall))
    if sizes and not any(sizes):
        warn(f"no query found a neighbour: {_only_caps(parameters, threshold)}")
    elif empty := sizes.count(0):
        notes.append(f"No neighbour for {_of(empty, sizes)}: {_only_caps(parameters, threshold)}.")
    if top > 1 and (full := sizes.count(top)):
        notes.append(f"The list is full for {_of(full, sizes)}; a larger --top may show more.")
    return {**keys, "_notes": notes}


def recall_note(recall: float) -> str:
    return f"Forecast of recall: {recall:.3f}."


def _as_json(answers: Answers) -> dict[str, Any]:
    keys: dict[str, Any] = {"queries": answers.queries, "results": answers.results}
    if answers.scores is not None:  # JSON has no infinity, which is a stranger's L2 distance
        keys["scores"] = [
            [score if math.isfinite(score) else None for score in scores]
            for scores in answers.scores
        ]
    if answers.owners is not None:
        keys |= {"owners": answers.owners, "predicted_recall": answers.predicted_recall}
    return keys


def _rows(queries: list[str], columns: list[Any]) -> Iterator[tuple[object, ...]]:
    """One for each result, and one with empty cells for a query that has none."""
    for query, *lists in zip(queries, *columns, strict=True):
        if not lists[0]:
            yield query, None, *[None] * len(lists)
        for rank, cells in enumerate(zip(*lists, strict=True), 1):
            yield query, rank, *cells


def _only_caps(parameters: Parameters, threshold: float) -> str:
    if parameters.family.measure.is_distance:
        bound, cure = "lies within --radius", "a larger radius"
    else:
        bound, cure = "reaches --threshold", "a lower threshold"
    return f"--top only caps what {bound} {threshold:g}, and a cluster made with {cure} finds more"


def _of(count: int, sizes: list[int]) -> str:
    return f"{count:,} of {len(sizes):,} {'query' if len(sizes) == 1 else 'queries'}"
