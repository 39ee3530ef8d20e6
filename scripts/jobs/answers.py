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
        header = ["query", "rank", "id", "score"][: 3 + ("scores" in keys)]
        write_csv(out, header, (row[: len(header)] for row in _rows(keys)))
    sizes, notes = [len(names) for names in answers.results], []
    if sizes and not any(sizes):
        warn(f"no query found a neighbour: {_only_caps(parameters, threshold)}")
    elif empty := sizes.count(0):
        notes.append(f"No neighbour for {_of(empty, sizes)}: {_only_caps(parameters, threshold)}.")
    if top > 1 and (full := sizes.count(top)):
        notes.append(f"The list is full for {_of(full, sizes)}; a larger --top may show more.")
    return {**keys, "_notes": notes}


def _as_json(answers: Answers) -> dict[str, Any]:
    keys: dict[str, Any] = {"queries": answers.queries, "results": answers.results}
    if answers.scores is not None:  # JSON has no infinity, which is a stranger's L2 distance
        keys["scores"] = [
            [score if math.isfinite(score) else None for score in scores]
            for scores in answers.scores
        ]
    return keys


def _rows(keys: dict[str, Any]) -> Iterator[tuple[object, ...]]:
    """One for each result, and one with empty cells for a query that has none."""
    for place, (query, names) in enumerate(zip(keys["queries"], keys["results"], strict=True)):
        if not names:
            yield query, None, None, None
        scores = keys["scores"][place] if "scores" in keys else [None] * len(names)
        for rank, (name, score) in enumerate(zip(names, scores, strict=True), 1):
            yield query, rank, name, score


def _only_caps(parameters: Parameters, threshold: float) -> str:
    if parameters.family.measure.is_distance:
        bound, cure = "lies within --radius", "a larger radius"
    else:
        bound, cure = "reaches --threshold", "a lower threshold"
    return f"--top only caps what {bound} {threshold:g}, and a cluster made with {cure} finds more"


def _of(count: int, sizes: list[int]) -> str:
    return f"{count:,} of {len(sizes):,} {'query' if len(sizes) == 1 else 'queries'}"
