"""Whole rows as records, for linkage: which columns, and their cells as text, vectors or sets.

Nothing is fitted, so the schema publishes only the columns' names and weights. All of a row's
fields go into one bag, so a gap costs only its own part, and swapped fields cost nothing.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from slsi.clients.reading.cells import text
from slsi.clients.reading.dates import day_first
from slsi.clients.reading.fitting.features import is_row_label
from slsi.clients.reading.fitting.grams import (
    DIM,
    has_open_date,
    pieces,
    plain,
    signed_places,
    tidy_date,
)
from slsi.clients.reading.names import find, key, listing, matching
from slsi.clients.reading.notes import Caution
from slsi.clients.reading.options import DataOptions
from slsi.clients.reading.schema import Schema, TextField
from slsi.clients.reading.sources import Rows, Source, Table
from slsi.protocol.errors import InputError

_HEAVIEST = 100
_NUMBERED = re.compile(r"(\D*)(\d{1,18})")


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
    given = _weights(table, list(by_name.values()), options.weights)
    if any(weights.get(key(table.columns[place])) != weight for place, weight in given.items()):
        raise InputError("--weights were settled when the schema was fitted; drop them")
    if takes_by_name(list(by_name), schema, options):
        if extra := [table.columns[p] for name, p in by_name.items() if name not in weights]:
            notes.append(f"left out, as not in the schema: {listing(extra, 64)}")
        return {by_name[name]: weight for name, weight in weights.items()}
    places = _chosen(table, options, ids, notes)
    names = [table.columns[place] for place in places]
    mine, theirs = _unpaired(names, schema)
    if len(mine) == len(theirs):
        kind = str if options.columns else Caution
        notes += [kind(f"{a!r} stands for {b.name!r}") for a, b in zip(mine, theirs, strict=True)]
    elif not options.columns:
        raise InputError(
            f"{table.name} has the columns {listing(names)}, and the schema "
            f"{listing([f.name for f in schema.fields])}; name this file's with --columns"
        )
    return dict(zip(places, weights_of(names, schema, table.name), strict=True))


def takes_by_name(columns: Sequence[str], schema: Schema, options: DataOptions) -> bool:
    """Whether a file's fields are just the columns that the schema names."""
    named = {key(field.name) for field in schema.fields} <= set(map(key, columns))
    return named and not (options.columns or options.exclude)


def weights_of(names: Sequence[str], schema: Schema, where: str) -> list[float]:
    """A column has the weight of the field of its name. The rest pair off in order."""
    mine, theirs = _unpaired(names, schema)
    spare = [field.weight for field in theirs]
    if mine and len(mine) != len(spare):
        if len(set(spare)) > 1:
            raise InputError(
                f"the weights of {listing([f.name for f in theirs])} differ, so {where} needs one "
                "column for each, in that order"
            )
        spare = (spare[:1] or [1.0]) * len(mine)
    weights = {key(field.name): field.weight for field in schema.fields}
    weights.update(zip(map(key, mine), spare, strict=False))
    return [weights[key(name)] for name in names]


def _unpaired(names: Sequence[str], schema: Schema) -> tuple[list[str], list[TextField]]:
    """Without a header, a column's name is only its place, which the ids may shift."""
    if not schema.named and len(names) == len(schema.fields):
        same = list(names) == [field.name for field in schema.fields]
        return ([], []) if same else (list(names), list(schema.fields))
    mine, theirs = set(map(key, names)), {key(field.name) for field in schema.fields}
    return (
        [name for name in names if key(name) not in theirs],
        [field for field in schema.fields if key(field.name) not in mine],
    )


def sources_of(names: Sequence[str], schema: Schema, where: str) -> list[list[int]]:
    """For each of the schema's fields, the places among `names` of the columns that make it.

    A column makes the field of its name, and the rest pair off in order. If one field is left,
    it is all the columns that are left, joined. A field that no column makes is a gap.
    """
    mine, theirs = _unpaired(names, schema)
    spare = [place for place, name in enumerate(names) if name in mine]
    if len(theirs) == 1:
        made = {theirs[0].name: spare}
    elif len(spare) in (0, len(theirs)):
        made = {field.name: spare[n : n + 1] for n, field in enumerate(theirs)}
    else:
        raise InputError(
            f"{listing(mine)} in {where} cannot be paired with "
            f"{listing([field.name for field in theirs]) or 'any field'}; name one column for each "
            f"of {listing([field.name for field in schema.fields], 64)}"
        )
    keys = list(map(key, names))
    return [made[f.name] if f.name in made else [keys.index(key(f.name))] for f in schema.fields]


class FieldTexts:
    """Turns rows into lists of their cells' text, in the order of the schema's fields."""

    def __init__(self, table: Table, places: list[int], schema: Schema) -> None:
        sources = sources_of([table.columns[place] for place in places], schema, table.name)
        self._sources = [[places[n] for n in own] for own in sources]

    def __call__(self, rows: Rows) -> list[list[str]]:
        fields = [
            joined([texts(rows.columns[place]) for place in own], len(rows.lines))
            for own in self._sources
        ]
        return list(map(list, zip(*fields, strict=True)))


def texts(cells: Sequence[Any]) -> list[str]:
    try:
        return list(map(str.strip, cells))
    except TypeError:
        return ["" if cell != cell else text(cell) for cell in cells]  # NaN


def joined(columns: Sequence[Sequence[str]], rows: int) -> Sequence[str]:
    """Several columns as one, without the words that stand for gaps."""
    if len(columns) < 2:
        return columns[0] if columns else [""] * rows
    return [" ".join(filter(plain, cells)) for cells in zip(*columns, strict=True)]


class FieldRecords:
    """Turns rows into vectors, or into sets of their pieces."""

    def __init__(
        self, table: Table, weights: dict[int, float], want: str | None, notes: list[str]
    ) -> None:
        if want == "sets" and len(set(weights.values())) > 1:
            raise InputError("this family compares sets, which have no weights; drop --weights")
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
            # A piece of two fields has the greater weight, whatever their order.
            rising = sorted(enumerate(self._weights.values()), key=lambda entry: entry[1])
            return [{piece: weight for n, weight in rising for piece in bag[n]} for bag in bags]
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
    labels: list[str] = []
    while not named and len(places) > 1 and _labels_rows(table, places[0], len(labels)):
        labels.append(table.columns[places.pop(0)])
    if labels:
        notes.append(
            "left out, as labels of rows (--id-column makes one the ids, and --columns a field): "
            + listing(labels)
        )
    if not places:
        raise InputError(f"{table.name} has no column left to use; check --columns and --exclude")
    return places


def _labels_rows(table: Table, place: int, before: int) -> bool:
    """Only at the start: further along, a social security number is the best of fields."""
    if place != before:
        return False
    if is_row_label(table, place):  # a frame's index may stand before the ids
        return place == 0 or key(table.columns[0]) in ("#0", "unnamed:0")
    found = [_NUMBERED.fullmatch(text(cell)) for cell in table.sample.columns[place]]
    counting = {match and (match[1], int(match[2]) - row) for row, match in enumerate(found)}
    return len(found) >= 5 and len(counting) == 1 and None not in counting


def parse_weight(entry: str) -> tuple[str, float]:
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
    return name, weight


def _weights(table: Table, places: list[int], given: tuple[str, ...]) -> dict[int, float]:
    weights: dict[int, float] = {}
    for entry in given:
        name, weight = parse_weight(entry)
        place = find(name, table.columns, table.name)
        if place not in places:
            raise InputError(f"{name!r} has a weight, and is not among the columns compared")
        if weights.setdefault(place, weight) != weight:
            raise InputError(f"{name!r} has two weights; give it one")
    return weights
