"""Tables whose records are their columns."""

from collections.abc import Iterator
from typing import Any

from slsi.clients.reading.cells import decimal_marks, is_missing, is_number, numbers, text
from slsi.clients.reading.names import distinct, find, matching, numbered
from slsi.clients.reading.notes import left_out
from slsi.clients.reading.options import DataOptions
from slsi.clients.reading.sources import Row, Table
from slsi.protocol.errors import InputError

IDS = "#column"
_MOST_CELLS = 20_000_000


def transposed(table: Table, options: DataOptions, strict: bool, notes: list[str]) -> Table:
    """With a header, the result's first column is `IDS`: the name that each record had."""
    marks = decimal_marks(table, options.decimal, notes)
    columns: list[list[Any]] = [[] for _ in table.columns]
    parsed: list[list[Any]] = [[] for _ in table.columns]
    for rows in table.blocks():
        for row, reason in rows.bad.items():  # a whole coordinate, so it cannot be skipped
            raise InputError(f"{table.name}, {table.unit} {rows.lines[row]} {reason}; mend it")
        for place, cells in enumerate(rows.columns):
            values, missing, strays = numbers(table, rows, place, marks[place])
            part = values.tolist()
            for row in missing + strays:
                part[row] = cells[row]
            columns[place] += cells
            parsed[place] += part
        if len(columns) * len(columns[0]) > _MOST_CELLS:
            raise InputError(f"{table.name} is too large to transpose; save it one record a row")
    if not columns[0]:
        raise InputError(f"{table.name} is empty: it has no records")
    numeric = {
        place
        for place, cells in enumerate(columns)
        if 2 * sum(map(is_number, cells[:200])) >= sum(not is_missing(c) for c in cells[:200])
    }
    label = _label_column(table, options, columns, numeric)
    chosen = matching(options.columns, table.columns, table.name, strict) or sorted(numeric)
    dropped = {label, *matching(options.exclude, table.columns, table.name, strict)}
    records = [place for place in chosen if place not in dropped]
    if not records:
        raise InputError(f"{table.name} has no column of numbers; name the records with --columns")
    notes.append(f"transposed: {len(records):,} columns are the records")
    others = sorted(set(range(len(columns))) - set(records) - dropped)
    if not options.columns:
        notes += left_out("as not records of numbers", table.columns, others)
    names = numbered(len(columns[0]))
    if label is not None:
        names = distinct(map(text, columns[label]))
        notes.append(f"the column {table.columns[label]!r} names the coordinates")

    def turned() -> Iterator[Row]:
        for place in records:
            yield place, [table.columns[place]] * table.named + parsed[place]

    header = [IDS] * table.named + names
    return Table(table.name, header, turned, named=label is not None, unit="column")


def _label_column(
    table: Table, options: DataOptions, columns: list[list[Any]], numeric: set[int]
) -> int | None:
    if options.id_column is not None:
        return find(options.id_column, table.columns, table.name)
    if table.columns[0] == "#0":
        return 0
    unique = [
        (sum(len(text(cell)) for cell in cells), place)
        for place, cells in enumerate(columns)
        if place not in numeric and len(set(map(text, cells))) == len(cells)
    ]
    return min(unique)[1] if unique else None
