"""What a cell means: nothing, a number in some country's spelling, or words."""

import functools
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from slsi.clients.reading.dates import day_first, days, is_date
from slsi.clients.reading.names import fold
from slsi.clients.reading.sources import Rows, Table
from slsi.protocol.errors import InputError
from slsi.protocol.primitives.arrays import Floats

Mark: TypeAlias = Literal[".", ",", "likely .", "unknown"]
"""A column's decimal mark. The last two refuse 1,234, and the last also 1.234."""

_MISSING = {"", "na", "n/a", "n.a.", "nan", "null", "#n/a", "<na>", "\\n", "?", "-", "--", "."}
_MISSING |= {"\u2013", "\u2014"}
_DRESSED = re.compile(r"([+-]?)[$€£¥]? ?([+-]?)(.*?) ?([$€£¥%]?)")
# Thai, Lao, Tibetan, Burmese, Khmer, kana and Chinese characters.
_UNSPACED = re.compile("[\u0e00-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff]")
_SPELLINGS = [
    re.compile(
        rf"(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?!,))"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
]


def text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, list):
        return ";".join(map(text, cell))
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def is_missing(cell: Any) -> bool:
    return fold(text(cell)) in _MISSING


def is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and not cell.strip()


def is_number(cell: Any) -> bool:
    return readings(cell) != (None, None)


def is_prose(cells: tuple[Any, ...]) -> bool:
    filled = [c for c in cells if isinstance(c, str) and not (is_missing(c) or is_date(c))]
    wordy = sum(
        len(cell.split()) >= 3 and 3 * cell.count(";") < len(cell.split()) for cell in filled
    )
    return 2 * wordy > len(filled) and 2 * len(set(filled)) > len(filled)


def is_unspaced_prose(cells: Sequence[Any]) -> bool:
    """Sentences in a script that puts no spaces between words. Names are shorter."""
    filled = [cell for cell in cells if isinstance(cell, str) and not is_missing(cell)]
    wordy = sum(len(_UNSPACED.findall(cell)) >= 7 for cell in filled)
    return 2 * wordy > len(filled) and 2 * len(set(filled)) > len(filled)


def is_mostly_numbers(cells: Sequence[Any]) -> bool:
    """Whether most of the cells have more digits than letters."""
    lines = [text(cell)[:2000] for cell in cells if not is_missing(cell)]
    numeric = sum(sum(map(str.isdigit, line)) > sum(map(str.isalpha, line)) for line in lines)
    return 2 * numeric > len(lines)


def readings(cell: Any) -> tuple[float | None, float | None]:
    """The cell's value if the decimal mark is a point, and if it is a comma."""
    if isinstance(cell, float):
        return cell, cell
    return _readings(text(cell)) if isinstance(cell, str | int) else (None, None)


@functools.lru_cache(1 << 16)
def _readings(cell: str) -> tuple[float | None, float | None]:
    if len(cell) > 400:
        return None, None
    cell = fold(cell).replace("\u2212", "-")
    if cell.lstrip("+-") in ("nan", "inf", "infinity") and cell[1] not in "+-":
        return float(cell), float(cell)
    if cell.startswith("(") and cell.endswith(")"):  # accountants' negative
        cell = f"-{cell[1:-1]}"
    parts = _DRESSED.fullmatch(cell)
    if parts is None or (parts[1] and parts[2]):
        return None, None
    scale = (-1 if "-" in parts[1] + parts[2] else 1) * (100 if parts[4] == "%" else 1)
    point, comma = (
        float(re.sub(rf"[^\de+{mark}-]", "", parts[3]).replace(",", ".")) / scale
        if spelling.fullmatch(parts[3])
        else None
        for mark, spelling in zip(".,", _SPELLINGS, strict=True)
    )
    return point, comma


def decimal_marks(table: Table, given: Mark | None, notes: list[str]) -> list[Mark]:
    """A column's own spelling decides; failing that, the other columns', if they agree."""
    if given:
        return [given] * len(table.columns)
    own = [_evidence(cells) for cells in table.sample.columns]
    seen = {mark for mark in own if mark}
    if "," in seen:
        notes.append("numbers have decimal commas")
    fallback: Mark = "unknown" if seen or table.semicolons else "likely ."
    return [mark or (next(iter(seen)) if len(seen) == 1 else fallback) for mark in own]


def _evidence(cells: Sequence[Any]) -> Mark | None:
    points = commas = words = 0
    for cell in cells:
        if isinstance(cell, str) and not cell.isdigit() and not is_missing(cell):
            point, comma = readings(cell)
            points += comma is None and point is not None
            commas += point is None and comma is not None
            words += point is None and comma is None
            if points + commas + words >= 50:
                break
    return None if points == commas or words > points + commas else "." if points > commas else ","


def numbers(
    table: Table, rows: Rows, place: int, mark: Mark
) -> tuple[Floats, list[int], list[int]]:
    """A column's values, the rows that say they have none, and the rows that hold something else.

    Both of those are NaN among the values.
    """
    cells = rows.columns[place]
    if mark in (".", "likely .") and not _has_underscore(cells):
        try:
            return np.fromiter(map(float, cells), np.float64, len(cells)), [], []
        except (ValueError, TypeError, OverflowError):
            pass
    values = []
    missing: list[int] = []
    strays: list[int] = []
    for row, cell in enumerate(cells):
        point, comma = (None, None) if cell == "" else readings(cell)
        value = comma if mark == "," or (point is None and mark != ".") else point
        if mark not in ".," and point is not None and comma is not None:
            doubt = mark == "unknown" or "," in text(cell)
            if doubt and point != comma and not math.isnan(point):
                raise InputError(
                    f"{table.name}, {table.unit} {rows.lines[row]}: {cell!r} in the column "
                    f"{table.columns[place]!r} may be {point:g} or {comma:g}; say which is the "
                    "decimal mark with --decimal . or --decimal ,"
                )
        if value is None and is_date(cell):
            value = _date(table, rows.lines[row], place, cell)
        if value is None:
            absent = cell == "" or is_missing(cell) or text(cell).lower() == "none"
            (missing if absent else strays).append(row)
        values.append(math.nan if value is None else value)
    return np.array(values, np.float64), missing, strays


def _date(table: Table, line: int, place: int, cell: str) -> float | None:
    readings = days(cell)
    if readings[0] == readings[1]:
        return readings[0]
    if place not in table.day_first:
        table.day_first[place] = day_first(c for b in table.blocks() for c in b.columns[place])
    order = table.day_first[place]
    if order is None:
        raise InputError(
            f"{table.name}, {table.unit} {line}: the dates in the column {table.columns[place]!r}, "
            f"such as {cell!r}, may have the day or the month first; write them like 2024-01-31, "
            "or --exclude the column"
        )
    return readings[order]


def _has_underscore(cells: Iterable[Any]) -> bool:
    """Python would read 1_2 as twelve."""
    try:
        return "_" in "".join(cells)
    except TypeError:
        return any(isinstance(cell, str) and "_" in cell for cell in cells)


def labels(cell: Any, split: bool, tidy: bool) -> list[str]:
    """The categories that a cell names: at most one, unless it is `split` at semicolons.

    If `tidy`, quotes around a name and a stop or comma after it do not count. Signs do: A+, A-.
    """
    return _labels(text(cell), split, tidy)


@functools.lru_cache(1 << 12)
def _labels(cell: str, split: bool, tidy: bool) -> list[str]:
    parts = (fold(part) for part in (cell.split(";") if split else [cell]))
    names = (part for part in parts if part not in _MISSING)
    return sorted({_plain(_bare(name) if tidy else name) for name in names})


def _bare(label: str) -> str:
    name = label.rstrip(".,\u3002 ")
    quoted = len(name) > 2 and name[0] == name[-1] and name[0] in "'\""
    return (name[1:-1] if quoted else name) or label


def _plain(label: str) -> str:
    # A column of codes with a gap in it is often exported as 1.0, 2.0.
    whole = re.fullmatch(r"(-?\d+)[.,]0{1,2}", label)
    return whole[1] if whole else label
