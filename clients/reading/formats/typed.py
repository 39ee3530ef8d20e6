"""Cells that have types: those of Excel workbooks and of Arrow arrays."""

import datetime
import decimal
import re
import warnings
from collections.abc import Sequence
from itertools import islice
from typing import Any

from slsi.clients.reading.formats.container import Blob
from slsi.clients.reading.formats.layout import find_table
from slsi.clients.reading.names import fold, listing
from slsi.clients.reading.options import DataOptions
from slsi.clients.reading.sources import Row, Table
from slsi.protocol.errors import InputError

_NOTE_ROWS = 30
_NOTE_TITLE = re.compile(r"notes?|read ?me|about|info(rmation)?|meta ?data|legend|sources?|cover")


def read_xlsx(blob: Blob, options: DataOptions, expected: Sequence[str], notes: list[str]) -> Table:
    title = _choose_sheet(blob, options.sheet, notes)
    # Parsing is slow and a sheet has at most a million rows, so it is read once and kept.
    values, formulas = (_sheet(blob, title, computed) for computed in (True, False))
    width = max(map(len, values), default=0)
    grid: list[Row] = []
    for number, (row, source) in enumerate(zip(values, formulas, strict=True), 1):
        if any(a is None and b is not None for a, b in zip(row, source, strict=True)):
            grid.append((number, "has a formula without a saved value (save it from Excel)"))
        elif any(cell is not None for cell in row):
            grid.append((number, [*map(typed_cell, row), *[""] * (width - len(row))]))
    return find_table(blob.name, lambda: iter(grid), options.header, expected, notes, "row")


def _workbook(stream: Any, computed: bool) -> Any:
    import openpyxl

    book = openpyxl.load_workbook(stream, read_only=True, data_only=computed, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # writers misstate them, and rows would be lost
    return book


def _choose_sheet(blob: Blob, wanted: str | None, notes: list[str]) -> str:
    aside: list[str] = []
    with blob.seekable() as stream, warnings.catch_warnings(action="ignore"):
        sheets = _workbook(stream, True).worksheets
        if wanted is not None:
            found = [sheet.title for sheet in sheets if fold(sheet.title) == fold(wanted)]
        else:
            found = [
                sheet.title
                for sheet in sheets
                if sheet.sheet_state == "visible"
                and any(cell is not None for row in sheet.values for cell in row)
            ]
            if not found:
                raise InputError(f"{blob.name} is empty: no visible sheet has a value")
            if len(found) > 1:
                aside = [s.title for s in sheets if s.title in found and _is_notes(s)]
                found = [title for title in found if title not in aside]
    if len(found) != 1:
        titles = listing([sheet.title for sheet in sheets])
        raise InputError(f"{blob.name} has the sheets {titles}; choose one with --sheet")
    choice = f"; {listing(aside)} taken for notes (--sheet changes it)" if aside else ""
    notes.append(f"sheet {found[0]!r}{choice}")
    return str(found[0])


def _is_notes(sheet: Any) -> bool:
    """A few lines of words, or a few short rows under a title such as "Read me"."""
    filled = ([cell for cell in row if cell is not None] for row in sheet.values)
    rows = list(islice(filter(None, filled), _NOTE_ROWS + 1))
    if len(rows) > _NOTE_ROWS:
        return False
    if _NOTE_TITLE.fullmatch(fold(sheet.title)):
        return all(len(row) <= 2 for row in rows)
    return all(len(row) == 1 and isinstance(row[0], str) for row in rows)


def _sheet(blob: Blob, title: str, computed: bool) -> list[list[Any]]:
    rows, size = [], 0
    with blob.seekable() as stream, warnings.catch_warnings(action="ignore"):
        for row in _workbook(stream, computed)[title].iter_rows():
            # A formula whose saved result is the empty string has no value either.
            rows.append(["" if c.value is None and c.data_type == "str" else c.value for c in row])
            size = max(size, len(row))
            blob.bound(len(rows) * (size + 8))
    return rows


def arrow_cells(column: Any) -> list[Any]:
    """Python's times end at microseconds, and Arrow would turn to pandas for finer ones."""
    import pyarrow as pa

    kind, coarse = column.type, _coarse(column.type)
    if kind == coarse or not pa.types.is_timestamp(kind):
        values = (column if kind == coarse else column.cast(coarse, safe=False)).to_pylist()
        return list(map(typed_cell, map(_plain, values) if _holds_decimals(kind) else values))
    counts = column.cast(pa.int64()).to_pylist()
    cells = []
    for count in counts:
        if count is None:
            cells.append("")
            continue
        time = datetime.datetime(1970, 1, 1) + datetime.timedelta(microseconds=count // 1000)
        if kind.tz:
            time = time.replace(tzinfo=datetime.UTC).astimezone(pa.lib.string_to_tzinfo(kind.tz))
        fine = time.isoformat(" ", "microseconds")
        cells.append(
            f"{fine[:26]}{count % 1000:03}{fine[26:]}" if count % 1000 else typed_cell(time)
        )
    return cells


def _holds_decimals(kind: Any) -> bool:
    import pyarrow as pa

    inner = (kind.field(place).type for place in range(kind.num_fields))
    return bool(pa.types.is_decimal(kind)) or any(map(_holds_decimals, inner))


def _plain(value: Any) -> Any:
    """With numbers in the place of decimals, at any depth."""
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    if isinstance(value, dict):
        return {name: _plain(inner) for name, inner in value.items()}
    return typed_cell(value) if isinstance(value, decimal.Decimal) else value


def _coarse(kind: Any) -> Any:
    import pyarrow as pa

    if getattr(kind, "unit", None) == "ns":
        if pa.types.is_timestamp(kind):
            return pa.timestamp("us", kind.tz)
        return pa.duration("us") if pa.types.is_duration(kind) else pa.time64("us")
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_coarse(field.type)) for field in kind])
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        inner = _coarse(kind.value_type)
        return kind if inner == kind.value_type else pa.large_list(inner)
    return kind


def typed_cell(value: Any) -> Any:
    if isinstance(value, float | str | int | dict):
        return value
    if value is None:
        return ""
    if isinstance(value, list):
        return dict(value) if value and isinstance(value[0], tuple) else value  # a Parquet map
    if isinstance(value, decimal.Decimal):
        return int(value) if value == value.to_integral() else float(value)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)
