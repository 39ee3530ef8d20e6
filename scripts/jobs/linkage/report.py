"""A linkage as its caller gets it: JSON keys, a CSV file, and a word about its doubts."""

from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from slsi.protocol.tables.slots import RowNumbers
from slsi.scripts.common.tables import write_csv
from slsi.scripts.common.watching import remark, warn
from slsi.scripts.jobs.linkage.outcome import Decision, Linkage, Scored, members

_MOST_DOUBTFUL = 1000
_NEXT_TO_NOTHING = 0.02
"""Of the shortest file's rows."""


def result_keys(linkage: Linkage) -> dict[str, Any]:
    pairs, groups = linkage.decision
    keys: dict[str, Any] = {"pairs": _listed(linkage, pairs)}
    if groups is not None:
        names = _names(linkage)
        keys["groups"] = [[names[row] for row in group] for group in members(groups)]
    elif len(linkage.files) > 2:
        keys["owners"] = _owners(linkage, pairs)
    doubtful = _listed(linkage, linkage.doubtful.take(slice(_MOST_DOUBTFUL)))
    return keys | {"doubtful": doubtful, "threshold": linkage.threshold, "model": linkage.model}


def write_result(linkage: Linkage, path: Path) -> None:
    pairs, groups = linkage.decision
    if groups is not None:
        header = ["file"] * (len(linkage.files) > 1) + ["id", "group", "size", "score"]
        write_csv(path, header, _group_lines(linkage, pairs, groups))
    elif len(linkage.files) > 2:
        lines = zip(_listed(linkage, pairs), _owners(linkage, pairs), strict=True)
        write_csv(path, ["a", "b", "score", "owner"], ([*pair, owner] for pair, owner in lines))
    else:
        write_csv(path, ["a", "b", "score"], _listed(linkage, pairs))


def tell_of_doubts(linkage: Linkage, shortest: int) -> None:
    pairs, doubtful = linkage.decision.pairs.size, linkage.doubtful
    if doubtful.size:
        a, b, score = _listed(linkage, doubtful.take(slice(1)))[0]
        (warn if 5 * doubtful.size > pairs else remark)(
            f"doubtful pairs, left out just under the threshold: {doubtful.size:,}, such as "
            f"{a!r:.40} and {b!r:.40} at {score:g}; --json and --review list them"
        )
    if not pairs or (len(linkage.files) > 1 and pairs < _NEXT_TO_NOTHING * shortest):
        found = f"only {pairs:,} pair{'s' * (pairs > 1)}" if pairs else "no pair"
        cures = " or the other --model" * all(file.columns for file in linkage.files)
        warn(
            f"found {found} among {shortest:,} row{'s' * (shortest > 1)}; if you expected more, "
            f"check the columns that were compared, or try a lower --threshold{cures}"
        )


def id_pairs(linkage: Linkage, decision: Decision, whole_groups: bool) -> list[tuple[str, str]]:
    """With `whole_groups`, every two rows of a group, whether or not they met."""
    ids, (pairs, groups) = linkage.ids, decision
    if groups is not None and whole_groups:
        return [(ids[a], ids[b]) for own in members(groups) for a, b in combinations(own, 2)]
    return [(ids[a], ids[b]) for a, b in zip(pairs.a.tolist(), pairs.b.tolist(), strict=True)]


def values_of(linkage: Linkage, scores: RowNumbers) -> list[float | None]:
    if linkage.value is None:
        return [None] * len(scores)
    return list(linkage.value(scores).round(4).tolist())


def _names(linkage: Linkage) -> list[Any]:
    """Each row's id; where several files form groups, with its file's number before it."""
    if linkage.decision.groups is None or len(linkage.files) == 1:
        return linkage.ids
    return [[number, name] for number, file in enumerate(linkage.files) for name in file.ids]


def _listed(linkage: Linkage, pairs: Scored) -> list[list[Any]]:
    names = _names(linkage)
    triples = zip(pairs.a.tolist(), pairs.b.tolist(), values_of(linkage, pairs.scores), strict=True)
    return [[names[a], names[b], value] for a, b, value in triples]


def _owners(linkage: Linkage, pairs: Scored) -> list[str]:
    return [linkage.files[linkage.file_of(row)].name for row in pairs.a.tolist()]


def _group_lines(linkage: Linkage, pairs: Scored, groups: RowNumbers) -> Iterator[list[Any]]:
    """A row's score is its best with another of its group."""
    best = pairs.best_of_each(len(groups))
    names, sizes = _names(linkage), np.bincount(groups)[groups].tolist()
    scored, values = (best >= linkage.least).tolist(), values_of(linkage, best)
    numbers = np.unique(groups, return_inverse=True)[1].tolist()
    for row, group in enumerate(groups.tolist()):
        own = [names[row], names[group]] if len(linkage.files) == 1 else [*names[row], numbers[row]]
        yield [*own, sizes[row], values[row] if scored[row] else None]
