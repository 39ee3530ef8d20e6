"""Formats with one record a line: LIBSVM, lists of items, JSON Lines and plain text."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from slsi.clients.reading.cells import is_prose
from slsi.clients.reading.formats.decoding import TextFile
from slsi.clients.reading.names import distinct, key
from slsi.clients.reading.sources import Row, Table
from slsi.protocol.errors import InputError

_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")
_FRACTION = re.compile(r"-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_PAIR = r"\d+:[-+.\deE]+"
_LIBSVM = re.compile(rf"(?:[-+.,\deE]+\s+)?(?:qid:\d+\s+)?{_PAIR}(?:\s+{_PAIR})*\s*(?:#.*)?")


def is_libsvm(lines: list[str]) -> bool:
    telling = [line for line in lines if len(line.split()) > 1 and not line.startswith("#")]
    return 2 * sum(bool(_LIBSVM.fullmatch(line)) for line in telling) > len(telling)


def read_libsvm(file: TextFile) -> Table:
    def rows() -> Iterator[Row]:
        for number, line in file.filled():
            if words := line.partition("#")[0].split():
                yield number, _libsvm_row(words)

    return Table(file.blob.name, ["label", "features"], rows, record="features")


def _libsvm_row(words: list[str]) -> list[Any] | str:
    label = "" if ":" in words[0] else words.pop(0)
    pairs = [word.split(":") for word in words if not word.startswith("qid:")]
    try:
        weights = {int(index): float(value) for index, value in pairs}
        for part in label.split(","):
            float(part or 0)
    except ValueError:
        return "is not a label followed by index:value pairs"
    return [label, weights] if len(weights) == len(pairs) else "repeats an index"


def read_plain(file: TextFile, column: str) -> Table:
    def rows() -> Iterator[Row]:
        return ((number, [line]) for number, line in file.filled())

    return Table(file.blob.name, [column], rows, named=False, record=column)


def is_json(line: str) -> bool:
    return line[0] in "[{" and _parse(line) is not _INVALID


_INVALID = object()


def loads(text: str) -> Any:
    """JSON can spell half of a surrogate pair, which nothing can encode. It becomes "?"."""
    value = json.loads(text)
    if _SURROGATE.search(text):
        return json.loads(json.dumps(value, ensure_ascii=False).encode(errors="replace"))
    return value


def _parse(line: str) -> Any:
    try:
        return loads(line)
    except (ValueError, RecursionError):
        return _INVALID


def read_json(file: TextFile) -> Table:
    name, whole = file.blob.name, _document(file)

    def values() -> Iterator[tuple[int, Any]]:
        if whole is not None:
            return enumerate(whole)
        return ((number, _parse(line)) for number, line in file.filled())

    unit = "line" if whole is None else "row"
    first = next((value for _, value in values() if value is not _INVALID), _INVALID)
    if first is _INVALID and whole is None:
        raise InputError(f"{name} is not JSON Lines: write one JSON value on each line")
    return values_table(name, values, isinstance(first, dict), unit, file.blob.limit)


def values_table(
    name: str, values: Callable[[], Iterator[tuple[int, Any]]], objects: bool, unit: str, limit: int
) -> Table:
    """Numbered values as rows: `objects` have a column for each key, and the rest are records."""
    spelt: dict[str, str] = {}
    if objects:  # any line may bring a new key
        for count, (_, value) in enumerate(values(), 1):
            if isinstance(value, dict) and not value.keys() <= spelt.keys():
                spelt.update({field: key(field) for field in value})
            if count * len(spelt) > limit:
                raise InputError(
                    f"{name} has so many keys that its table would be nearly all gaps; write "
                    'each record as {"items": {...}}'
                )
        if not spelt:
            raise InputError(f"{name} is empty: its objects have no keys")
    names = {folded: field for field, folded in reversed(spelt.items())}
    places = {folded: place for place, folded in enumerate(dict.fromkeys(spelt.values()))}

    def cells(value: Any) -> list[Any] | str:
        if value is _INVALID:
            return "is not valid JSON"
        if isinstance(value, dict) != objects:
            return "is not the same kind of JSON value as the first"
        if not objects:
            return ["" if value is None else value]
        row: list[Any] = [""] * len(places)
        for field, cell in value.items():
            row[places[spelt[field]]] = "" if cell is None else cell
        distinct_keys = len({spelt[field] for field in value}) == len(value)
        return row if distinct_keys else "has keys that differ only in case or spaces"

    def rows() -> Iterator[Row]:
        return ((number, cells(value)) for number, value in values())

    if objects:
        return Table(name, distinct(names[folded] for folded in places), rows, unit=unit)
    return Table(name, ["value"], rows, named=False, unit=unit, record="value")


def unquoted_vectors(table: Table, notes: list[str]) -> Table:
    """Equally long lists of fractions in quotes are vectors, not sets of words."""
    places = {p for p, cells in enumerate(table.sample.columns) if _are_quoted(cells[:200])}
    if not places:
        return table
    notes.append("numbers in quotes are read as numbers (--read-as sets keeps them as words)")

    def numbers(cell: Any) -> Any:
        return list(map(float, cell)) if _is_quoted(cell) else cell

    def rows() -> Iterator[Row]:
        for line, cells in table.rows():
            if not isinstance(cells, str):
                cells = [numbers(cell) if p in places else cell for p, cell in enumerate(cells)]
            yield line, cells

    return replace(table, rows=rows)


def _is_quoted(cell: Any) -> bool:
    return isinstance(cell, list) and all(
        isinstance(v, str) and _FRACTION.fullmatch(v) for v in cell
    )


def _are_quoted(cells: tuple[Any, ...]) -> bool:
    lists = [cell for cell in cells if _is_quoted(cell) and any("." in v for v in cell)]
    return 2 * len(lists) > len(cells) and len(set(map(len, lists))) == 1 and len(lists[0]) > 1


def _document(file: TextFile) -> list[Any] | None:
    """The records of a file that is one JSON array of them."""
    top = [line for _, line in islice(file.filled(), 2)]
    if not top[0].startswith("[") or (len(top) > 1 and is_json(top[0])):
        return None
    lines, size = [], 0
    for line in file.lines():
        file.blob.hold(size := size + len(line), "one JSON array")
        lines.append(line)
    value = _parse("".join(lines))
    if not isinstance(value, list):
        return None
    if all(isinstance(item, str) for item in value) and file.blob.suffix == ".json":
        # On one line, an array of words is also a line of JSON Lines, and so one set.
        return value if len(top) > 1 or not value or is_prose(tuple(value)) else None
    return value if all(isinstance(item, list | dict) for item in value) else None
