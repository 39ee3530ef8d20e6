"""Cells that would mislead: placeholders, swapped cells, and the lone cell of an empty row.

Each side judges by its own file.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from slsi.clients.tables.fields.columns import GAP, Column

_SUSPECTS = 4
"""A column's commonest values. The next shows how common a real value can be."""
_OUTLIER = 4
_SENTINEL_DATES = {"18991230", "18991231", "19000101", "17530101", "10101", "99991231", "99990101"}
_KEYED_IN = re.compile(r"(\d)\1{6,}|0?1234567(?:8|89|890)?")
_IDENTIFIER_DIGITS = 7
_SWAPPED_ODDS = 16


def screen(columns: Sequence[Column]) -> tuple[list[Column], list[str]]:
    """The columns with such cells as gaps, or put right, and cautions that say so."""
    kept, named = [], []
    for field, column in enumerate(columns):
        found = [] if column.exact else _placeholders(column, columns)
        if found:
            named.append(f"{', '.join(repr(column.typed[v]) for v in found)} in field {field + 1}")
            column = replace(column, rows=np.where(np.isin(column.rows, found), GAP, column.rows))
        kept.append(column)
    cautions = [f"taken for placeholders, and so for gaps: {'; '.join(named)}"] if named else []
    for field in range(1, len(kept)):
        left, right = kept[field - 1 : field + 1]
        if len(rows := _swapped(left, right)):
            kept[field - 1 : field + 1] = left.taking(rows, right), right.taking(rows, left)
            cautions.append(
                f"field {field} and field {field + 1} look swapped in {len(rows):,} of "
                f"{len(left.rows):,} rows, and were compared the other way round"
            )
    if sum(column.present.any() for column in kept) < 3:
        return kept, cautions
    lone = sum(column.present for column in kept) == 1
    for field, column in enumerate(kept):
        own = [v for v in np.unique(column.rows[lone]).tolist() if not _identifies(column, v)]
        kept[field] = replace(
            column, rows=np.where(lone & np.isin(column.rows, own), GAP, column.rows)
        )
    return kept, cautions


def _swapped(left: Column, right: Column) -> NDArray[np.intp]:
    """The rows whose two words are each far commoner in the other's column, as names may be."""
    if any(c.exact or c.is_numeric for c in (left, right)):
        return np.empty(0, np.intp)
    odds = np.ones(len(left.rows))
    for own, other in ((left, right), (right, left)):
        here, there = (np.bincount(c.rows, minlength=len(c.values)) for c in (own, other))
        wholes, order = other.sketches.probes[0], np.argsort(other.sketches.probes[0])
        at = order[np.searchsorted(wholes[order], own.sketches.probes[0]) % len(order)]
        there = there[at] * (wholes[at] == own.sketches.probes[0])
        odds *= ((there + 1) / here.clip(1))[own.rows]
    return np.flatnonzero((odds > _SWAPPED_ODDS) & left.present & right.present)


def _identifies(column: Column, value: int) -> bool:
    """Whether it is like a telephone number or an e-mail address, which may match alone."""
    is_number = column.kind == "text" and column.sketches.digits[value] >= _IDENTIFIER_DIGITS
    return bool(is_number) or "@" in column.typed[value]


def _placeholders(column: Column, columns: Sequence[Column]) -> list[int]:
    """Values that nobody has, and those that many strangers share where sharing is rare."""
    counts = np.bincount(column.rows, minlength=len(column.values))
    counts[GAP] = 0
    commonest = np.argsort(-counts, kind="stable")
    rest = counts[commonest[_SUSPECTS:]]
    is_personal = 5 * np.sum(rest == 1) >= 3 * rest.sum()
    found = []
    for value in commonest[: min(_SUSPECTS, len(counts) - 1)].tolist():
        digits = re.sub(r"\D", "", column.typed[value])
        is_number = column.sketches.digits[value] == column.sketches.sizes[value]
        keyed_in = is_number and _KEYED_IN.fullmatch(digits) and counts[value] > 1
        stands_out = len(rest) >= 16 and _OUTLIER * rest[0] < counts[value] <= 2 * rest.sum()
        suspect = (stands_out and (is_personal or len(digits) >= 6)) or (
            column.values[value] in _SENTINEL_DATES
            and len(digits) > 5
            and counts[value] > rest[:1].sum()
        )
        if keyed_in or (suspect and _are_strangers(column, value, columns)):
            found.append(value)
    return found


def _are_strangers(column: Column, value: int, columns: Sequence[Column]) -> bool:
    """Whether the rows that hold it differ in a third of the other fields, as copies do not."""
    rows = np.flatnonzero(column.rows == value)[:200]
    others = [other.rows[rows] for other in columns if other is not column]
    varied = sum(len(np.unique(own[own != GAP])) > max(1, len(rows) / 2) for own in others)
    return len(rows) == 1 or 3 * varied >= max(1, len(others))
