"""Objects inside the cells of a table, spread into columns such as `doc.embedding`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from slsi.clients.reading.names import distinct, key, listing
from slsi.clients.reading.sources import Row, Table
from slsi.protocol.errors import InputError

_DEPTH = 8
_MOST_FIELDS = 4096


def unnested(table: Table, expected: Sequence[str], notes: list[str]) -> Table:
    """A column that is `expected` by its own name stays whole."""
    wanted = set(map(key, expected))
    for _ in range(_DEPTH if table.record is None else 0):
        places = [p for p in range(len(table.columns)) if _is_nested(table, p, wanted)]
        if not places:
            break
        names = listing([table.columns[place] for place in places])
        notes.append(f"the fields of {names} are columns, named with a dot")
        table = _spread(table, _fields(table, places))
    return table


def _is_nested(table: Table, place: int, wanted: set[str]) -> bool:
    """An object of numbers alone is a record: items and their weights."""
    name = key(table.columns[place])
    objects = [cell for cell in table.sample.columns[place] if isinstance(cell, dict) and cell]
    if not objects or name in wanted:
        return False
    mixed = sum(any(isinstance(v, str | list | dict) for v in cell.values()) for cell in objects)
    return 2 * mixed > len(objects) or any(other.startswith(f"{name}.") for other in wanted)


def _fields(table: Table, places: list[int]) -> dict[int, dict[Any, None]]:
    fields: dict[int, dict[Any, None]] = {place: {} for place in places}
    for rows in table.blocks():
        for place, found in fields.items():
            for cell in rows.columns[place]:
                if isinstance(cell, dict):
                    found.update(dict.fromkeys(cell))
            if len(found) > _MOST_FIELDS:
                raise InputError(
                    f"{table.name} has more than {_MOST_FIELDS:,} different fields in "
                    f"{table.columns[place]!r}; leave it out with --exclude"
                )
    return fields


def _spread(table: Table, fields: dict[int, dict[Any, None]]) -> Table:
    def spread(cells: list[Any]) -> list[Any] | str:
        row = []
        for place, cell in enumerate(cells):
            if place not in fields:
                row.append(cell)
            elif isinstance(cell, dict) or cell == "":
                values = map((cell or {}).get, fields[place])
                row += ["" if value is None else value for value in values]
            else:
                return f"has no object in {table.columns[place]!r}"
        return row

    def rows() -> Iterator[Row]:
        for line, cells in table.rows():
            yield line, cells if isinstance(cells, str) else spread(cells)

    names = []
    for place, name in enumerate(table.columns):
        names += [f"{name}.{field}" for field in fields[place]] if place in fields else [name]
    return replace(table, columns=distinct(names), rows=rows, day_first={})
