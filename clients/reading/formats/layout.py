"""Finding the table in a grid of cells: titles, the header, empty rows and empty columns."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

from slsi.clients.reading.cells import is_blank, is_missing, is_number, is_prose, readings, text
from slsi.clients.reading.names import distinct, fold, key, numbered
from slsi.clients.reading.sources import Row, Table
from slsi.protocol.errors import InputError

_SAMPLE = 200
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?")
_HEADINGS = re.compile(
    r"(.|id|key|code|no|nr|\w*name|nom|nombre|first|last|title|text|label|class|category|type|kind"
    r"|group|tag|item|word|term|value|col|column|field|question|query|answer|sentence|comment|review"
    r"|message|body|content|description|note|address|street|city|town|state|country|region|place"
    r"|company|product|brand|person|customer|user|author|email|mail|phone|url|date|time|sex|gender"
    r"|status|colou?r|size|basket|set|vector|embedding|feature|token)s?"
)


def find_table(
    name: str,
    grid: Callable[[], Iterator[Row]],
    header: bool | None,
    expected: Sequence[str],
    notes: list[str],
    unit: str = "line",
) -> Table:
    """`expected` are names that the header is known to hold, if there is one."""

    def filled() -> Iterator[Row]:
        return (row for row in grid() if isinstance(row[1], str) or not _is_empty(row[1]))

    sample = list(islice(filled(), _SAMPLE))
    good = [(line, cells) for line, cells in sample if not isinstance(cells, str)]
    if not good:
        cause = f", {unit} {sample[0][0]} {sample[0][1]}" if sample else " is empty"
        raise InputError(name + cause)
    titles = _titles([cells for _, cells in good])
    if titles:
        notes.append(f"{unit}s before {good[titles][0]} are taken for a title")
    (first, top), body = good[titles], [cells for _, cells in good[titles + 1 :]]
    if header is None:
        header = _is_header(top, body, expected)
    if header is None:
        raise InputError(
            f"{name}, {unit} {first} may be a header or a record; give --header or --no-header"
        )
    notes.append(f"{unit} {first} is the header" if header else "no header: columns count from 0")
    if header:
        top = [text(cell).removeprefix("# ") for cell in top]
        longer = all(len(cells) == len(top) + 1 and not is_blank(cells[-1]) for cells in body)
        if longer and len(top) > 1 and len({text(cells[0]) for cells in body}) == len(body) > 1:
            top = ["", *top]  # R gives its column of row names no cell in the header
    width = len(top) if header else Counter(map(len, [top, *body])).most_common(1)[0][0]
    used = [p for p in range(width) if any(p < len(c) and not is_blank(c[p]) for c in [top, *body])]
    if len(used) < width and len(sample) == _SAMPLE:  # such a column may be filled further down
        spare = set(range(width)) - set(used)
        for line, cells in filled():
            if line > first and not isinstance(cells, str):
                spare -= {p for p in spare if p < len(cells) and not is_blank(cells[p])}
        used = [place for place in range(width) if place not in spare]
    if len(used) < width:
        notes.append(f"left out {width - len(used)} empty unnamed columns")
    if not used:
        raise InputError(f"{name} has no columns that its rows agree on; check --delimiter")
    names = distinct(top[place] for place in used) if header else numbered(len(used))
    again = [top[place] for place in used] if header else None

    def rows() -> Iterator[Row]:
        held: tuple[int, list[Any] | str] | None = None
        for line, cells in filled():
            if line >= first + header:
                if held:
                    yield held
                held = line, cells if isinstance(cells, str) else _fit(cells, width, used, again)
        if held:
            line, cells = held
            totals = header and not isinstance(cells, str) and _is_total(cells)
            yield line, "looks like a row of totals" if totals else cells

    return Table(name, names, rows, named=header, unit=unit)


def _is_empty(cells: list[Any]) -> bool:
    """Also a rule of dashes, as under a header."""
    if cells and isinstance(cells[0], str) and cells[0][:1].isalnum():  # most rows, and quickly
        return False
    return all(isinstance(cell, str) and not cell.strip().strip("-") for cell in cells)


def _fit(cells: list[Any], width: int, used: list[int], header: Any) -> list[Any] | str:
    if len(cells) <= used[-1] or (len(cells) > width and not all(map(is_blank, cells[width:]))):
        return f"has {len(cells)} cell{'s' * (len(cells) != 1)}, not {width}"
    if len(cells) != len(used):
        cells = [cells[place] for place in used]
    return "repeats the header" if cells == header and not is_number(cells[-1]) else cells


def _is_total(cells: list[Any]) -> bool:
    first, *rest = (cell for cell in cells if not is_blank(cell))
    return bool(_TOTAL.fullmatch(fold(text(first)))) and all(map(is_number, rest))


def _titles(rows: list[list[Any]]) -> int:
    """How many rows at the top hold a few words, above a table that is wider."""
    counts = [sum(not is_blank(cell) for cell in cells) for cells in rows]
    widest = max(counts)
    usual = Counter(map(len, rows[len(rows) // 2 :])).most_common(1)[0][0]
    for index, cells in enumerate(rows[:-1]):
        first = next(cell for cell in cells if not is_blank(cell))
        below = rows[index + 1]
        unnamed_index = is_blank(cells[0]) and not is_blank(below[0]) and usual == 2
        alone = counts[index] == 1 and min(widest, usual) > 1 and not unnamed_index
        short = len(cells) < usual - 1 and counts[index] <= 3
        remark = text(first).startswith("#") and len(cells) != usual
        if is_number(first) or not (alone or short or remark):
            return index
    return len(rows) - 1


def _is_header(top: list[Any], body: list[list[Any]], expected: Sequence[str]) -> bool | None:
    """None if the cells do not tell."""
    keys = {key(text(cell)) for cell in top}
    wanted = {key(name) for name in expected}
    if any(not is_number(name) for name in wanted & keys) or (len(wanted) > 2 and wanted <= keys):
        return True
    filled = [cell for cell in top if not is_missing(cell)]
    counted = [cell for cell in filled if is_number(cell)]
    if not counted:
        if not filled or _is_labelled_text(top, body):
            return False
        return None if _is_like_body(top, body) or _is_spelt_like_body(top, body) else True
    above_numbers, alien, recurring = [], 0, 0
    for place, cell in enumerate(top):
        below = [row[place] for row in body[:40] if place < len(row) and not is_missing(row[place])]
        if is_missing(cell) or not below:
            continue
        if 2 * sum(map(is_number, below)) > len(below):
            above_numbers.append(not is_number(cell))
        elif text(cell) in (values := set(map(text, below))):
            recurring += 1
        elif 4 * len(values) <= len(below):
            alien += 1
    if 2 * sum(above_numbers) > len(above_numbers) or (alien > 2 and not recurring):
        return True
    whole = [int(text(cell)) for cell in counted if re.fullmatch(r"\d{1,9}", text(cell))]
    if len(whole) == len(counted) > 1 and whole == list(range(whole[0], whole[0] + len(whole))):
        # Columns named by their places, as pandas writes them, or by years.
        if is_blank(top[0]) or fold(text(top[0])) in ("id", "name"):
            return True
        values_below = (readings(cell)[0] or 0.0 for row in body[:40] for cell in row)
        if whole[0] == 0 and len(whole) > 2 and any(value % 1 for value in values_below):
            return True
        if body and len(whole) > 3 and (whole[0] == 0 or len(counted) < len(filled)):
            return None
    return None if any(above_numbers) or fold(text(top[0])) in ("id", "name") else False


def _is_like_body(top: list[Any], body: list[list[Any]]) -> bool:
    """Whether a row of words could be a record: its cells recur below, or are sentences too."""
    alike = 0
    for place, cell in enumerate(map(text, top)):
        below = [text(row[place]) for row in body if place < len(row) and row != top]
        below = [value for value in below if not is_missing(value)]
        if is_missing(cell) or not below:
            continue
        if 2 * sum(map(is_number, below)) > len(below):
            return False
        alike += cell in below or (len(cell.split()) > 3 and is_prose(tuple(below)))
    return 2 * alike > len(top)


def _below(place: int, body: list[list[Any]]) -> list[str]:
    return [text(row[place]) for row in body if place < len(row) and not is_missing(row[place])]


def _is_labelled_text(top: list[Any], body: list[list[Any]]) -> bool:
    """A sentence above sentences, beside labels that all recur below: no header does that."""
    if any(_HEADINGS.fullmatch(fold(text(cell))) and len(text(cell)) > 1 for cell in top):
        return False
    body = [row for row in body if row != top]
    columns = [(text(cell), _below(place, body)) for place, cell in enumerate(top)]
    columns = [(cell, below) for cell, below in columns if cell or below]
    rest = [(cell, below) for cell, below in columns if fold(cell) not in map(fold, below)]
    return 0 < len(rest) < len(columns) and all(
        len(cell.split()) > 3 and is_prose(tuple(below)) for cell, below in rest
    )


def _is_spelt_like_body(top: list[Any], body: list[list[Any]]) -> bool:
    """Whether cells such as names or addresses look like those below, and none like a heading."""
    cells = list(map(text, top))
    words = [re.findall(r"[^\W\d_]+", fold(cell)) for cell in cells]
    for cell, found in zip(cells, words, strict=True):
        if "@" not in cell and 0 < len(found) <= 3 and _HEADINGS.fullmatch(found[-1]):
            return False
    if len(cells) > 1 and all(cell.isalpha() and cell.islower() for cell in cells):
        return False
    for place, cell in enumerate(cells):
        below = _below(place, body)
        alike = sum(_shape(value) == _shape(cell) for value in below)
        if not cell and not below:
            continue
        if not below or not (4 * alike >= len(below) or is_prose(tuple(below))):
            return False
    return True


def _shape(cell: str) -> tuple[bool, ...]:
    marks = (" " in cell, "@" in cell, any(map(str.isdigit, cell)))
    return (
        cell[:1].isupper(),
        cell.isupper(),
        cell.isascii() or cell.lower() != cell.upper(),
        *marks,
    )
