"""Known matches, and how a result compares with them at each threshold."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import combinations
from os import PathLike
from pathlib import Path
from typing import Any

from slsi.clients.reading import DataOptions
from slsi.clients.reading.cells import is_missing, text
from slsi.clients.reading.formats.detecting import open_source
from slsi.clients.reading.formats.frames import cell, cells, frame_columns
from slsi.clients.reading.sources import Table
from slsi.protocol.errors import InputError
from slsi.scripts.common.watching import warn
from slsi.scripts.jobs.linkage.plain.matching import groups

Links = set[tuple[str, str]]

_GROUP_HEADING = re.compile("group|cluster|label|entity", re.IGNORECASE)


def links_between(truth: Any, a: Sequence[str], b: Sequence[str]) -> Links:
    """From rows of an id in A and an id in B."""
    rows, in_a, in_b = _rows(truth), set(a), set(b)
    links = {(x, y) for x, y in rows if x in in_a and y in in_b}
    turned = {(y, x) for x, y in rows if y in in_a and x in in_b}
    if len(turned) > 2 * len(links):
        warn("the truth seems to have B's ids first, and was read so")
        rows, links = [(y, x) for x, y in rows], turned
    _check_known(rows, [row in links for row in rows])
    return links


def links_within(truth: Any, ids: list[str]) -> Links:
    """From rows of two ids, which chain; or of an id and the name of its group."""
    rows, known = _rows(truth), set(ids)
    paired = _are_pairs(rows, known)
    fit = [x in known and (y in known or not paired) for x, y in rows]
    _check_known(rows, fit)
    rows = [row for row, good in zip(rows, fit, strict=True) if good]
    if not paired:
        first: dict[str, str] = {}
        rows = [(x, first.setdefault(name, x)) for x, name in rows if not is_missing(name)]
    return {link for group in groups(rows, ids) for link in combinations(group, 2)}


def _are_pairs(rows: list[tuple[str, str]], known: set[str]) -> bool:
    """Where ids are numbers, a group's number can look like one."""
    headings = [y for x, y in rows[:1] if x not in known and not _GROUP_HEADING.search(x)]
    seconds = [y for x, y in rows if x in known]
    if any(map(_GROUP_HEADING.search, headings)) or known.isdisjoint(seconds):
        return False
    if not all(y.isdecimal() for y in known.intersection(seconds)):
        return True
    each_once = sorted(x for x, _ in rows if x in known) == sorted(known)
    repeats = len(set(seconds)) < len(seconds)
    paired = not (each_once and repeats) and 2 * sum(y in known for y in seconds) > len(seconds)
    if not paired:
        warn("the truth's second column was read as numbers of groups, and not as ids")
    elif repeats:
        warn("the truth was read as pairs of ids; if it numbers groups, head that column 'group'")
    return paired


def measured(pairs: Iterable[tuple[str, str]], links: Links) -> dict[str, Any]:
    found = [pair in links for pair in pairs]
    right = sum(found)
    return {
        "found": len(found),
        "precision": right / len(found) if found else None,
        "recall": right / len(links) if links else None,
        "f1": 2 * right / (len(found) + len(links)) if found or links else None,
    }


def by_threshold(
    at: Callable[[float], list[tuple[str, str]]], links: Links, least: float, used: float
) -> dict[str, Any]:
    """The JSON keys of a comparison with the truth."""
    steps = sorted({used, *(n / 20 for n in range(21) if n / 20 >= least)})
    curve = [{"threshold": step, **measured(at(step), links)} for step in steps]
    own = measured(at(used), links)
    return {name: own[name] for name in ("precision", "recall", "f1")} | {"by_threshold": curve}


def _rows(truth: Any) -> list[tuple[str, str]]:
    if isinstance(truth, str | PathLike):
        source = open_source(Path(truth), DataOptions(header=False), [], [])
        if isinstance(source, Table):
            rows = [row for _, row in source.rows()]
        else:
            rows = [row for block in source.blocks() for row in block.tolist()]
    elif (columns := frame_columns(truth)) is not None:
        rows = [[name for name, _ in columns]] * any(not name.isdecimal() for name, _ in columns)
        rows += map(list, zip(*(cells(column) for _, column in columns), strict=True))
    elif isinstance(truth, Iterable):
        rows = list(map(cell, truth.items() if isinstance(truth, Mapping) else truth))
    else:
        raise InputError(f"the truth is a file, a frame or a list of pairs, not {truth!r:.40}")
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) < 2:
            raise InputError(f"row {number} of the truth does not have two ids; give two columns")
    if rows and min(map(len, rows)) > 2 and rows[0][0] in ("", "Unnamed: 0"):  # a frame's index
        rows = [row[1:] for row in rows]
    if any(len(row) > 2 for row in rows):
        warn("only the first two columns of the truth are read, and each of its rows is a match")
    return [(text(row[0]), text(row[1])) for row in rows]


def _check_known(rows: list[tuple[str, str]], fit: list[bool]) -> None:
    if not any(fit):
        raise InputError(
            "the truth names no row of the data; its first two columns hold ids, which are those "
            "of --id-column, or else row numbers from 0"
        )
    if unknown := [row for row, good in zip(rows[1:], fit[1:], strict=True) if not good]:
        warn(
            f"{len(unknown):,} rows of the truth name ids that the data lacks, such as "
            f"{unknown[0]!r:.80}; they are not counted"
        )
