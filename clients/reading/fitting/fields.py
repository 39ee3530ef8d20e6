"""Whole rows as records, for linkage: which columns, and their cells as vectors or sets.

Nothing is fitted, so the schema publishes only the columns' names and weights. All of a row's
fields go into one bag, so a gap costs only its own part, and swapped fields cost nothing.
"""

from typing import Any

import numpy as np

from slsi.clients.reading.cells import text
from slsi.clients.reading.dates import day_first
from slsi.clients.reading.fitting.features import is_row_label
from slsi.clients.reading.fitting.grams import DIM, has_open_date, pieces, signed_places, tidy_date
from slsi.clients.reading.names import find, key, listing, matching
from slsi.clients.reading.options import DataOptions
from slsi.clients.reading.schema import Schema, TextField
from slsi.clients.reading.sources import Rows, Source, Table
from slsi.protocol.errors import InputError

_HEAVIEST = 100


def fit_fields(source: Source, options: DataOptions, ids: int | None, notes: list[str]) -> Schema:
    table = as_table(source)
    for name in ("text_column", "categories", "standardize", "read_as", "shingle", "shingle_size"):
        if getattr(options, name):
            raise InputError(
                f"rows are compared field by field, as text, so --{name.replace('_', '-')} does "
                "not apply; choose the fields with --columns"
            )
    places = _chosen(table, options, ids, notes)
    weights = _weights(table, places, options.weights)
    fields = tuple(TextField(name=table.columns[p], weight=weights.get(p, 1)) for p in places)
    notes.append(f"rows are compared by the text in {listing([f.name for f in fields], 16)}")
    return Schema(dim=DIM, fields=fields, named=table.named, width=len(table.columns))


def as_table(source: Source) -> Table:
    if not isinstance(source, Table):
        raise InputError(
            f"{source.name} is a matrix of numbers, with no fields of text; `slsi search` "
            "compares such rows"
        )
    return source


def find_fields(
    table: Table, schema: Schema, options: DataOptions, ids: int | None, notes: list[str]
) -> dict[int, float]:
    """This file's columns for the schema's fields, each with its weight. Names may differ."""
    weights = {key(field.name): field.weight for field in schema.fields}
    by_name = {key(name): place for place, name in enumerate(table.columns) if place != ids}
    if (
        options.weights
        and {
            key(table.columns[place]): weight
            for place, weight in _weights(table, list(by_name.values()), options.weights).items()
        }.items()
        - weights.items()
    ):
        raise InputError("--weights were settled when the schema was fitted; drop them")
    if not (options.columns or options.exclude) and weights.keys() <= by_name.keys():
        if extra := [
            table.columns[place] for name, place in by_name.items() if name not in weights
        ]:
            notes.append(f"left out, as not in the schema: {listing(extra)}")
        return {by_name[name]: weight for name, weight in weights.items()}
    places = _chosen(table, options, ids, notes)
    found = {p: weights[key(table.columns[p])] for p in places if key(table.columns[p]) in weights}
    mine = [place for place in places if place not in found]
    theirs = [field for field in schema.fields if by_name.get(key(field.name)) not in found]
    if len(mine) == len(theirs):
        pairs = list(zip(mine, theirs, strict=True))
        notes += [f"{table.columns[place]!r} stands for {field.name!r}" for place, field in pairs]
        return found | {place: field.weight for place, field in pairs}
    if not options.columns:
        raise InputError(
            f"{table.name} has the columns {listing([table.columns[p] for p in places])}, and the "
            f"schema {listing([f.name for f in schema.fields])}; name this file's with --columns"
        )
    if len({field.weight for field in theirs}) > 1:
        raise InputError(
            f"the weights of {listing([f.name for f in theirs])} differ, so {table.name} needs one "
            "column for each, in that order"
        )
    return found | dict.fromkeys(mine, theirs[0].weight if theirs else 1.0)


class FieldRecords:
    """Turns rows into vectors, or into sets of their pieces."""

    def __init__(
        self, table: Table, weights: dict[int, float], want: str | None, notes: list[str]
    ) -> None:
        self._weights, self._want = weights, want
        self._day_first: dict[int, bool | None] = {}
        for place in weights:
            if any(map(has_open_date, map(text, table.sample.columns[place]))):
                cells = (text(cell) for rows in table.blocks() for cell in rows.columns[place])
                self._day_first[place] = day_first(map(tidy_date, cells))
                if self._day_first[place] is None:
                    notes.append(
                        f"the dates in {table.columns[place]!r} may have the day or the month "
                        "first, so they count both ways"
                    )

    def __call__(self, rows: Rows) -> Any:
        fields = [
            [pieces(text(cell), self._day_first.get(place)) for cell in rows.columns[place]]
            for place in self._weights
        ]
        bags = list(zip(*fields, strict=True))
        for row, bag in enumerate(bags):
            if not any(bag):
                rows.bad.setdefault(row, "has no text in the columns that are compared")
        if self._want == "sets":
            return [sorted(set().union(*bag)) for bag in bags]
        if self._want == "weighted sets":
            weights = self._weights.values()
            return [
                {p: w for own, w in zip(bag, weights, strict=True) for p in own} for bag in bags
            ]
        vectors = np.zeros((len(bags), DIM))
        for column, weight in zip(fields, self._weights.values(), strict=True):
            sizes = np.array([len(own) for own in column], np.intp)
            places, signs = signed_places([piece for own in column for piece in own])
            # A field counts as the root of its length, so that an address cannot drown a name.
            each = np.sqrt(weight / np.sqrt(np.maximum(sizes, 1)))
            np.add.at(
                vectors,
                (np.repeat(np.arange(len(bags)), sizes), places),
                signs * np.repeat(each, sizes),
            )
        return vectors


def _chosen(table: Table, options: DataOptions, ids: int | None, notes: list[str]) -> list[int]:
    """In the order in which the user named them."""
    dropped = {ids, *matching(options.exclude, table.columns, table.name)}
    named = [p for name in options.columns for p in matching([name], table.columns, table.name)]
    places = [p for p in dict.fromkeys(named or range(len(table.columns))) if p not in dropped]
    # Further along, an identifier such as a social security number is the best of fields.
    if not named and len(places) > 1 and places[0] == 0 and is_row_label(table, 0):
        label = table.columns[places.pop(0)]
        notes.append(f"left out, as labels of rows (--id-column makes one the ids): {label!r}")
    if not places:
        raise InputError(f"{table.name} has no column left to use; check --columns and --exclude")
    return places


def _weights(table: Table, places: list[int], given: tuple[str, ...]) -> dict[int, float]:
    weights = {}
    for entry in given:
        name, _, number = entry.rpartition("=")
        try:
            weight = float(number)
        except ValueError:
            weight = 0
        if not (name and 1 / _HEAVIEST <= weight <= _HEAVIEST):
            raise InputError(
                f"a weight is written like surname=2, from {1 / _HEAVIEST} to {_HEAVIEST}, not "
                f"{entry!r}; --exclude leaves a column out"
            )
        place = find(name, table.columns, table.name)
        if place not in places:
            raise InputError(f"{name!r} has a weight, and is not among the columns compared")
        weights[place] = weight
    return weights
