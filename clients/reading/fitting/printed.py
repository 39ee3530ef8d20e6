"""Vectors that a program printed into a cell, and cells that only look like text."""

import re
from collections.abc import Sequence
from typing import Any

from slsi.clients.reading.cells import is_number

CUT_SHORT = (
    "was cut short with ... when it was saved; save it again in full, as Parquet or with .tolist()"
)
_RAW = "holds raw bytes of an unknown type; decode them (numpy.frombuffer) and save them as lists"

_CALL = re.compile(r"(?:\w+\.)*(?:array|tensor|vector|densevector)\(\s*(?=\[)", re.IGNORECASE)
_SCALAR = re.compile(r"\b(?:(?:np|numpy)\.(?:float|u?int)\d*|tensor)\(([^()]{1,40})\)")
_INTEGER = re.compile(r"[+-]?\d{1,18}", re.ASCII)
_REAL = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|nan|inf)", re.ASCII | re.I)
_DOTS = re.compile("\\.\\.\\.|\u2026")
_BYTE = re.compile(r"\\x[0-9a-f]{2}|[\x00-\x08\x0e-\x1f\x7f]")
_CLOSING = {"[": "]", "(": ")", "{": "}"}


def printed_numbers(cell: Any, bare: bool = False) -> list[int | float] | None:
    """As NumPy, PyTorch, Python or PostgreSQL print them; if `bare`, also without brackets."""
    if not isinstance(cell, str):
        return None
    line = _unwrapped(cell)
    if line and _CLOSING.get(line[0]) == line[-1]:
        words = _words(line[1:-1])
        if line[0] == "(" and (len(words) < 2 or is_number(line)):  # an accountant's negative
            return None
    elif not bare or is_number(line) or len(words := _words(line)) < 2:
        return None
    if not words or not all(map(_REAL.fullmatch, words)):
        return None
    return [int(word) if _INTEGER.fullmatch(word) else float(word) for word in words]


def _unwrapped(cell: str) -> str:
    line = cell.strip()
    if call := _CALL.match(line):
        line = line[call.end() : line.rfind("]") + 1 or None]
    if line.startswith("[[") and line.endswith("]]"):  # a batch of one
        line = line[1:-1]
    return _SCALAR.sub(r"\1", line) if line[:1] in _CLOSING else line


def _words(line: str) -> list[str]:
    # In "0,5; 1,5" the commas are decimal marks, and must not double the length.
    return line.replace(";" if ";" in line else ",", " ").split()


def is_cut_short(cell: Any) -> bool:
    if not isinstance(cell, str) or not _DOTS.search(cell):
        return False
    line = _unwrapped(cell)
    whole = _words(_DOTS.split(line[1:])[0])[:-1]  # the cut may fall inside a number
    return line[:1] in _CLOSING and bool(whole) and all(map(_REAL.fullmatch, whole))


def _is_raw(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, bytes)
    rest, count = _BYTE.subn("", cell)
    return count >= max(2, len(rest) / 3)


def unreadable(cells: Sequence[Any]) -> str | None:
    """Why no record can be had from a column with these cells, and the cure."""
    if 2 * sum(map(is_cut_short, cells)) > len(cells):
        return CUT_SHORT
    return _RAW if 2 * sum(map(_is_raw, cells)) > len(cells) else None
