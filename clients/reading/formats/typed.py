"""Formats whose cells have types: Excel workbooks and Parquet."""

import datetime
import decimal
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from slsi.clients.reading.formats.container import Blob
from slsi.clients.reading.formats.layout import find_table
from slsi.clients.reading.names import distinct, fold, listing
from slsi.clients.reading.options import DataOptions
from slsi.clients.reading.sources import Row, Table
from slsi.protocol.errors import InputError

_ROWS = 512


def read_xlsx(blob: Blob, options: DataOptions, expected: Sequence[str], notes: list[str]) -> Table:
    title = _choose_sheet(blob, options.sheet)
    notes.append(f"sheet {title!r}")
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


def _choose_sheet(blob: Blob, wanted: str | None) -> str:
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
    if len(found) != 1:
        titles = listing([sheet.title for sheet in sheets])
        raise InputError(f"{blob.name} has the sheets {titles}; choose one with --sheet")
    return str(found[0])


def _sheet(blob: Blob, title: str, computed: bool) -> list[list[Any]]:
    rows, size = [], 0
    with blob.seekable() as stream, warnings.catch_warnings(action="ignore"):
        for row in _workbook(stream, computed)[title].iter_rows():
            # A formula whose saved result is the empty string has no value either.
            rows.append(["" if c.value is None and c.data_type == "str" else c.value for c in row])
            size = max(size, len(row))
            blob.bound(len(rows) * (size + 8))
    return rows


def read_parquet(blob: Blob, notes: list[str]) -> Table:
    from pyarrow import parquet

    with blob.seekable() as stream:
        file = parquet.ParquetFile(stream)
        names, facts = file.schema_arrow.names, file.metadata
        blob.bound(sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups)))
        step = _rows_at_once(blob, facts)
    if not names:
        raise InputError(f"{blob.name} is empty: it has no columns")
    notes.append("Parquet")

    def rows() -> Iterator[Row]:
        with blob.seekable() as stream:
            file = parquet.ParquetFile(stream, buffer_size=1 << 16, pre_buffer=False)
            done = held = 0
            for batch in file.iter_batches(step, use_threads=False):
                held = batch.nbytes + (held if done % _ROWS >= step else 0)
                blob.hold(held, f"{_ROWS} rows")
                for cells in zip(*(column.to_pylist() for column in batch.columns), strict=True):
                    yield done, list(map(typed_cell, cells))
                    done += 1

    header = ("" if name.startswith("__index_level_") else name for name in names)
    return Table(blob.name, distinct(header), rows, unit="row")


def _rows_at_once(blob: Blob, facts: Any) -> int:
    """Parquet stores a repeated value once, so its rows may be far larger than its pages."""
    largest = 1
    for group in map(facts.row_group, range(facts.num_row_groups)):
        chunks = list(map(group.column, range(group.num_columns)))
        values = sum(chunk.num_values for chunk in chunks)
        blob.hold(values * _ROWS // max(_ROWS, group.num_rows), f"{_ROWS} rows")
        texts = (c.total_uncompressed_size for c in chunks if c.physical_type == "BYTE_ARRAY")
        largest = max(largest, sum(texts))
    return min(_ROWS, max(16, blob.limit // (4 * largest)))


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
