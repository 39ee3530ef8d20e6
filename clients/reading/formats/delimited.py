"""CSV and its relatives."""

import csv
import re
from collections import Counter, deque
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
    source = iter(lines)
    again: deque[str] = deque()
    taken: list[str] = []

    def remembered() -> Iterator[str]:
        while (line := again.popleft() if again else next(source, None)) is not None:
            taken.append(line)
            yield line

    def parser() -> Iterator[list[str]]:
        return csv.reader(remembered(), delimiter=delimiter, skipinitialspace=True, strict=True)

    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    reader, line = parser(), 1
    while True:
        cells: list[str] | None
        try:
            cells = next(reader)
        except StopIteration:
            return
        except csv.Error:
            cells = None
        if cells is not None and len(taken) == 1:
            yield line, cells
        elif delimiter == "\t" and _is_unquoted(taken, cells):
            again.extendleft(reversed(taken[1:]))
            del taken[1:]
            reader = parser()  # the last one may have met the end
            yield line, taken[0].rstrip("\n").split("\t")
        elif cells is not None:
            yield line, cells
        elif len(taken) > 1:  # skipping it would lose the rows that it swallowed
            raise InputError(
                f"{name}, line {line} opens a quote that is not closed properly; mend it"
            )
        elif re.search(r'" +(?:[,;|]|$)', taken[0]):
            yield line, next(csv.reader(taken, delimiter=delimiter, skipinitialspace=True))
        else:
            yield line, "has a stray quote"
        line += len(taken)
        taken.clear()


def _is_unquoted(lines: list[str], cells: list[str] | None) -> bool:
    """Much TSV has no quoting at all. Then each line that a quote would swallow is a whole row."""
    widths = [line.count("\t") + 1 for line in lines if line.strip()]
    if cells is None:
        return len(lines) == 1 or (widths[0] > 1 and 2 * widths.count(widths[0]) > len(widths))
    return len(set(widths)) == 1 and widths[0] >= max(2, len(cells))


def has_wrapped_list(top: list[str], tabular: bool) -> bool:
    """Whether a quoted cell of numbers goes on in the next line, as NumPy prints a long vector."""
    opening = r"(?:[\w.]+\()?[\[({]+" + "|" * tabular
    wrapped = re.compile(rf'(?:^|[,;|\t])"(?:{opening})[-+.,\de ]*\d[-+.,\de ]*$')
    return any(wrapped.search(line[-400:]) for line in top)


def sniff(file: TextFile) -> tuple[str, list[list[str]], float]:
    """The likeliest delimiter, the first rows that agree on a width, and their share."""
    source = file.lines()
    lines = list(islice(source, 200))
    if sum(line.count('"') for line in lines) == 1:  # one cell may be longer than the sample
        lines += (line[:400] for line in islice(source, 4000))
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
