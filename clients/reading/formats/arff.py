"""Weka's ARFF: declared columns, then dense or sparse rows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from slsi.clients.reading.cells import is_number
from slsi.clients.reading.formats.decoding import TextFile
from slsi.clients.reading.names import distinct
from slsi.clients.reading.sources import Row, Table
from slsi.protocol.errors import InputError

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]++)\s*(.+)", re.IGNORECASE)
_VALUE = re.compile(rf""" *+({_QUOTED}|(?!['"])[^,\t]*+) *+(,\s*|\t\s*,?\s*|$)""")
_PAIR = re.compile(rf"""\s*+([0-9]{{1,9}})\s++({_QUOTED}|(?!['"])[^,]++)\s*+(,|$)""")
_BEFORE_REMARK = re.compile(rf"(?:{_QUOTED}|[^%])*+")
_WEIGHT = re.compile(r",\s*+\{[-+.0-9eE ]++\}$")
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}
_NUMERIC = ("numeric", "real", "integer")


@dataclass(frozen=True)
class _Attribute:
    name: str
    numeric: bool = False
    values: tuple[str, ...] = ()

    @property
    def omitted(self) -> Any:
        """What a sparse row means by leaving it out."""
        return 0.0 if self.numeric else self.values[0] if self.values else ""


def is_arff(file: TextFile) -> bool:
    first = next((line for _, line in _lines(file)), "")
    return bool(re.match(r"@relation\s", first, re.IGNORECASE)) or file.blob.suffix == ".arff"


def read_arff(file: TextFile, notes: list[str]) -> Table:
    attributes, start = _header(file)
    omitted = [attribute.omitted for attribute in attributes]
    allowed = [{*attribute.values, ""} for attribute in attributes]

    def typed(place: int, value: str) -> Any:
        attribute = attributes[place]
        if attribute.values and value not in allowed[place]:
            raise ValueError(f"has {value!r:.40}, which {attribute.name!r} does not declare")
        try:
            return float(value) if attribute.numeric and "." in value else value
        except ValueError:
            return value

    def cells(line: str) -> list[Any] | str:
        line, row = _WEIGHT.sub("", line), omitted.copy()
        try:
            for place, value in (_sparse if line.startswith("{") else _dense)(line, len(row)):
                row[place] = typed(place, value)
        except ValueError as error:
            return str(error)
        return row

    def rows() -> Iterator[Row]:
        lines = (found for found in _lines(file) if found[0] > start)
        for count, (number, line) in enumerate(lines):
            file.blob.bound(count * len(attributes))  # sparse rows are filled in
            yield number, cells(line)

    notes.append("ARFF; any weights of rows are not used")
    names = distinct(attribute.name for attribute in attributes)
    coded = [len(a.values) > 2 and all(map(is_number, a.values)) for a in attributes]
    codes = tuple(name for name, is_coded in zip(names, coded, strict=True) if is_coded)
    return Table(file.blob.name, names, rows, categories=codes)


def _lines(file: TextFile) -> Iterator[tuple[int, str]]:
    for number, line in file.filled():
        if "%" in line and (found := _BEFORE_REMARK.match(line)):
            line = found[0].strip()
        if line:
            yield number, line


def _header(file: TextFile) -> tuple[list[_Attribute], int]:
    """The columns, and the line of `@data`."""
    attributes: list[_Attribute] = []
    size = 0
    for number, line in _lines(file):
        file.blob.hold(size := size + len(line), "its header")
        if line.lower() == "@data" and attributes:
            return attributes, number
        if not line.lower().startswith("@relation"):
            try:
                attributes.append(_attribute(line))
            except ValueError as error:
                raise InputError(f"{file.blob.name}, line {number} {error}; mend it") from None
    raise InputError(f"{file.blob.name} has no @data line; copy the ARFF file again")


def _attribute(line: str) -> _Attribute:
    found = _ATTRIBUTE.fullmatch(line)
    if found is None:
        raise ValueError("is not an ARFF @attribute with a name and a type")
    name, kind = _unquoted(found[1]), found[2]
    if kind.startswith("{") and kind.endswith("}"):
        return _Attribute(name, values=tuple(_values(kind[1:-1].strip())))
    kind = kind.split()[0].lower()
    if kind not in (*_NUMERIC, "string", "date"):
        raise ValueError(f"has the type {kind!r:.40}, not numeric, nominal, string or date")
    return _Attribute(name, numeric=kind in _NUMERIC)


def _unquoted(value: str) -> str:
    if value[:1] in ("'", '"'):
        return re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[1]), value[1:-1])
    return "" if value.strip() == "?" else value.strip()


def _values(line: str) -> list[str]:
    values, at = [], 0
    while found := _VALUE.match(line, at):
        values.append(_unquoted(found[1]))
        if not found[2]:
            return values
        at = found.end()
    raise ValueError("has a stray quote")


def _dense(line: str, width: int) -> list[tuple[int, str]]:
    values = _values(line)
    if len(values) == width + 1 and line.endswith(","):
        values.pop()
    if len(values) != width:
        raise ValueError(f"has {len(values)} values, not {width}")
    return list(enumerate(values))


def _sparse(line: str, width: int) -> list[tuple[int, str]]:
    if not line.endswith("}"):
        raise ValueError("opens a brace that is not closed")
    inner, at = line[1:-1].strip(), 0
    values: dict[int, str] = {}
    while at < len(inner):
        found = _PAIR.match(inner, at)
        if found is None or int(found[1]) >= width or int(found[1]) in values:
            raise ValueError(f"is not pairs of a new index below {width} and a value")
        values[int(found[1])], at = _unquoted(found[2]), found.end()
    return list(values.items())
