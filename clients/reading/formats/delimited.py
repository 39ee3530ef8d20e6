"""CSV and its relatives."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from slsi.clients.reading.formats.decoding import TextFile
from slsi.clients.reading.formats.layout import find_table
from slsi.clients.reading.options import DataOptions
from slsi.clients.reading.sources import Row, Table
from slsi.protocol.errors import InputError

_NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
_DECLARED = re.compile(r'"?sep=(.)"?\n')
_LONGEST_CELL = 1 << 24


def split(lines: Iterable[str], delimiter: str, name: str) -> Iterator[Row]:
    if delimiter == " ":
        yield from ((number, line.split()) for number, line in enumerate(lines, 1))
        return
    last = ""

    def remembered() -> Iterator[str]:
        nonlocal last
        for line in lines:
            last = line
            yield line

    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    reader = csv.reader(remembered(), delimiter=delimiter, skipinitialspace=True, strict=True)
    while True:
        line = reader.line_num + 1
        try:
            yield line, next(reader)
        except StopIteration:
            return
        except csv.Error:
            if reader.line_num > line:  # skipping it would lose the rows that it swallowed
                raise InputError(
                    f"{name}, line {line} opens a quote that is not closed properly; mend it"
                ) from None
            if delimiter == "\t":  # much TSV has no quoting at all
                yield line, last.rstrip("\n").split("\t")
            elif re.search(r'" +(?:[,;|]|$)', last):
                yield line, next(csv.reader([last], delimiter=delimiter, skipinitialspace=True))
            else:
                yield line, "has a stray quote"


def sniff(file: TextFile) -> tuple[str, list[list[str]], float]:
    """The likeliest delimiter, the first rows that agree on a width, and their share."""
    lines = list(islice(file.lines(), 200))
    best: tuple[str, list[list[str]], float] = (",", [], 0.0)
    for delimiter in "\t;|,":  # a tie goes against the comma, which numbers and prose hold too
        rows = []
        try:
            for _, cells in split(lines, delimiter, ""):
                if not isinstance(cells, str) and "".join(cells).strip():
                    rows.append(cells)
        except InputError:
            pass  # the sample may end inside a quote
        if lines and (declared := _DECLARED.fullmatch(lines[0])) and declared[1] == delimiter:
            return delimiter, rows, 1.0
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        if widths:
            width, count = widths.most_common(1)[0]
            if count > len(best[1]) and 3 * widths.total() >= len(rows):
                best = delimiter, [c for c in rows if len(c) == width], count / len(rows)
    return best


def read_delimited(
    file: TextFile, delimiter: str, options: DataOptions, expected: Sequence[str], notes: list[str]
) -> Table:
    name = file.blob.name
    delimiter = {"\\t": "\t", **{v: k for k, v in _NAMES.items()}}.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"--delimiter is one character, tab or space, not {delimiter!r}")
    notes.append(f"delimiter: {_NAMES.get(delimiter, delimiter)}")

    def grid() -> Iterator[Row]:
        lines = (
            "\n" if number == 0 and _DECLARED.fullmatch(line) else line
            for number, line in enumerate(file.lines())
        )
        if delimiter == " ":
            lines = (line.removeprefix("#") for line in lines)
        return split(lines, delimiter, name)

    table = find_table(name, grid, options.header, expected, notes)
    table.semicolons = delimiter == ";"
    return table
