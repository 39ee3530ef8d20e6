"""Cells that each hold a whole record: a vector, a set, or items with weights."""

import math
import re
from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from slsi.clients.reading.fitting.printed import CUT_SHORT, is_cut_short, printed_numbers
from slsi.clients.reading.fitting.vectors import as_wanted
from slsi.clients.reading.formats.lines import loads
from slsi.clients.reading.options import Kind
from slsi.clients.reading.schema import Schema
from slsi.clients.reading.sources import WIDEST, WIDEST_DENSE, Rows, Table
from slsi.protocol.errors import InputError

_USUALLY_DENSE = 4096


class _UnfitError(Exception):
    """Why a cell is not a record."""


def is_list(cell: Any, printed: bool = False, bare: bool = False) -> bool:
    if isinstance(cell, list | dict) or _json(cell) is not None:
        return True
    return printed and printed_numbers(cell, bare) is not None


def _json(cell: Any) -> list[Any] | None:
    if isinstance(cell, str) and cell.startswith("["):
        try:
            return list(loads(cell))
        except (ValueError, RecursionError):
            return None
    return None


def _separator(line: str) -> str | None:
    return next((mark for mark in "\t;," if mark in line), None)


def has_phrases(table: Table, place: int) -> bool:
    """Where most lists have marks between their items, "green tea" alone is still one item."""
    lines = [cell for cell in table.sample.columns[place] if isinstance(cell, str)]
    marked = sum(_separator(line) is not None for line in lines)
    spaced = sum(_separator(line) is None and len(line.split()) > 1 for line in lines)
    return marked >= max(spaced, 1)


def _content(
    cell: Any, phrases: bool = False, printed: bool = False, read_as: Kind | None = None
) -> list[Any] | dict[Any, Any]:
    if isinstance(cell, list | dict):
        return cell
    parsed = _json(cell)
    if printed and (parsed is None or (len(parsed) == 1 and isinstance(parsed[0], list))):
        values = printed_numbers(cell, bare=read_as == "vectors")
        if values and (read_as != "sets" or all(isinstance(value, int) for value in values)):
            return values
    if parsed is not None:
        return parsed
    line = str(cell)
    whole = phrases and not all(map(str.isdecimal, line.split()))
    separator = _separator(line) or ("\t" if whole else None)
    words = (word.strip() for word in line.split(separator))
    return [int(w) if re.fullmatch(r"0|[1-9][0-9]{0,17}", w) else w for w in words if w]


def _weights(cell: Any) -> dict[Any, float]:
    content = _content(cell)
    if not all(type(item) in (int, str) for item in content):
        raise _UnfitError("has an item that is neither an integer nor a string")
    if any(type(item) is int and not 0 <= item < 1 << 63 for item in content):
        raise _UnfitError("has an integer item that is negative or above 2^63")
    if isinstance(content, list):
        return {item: float(count) for item, count in Counter(content).items()}
    values = _floats(list(content.values()))
    if not all(map(math.isfinite, values)):
        raise _UnfitError("holds NaN or an infinity")
    return {item: value for item, value in zip(content, values, strict=True) if value}


def _floats(values: list[Any]) -> list[float]:
    try:
        if set(map(type, values)) <= {int, float, bool}:
            return list(map(float, values))
    except OverflowError:
        pass
    raise _UnfitError("has a value that is not a number")


def fit_lists(
    table: Table, place: int, read_as: Kind | None, want: str | None
) -> tuple[Kind, int | None]:
    """The kind of the records, and their `Schema.dim`."""
    split = partial(_content, phrases=has_phrases(table, place), printed=True, read_as=read_as)
    sample = [split(cell) for cell in table.sample.columns[place] if cell != ""]
    lists = [content for content in sample if isinstance(content, list)]
    types = {type(item) for content in lists for item in content}
    if read_as != "sets" and lists:
        length, count = Counter(map(len, lists)).most_common(1)[0]
        even = count >= 0.75 * len(lists)
        if length and (read_as == "vectors" or float in types or (even and str not in types)):
            could_be_sets = types == {int} and all(len(set(c)) == len(c) for c in lists)
            if could_be_sets and read_as is None and want in ("sets", "weighted sets"):
                raise InputError(
                    f"{table.name} holds lists of {length} integers, which may be items or "
                    "coordinates; give --read-as sets or --read-as vectors"
                )
            return "vectors", length
    largest, weighted = -1, False
    for rows in table.blocks():
        for cell in rows.columns[place]:
            try:
                weights = _weights(split(cell))
            except _UnfitError:
                continue
            if any(isinstance(item, str) for item in weights):
                return "sets", None
            largest = max(largest, max(weights, default=-1))
            weighted |= isinstance(cell, dict) and any(value != 1 for value in weights.values())
    dense = read_as == "vectors" or (weighted and read_as is None and largest < _USUALLY_DENSE)
    return "vectors" if dense and largest >= 0 else "sets", largest + 1


class ListRecords:
    def __init__(self, table: Table, place: int, schema: Schema, want: str | None) -> None:
        self._place, self._schema, self._want = place, schema, want or schema.kind
        self._name, self._dim = table.name, schema.dim or 0
        phrases = schema.phrases or has_phrases(table, place)
        self._split = partial(_content, phrases=phrases, printed=schema.tidies, read_as=schema.kind)
        if self._want == "vectors" and schema.kind == "sets" and not 0 < self._dim <= WIDEST_DENSE:
            raise InputError(
                f"{table.name} holds sets whose items are not integers below {WIDEST_DENSE:,}, so "
                "they do not become vectors; choose a family for sets, such as --family minhash"
            )

    def __call__(self, rows: Rows) -> Any:
        cells = rows.columns[self._place]
        sparse = self._schema.kind == "sets" or any(isinstance(cell, dict) for cell in cells)
        if sparse and self._want != "vectors":
            records: Any = [None] * len(cells)
            convert = self._set
        elif self._dim > WIDEST:
            raise InputError(
                f"{self._name} would give vectors of {self._dim:,} values, where {WIDEST:,} are "
                "possible; choose a family for sets, such as --family minhash"
            )
        else:
            records = np.zeros((len(cells), self._dim))
            convert = self._vector
        for row, cell in enumerate(cells):
            try:
                if self._schema.tidies and is_cut_short(cell):
                    raise _UnfitError(CUT_SHORT)
                records[row] = convert(self._split(cell))
            except _UnfitError as error:
                rows.bad.setdefault(row, str(error))
        return records if isinstance(records, list) else as_wanted(records, self._want, rows.bad)

    def _items(self, cell: Any) -> dict[Any, float]:
        weights = _weights(cell)
        if self._schema.dim is None:
            return {str(item): weight for item, weight in weights.items()}
        if any(isinstance(item, str) for item in weights):
            raise _UnfitError("has a string among its items, where the schema has integers")
        return weights

    def _set(self, cell: Any) -> Any:
        weights = self._items(cell)
        if self._want == "sets":
            items = sorted(weights)
            return items if self._schema.dim is None else np.array(items, np.int64)
        if any(weight < 0 for weight in weights.values()):
            raise _UnfitError("has a negative value, which cannot be a weight")
        return weights

    def _vector(self, cell: Any) -> Any:
        content = _content(cell)
        if self._schema.kind == "vectors" and isinstance(content, list):
            if len(content) != self._dim:
                raise _UnfitError(f"has {len(content)} values, not {self._dim}")
            return _floats(content)
        weights = self._items(cell)
        if (largest := max(weights, default=0)) >= self._dim:
            raise _UnfitError(f"has the index {largest}; the schema ends at {self._dim - 1}")
        vector = np.zeros(self._dim)
        vector[list(weights)] = list(weights.values())
        return vector
