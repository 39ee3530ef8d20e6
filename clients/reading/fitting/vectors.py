"""Rows of a table or a matrix as vectors, through a schema."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slsi.clients.reading.cells import Mark, is_number, labels, numbers, text
from slsi.clients.reading.dataset import Chunk
from slsi.clients.reading.schema import Feature, Schema
from slsi.clients.reading.sources import Matrix, Rows, Table
from slsi.protocol.primitives.arrays import Floats

_FILL = "--standardize, when the schema is fitted, fills gaps"
_TRUTHS = {"false": 0.0, "true": 1.0}


def matrix_chunks(
    matrix: Matrix, places: list[int], schema: Schema, want: str | None, size: int
) -> Iterator[Chunk]:
    start = 0
    for block in matrix.blocks(size):
        with np.errstate(all="ignore"):
            values = (block if len(places) == matrix.width else block[:, places]).astype(np.float64)
            if schema.standardize:
                values -= [feature.means[0] for feature in schema.features]
                values /= [feature.scale for feature in schema.features]
        bad: dict[int, str] = {}
        records = as_wanted(values, want, bad)
        yield Chunk(range(start, start + len(block)), records, bad, partial(_column, block))
        start += len(block)


def _column(block: NDArray[Any], place: int) -> list[Any]:
    return list(block[:, place].tolist())


def as_wanted(values: Floats, want: str | None, bad: dict[int, str]) -> Any:
    for row in np.flatnonzero(~np.isfinite(values).all(axis=1)).tolist():
        bad.setdefault(row, "holds NaN" if np.isnan(values[row]).any() else "holds an infinity")
    if want == "weighted sets":
        for row in np.flatnonzero((values < 0).any(axis=1)).tolist():
            bad.setdefault(row, "has a negative value, which cannot be a weight")
    return [np.flatnonzero(row) for row in values] if want == "sets" else values


def _is_binary(feature: Feature) -> bool:
    """Whether it was fitted to 0 and 1 alone, as typed booleans are. CSV spells those as words."""
    # A constant column has the scale 1.
    return any(abs(feature.scale**2 - (m * (1 - m) or 1)) < 1e-9 for m in feature.means)


class TableVectors:
    def __init__(
        self,
        table: Table,
        places: list[int],
        marks: list[Mark],
        schema: Schema,
        want: str | None,
        notes: list[str],
        own_schema: bool,
    ) -> None:
        self._table, self._marks, self._schema, self._want = table, marks, schema, want
        features = schema.features or [Feature(name=table.columns[place]) for place in places]
        self._features = list(zip(places, features, strict=True))
        self._notes = notes
        # Fitting has already said which of its own file's columns lost their rare categories.
        self._own_schema = own_schema
        self.unseen: dict[str, str] = {}
        # In a set, what is missing is absent; in a vector, it is average.
        self._fills = want in (None, "vectors")

    def __call__(self, rows: Rows) -> Any:
        values = np.empty((len(rows.lines), self._schema.dim or 0))
        start = 0
        for place, feature in self._features:
            part = values[:, start : start + feature.width]
            if feature.kind == "number":
                part[:, 0] = self._numbers(rows, place, feature)
            else:
                self._categories(part, rows, place, feature)
            if self._schema.standardize:
                with np.errstate(all="ignore"):
                    part -= feature.means
                    part /= feature.scale
            start += feature.width
        return as_wanted(values, self._want, rows.bad)

    def _numbers(self, rows: Rows, place: int, feature: Feature) -> Floats:
        values, missing, strays = numbers(self._table, rows, place, self._marks[place])
        for row in strays:
            cell = rows.columns[place][row]
            if (truth := _TRUTHS.get(text(cell).lower())) is not None and _is_binary(feature):
                values[row] = truth
                continue
            what = "has the wrong decimal mark" if is_number(cell) else "is not a number"
            rows.bad.setdefault(
                row, f"has {text(cell)!r:.40} in the column {feature.name!r}, which {what}"
            )
        if not feature.means:
            for row in missing:
                rows.bad.setdefault(row, f"has no value in the column {feature.name!r} ({_FILL})")
        elif (gaps := np.isnan(values)).any():
            values[gaps] = feature.means[0] if self._fills else 0
            self._say_missing()
        return values

    def _categories(self, part: Floats, rows: Rows, place: int, feature: Feature) -> None:
        known = {label: index for index, label in enumerate(feature.categories)}
        part[:] = 0
        gaps = []
        for row, cell in enumerate(rows.columns[place]):
            found = labels(cell, feature.kind == "list", self._schema.tidies)
            if not found:
                gaps.append(row)
            for label in found:
                if label in known:
                    part[row, known[label]] = 1
                elif not self._own_schema and feature.name not in self.unseen:
                    self.unseen[feature.name] = label
                    self._notes.append(
                        f"{feature.name!r} has categories that the schema lacks, such as "
                        f"{label!r:.40}; they count as none of its own"
                    )
        if gaps:
            part[gaps] = feature.means if self._fills else 0
            self._say_missing()

    def _say_missing(self) -> None:
        note = f"missing values count as {'the mean of their column' if self._fills else 'absent'}"
        if note not in self._notes:
            self._notes.append(note)
