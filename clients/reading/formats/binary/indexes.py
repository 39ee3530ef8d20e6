"""The index of a frame that pandas or Dask stored in Arrow's columns. An index is no feature."""

import ast
import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from slsi.clients.reading.names import distinct, key, listing, matching
from slsi.clients.reading.notes import Caution
from slsi.clients.reading.options import DataOptions
from slsi.clients.reading.sources import Row, Table

_UNNAMED = re.compile(r"__index_level_\d+__|__null_dask_index__")


@dataclass(frozen=True)
class Asked:
    """What the options and the schema say of columns."""

    options: DataOptions
    expected: Sequence[str]

    def names(self, name: str) -> bool:
        options = self.options
        given = [*self.expected, *options.categories, *filter(None, [options.id_column])]
        return key(name) in map(key, given) or self.excludes(name)

    def excludes(self, name: str) -> bool:
        return bool(matching(self.options.exclude, [name], "", strict=False))

    def uses(self, name: str) -> bool:
        """Whether it is named as a part of the record."""
        is_ids = key(name) == key(self.options.id_column or "")
        return self.names(name) and not (is_ids or self.excludes(name))


def header(schema: Any) -> list[str]:
    return distinct("" if name.startswith("__index_level_") else name for name in schema.names)


def index_notes(unused: Sequence[str], used: Sequence[str]) -> list[str]:
    said = (
        ("the index is left out (as the id column it gives ids)", unused),
        ("the index is read as a column", used),
    )
    return [f"{what}: {listing(names)}" for what, names in said if names]


def as_its_frame(
    table: Table, schema: Any, count: Callable[[], int], asked: Asked, notes: list[str]
) -> Table:
    """`table` has the columns of the Arrow `schema`, and `count()` rows.

    A column also answers to the name that it is stored under, which older schemas hold.
    """
    levels, ranges, headings = _described(schema)
    stored = dict(enumerate(table.columns))
    names = {
        place: name if asked.names(name) else headings.get(schema.names[place], name)
        for place, name in stored.items()
        if place not in levels
    }
    if not names:  # a frame that is only an index, such as one of pairs
        return table
    taken = set(map(key, names.values()))
    unused: list[str] = []
    used: list[str] = []
    for place, name in zip(levels, distinct(levels.values()), strict=True):
        if key(name) not in taken and asked.names(name):
            names[place] = name
        elif asked.names(stored[place]):
            names[place] = stored[place]
            if asked.uses(stored[place]):
                notes.append(
                    Caution(
                        f"{stored[place]!r} is a frame's index, and is compared only because the "
                        "schema or an option names it; to leave it out, fit a new schema"
                    )
                )
        elif asked.options.transpose and "string" in str(schema.types[place]):
            names[place] = stored[place]  # it labels the coordinates
        (used if place in names else unused).append(names.get(place, name))
    counted = range(0)
    for name, numbers in ranges:
        # Rows that were filtered, or parted among files, still carry the whole frame's range.
        if key(name) not in taken and asked.names(name) and len(numbers) == count():
            names[len(stored)], counted = name, numbers
            used.append(name)
        elif (name, numbers.start, numbers.step) != ("index", 0, 1):
            unused.append(name)
    notes += index_notes(unused, used)
    if names == stored:
        return table
    places = sorted(names)

    def rows() -> Iterator[Row]:
        for row, cells in table.rows():
            whole = [*cells, counted[row]] if counted else cells
            yield row, [whole[place] for place in places]

    return replace(table, columns=distinct(names[place] for place in places), rows=rows)


def _described(schema: Any) -> tuple[dict[int, str], list[tuple[str, range]], dict[str, str]]:
    """The index's levels by place, the range that stands for one, and headings of several rows."""
    facts = json.loads((schema.metadata or {}).get(b"pandas", b"{}"))
    index = facts.get("index_columns", [])
    labels = {column.get("field_name"): column.get("name") for column in facts.get("columns", [])}
    fields = {level for level in index if isinstance(level, str)}
    levels = {
        place: _level_name(labels.get(name, name))
        for place, name in enumerate(schema.names)
        if name in fields or _UNNAMED.fullmatch(name)
    }
    ranges = [
        (_level_name(level["name"]), range(level["start"], level["stop"], level["step"]))
        for level in index[:1]
        if isinstance(level, dict) and level.get("kind") == "range"
    ]
    headings = {}
    if len(facts.get("column_indexes", [])) > 1:
        for name in schema.names:
            with suppress(ValueError, SyntaxError):
                if isinstance(parts := ast.literal_eval(name[:1000]), tuple):
                    headings[name] = " ".join(map(str, parts))
    return levels, ranges, headings


def _level_name(label: Any) -> str:
    return "index" if label is None or _UNNAMED.fullmatch(str(label)) else str(label)
