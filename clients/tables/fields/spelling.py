"""One spelling for each value of a column, whoever typed it.

Stored files depend on every rule here, and golden vectors pin them.
"""

import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta
from decimal import Decimal
from typing import Literal, NamedTuple, TypeAlias

from slsi.clients.reading.dates import day_first, days
from slsi.clients.reading.fitting.grams import latin, plain, tidy_date

Kind: TypeAlias = Literal["text", "dates", "open dates", "day numbers"]
"""Open dates do not tell whether the day or the month is first. Day numbers are whole numbers that
a spreadsheet may have made of dates."""

QUANTITY = "="
"""Starts the spelling of a negative or fractional number, which is compared by its size."""

_DAY_ZERO = date(1899, 12, 30)
_LAST_DAY_NUMBER = 73_050  # the end of 2099
_SAMPLE = 400
_NUMBER = re.compile(
    r"([-+\u2212(]?) ?[$\xa3\xa5\u20ac]? ?(-?)(?:(\d{0,18}|\d{1,3}(?:,\d{3}){1,5})(?:\.(\d{1,20}))?"
    r"|(\d{1,18}|\d{1,3}(?:\.\d{3}){1,5}),(\d{1,20})) ?[$\xa3\u20ac]?\)?",
    re.ASCII,
)
_TWO_NUMBERS = re.compile(r"\d\D+\d")
_SIMPLE = re.compile(r"[a-z]{8,}|[a-z]{3,}(?: [a-z]+| [0-9]+)+")
"""Spelled already, and too long for a word that means a gap."""
_DIGIT, _WORD = re.compile(r"\d"), re.compile(r"[^\d ]{3}")
_NUMBER_ENDS = re.compile(r"(?<=[^\d ])(?=\d)|(?<=\d)(?=[^\d ]{2})")


class Spelled(NamedTuple):
    values: list[str]
    """A gap is empty."""
    kind: Kind
    guessed_order: bool
    """Whether dates were read with the month first for want of any sign."""


def spell(cells: Sequence[str], stored: Kind | None = None) -> Spelled:
    """A column's distinct cells. A querier follows the kind of the `stored` column."""
    sample = [cell for cell in _sample(cells) if spell_text(cell)]
    dated = sum(_readings(cell) != (None, None) for cell in sample)
    numbered = sum(_day_number(cell) is not None for cell in sample)
    has_dates = dated > 0 and 5 * (dated + numbered) >= len(sample) and 20 * dated >= numbered
    if not has_dates and stored not in ("dates", "open dates"):
        own: Kind = "day numbers" if 10 * numbered > 9 * len(sample) else "text"
        return Spelled(list(map(spell_text, cells)), stored or own, False)
    readings = list(map(_readings, cells))
    is_open = [None not in both and both[0] != both[1] for both in readings]
    order = day_first(map(tidy_date, cells)) if any(is_open) else False
    kind = stored or ("open dates" if order is None else "dates")
    # Years, and dates cut short, are numbers too; a column of day numbers has mostly five digits.
    serial = 2 * sum(len(cell) >= 5 and _day_number(cell) is not None for cell in sample) > numbered
    values = []
    for cell, both in zip(cells, readings, strict=True):
        day = both[bool(order)] if both[bool(order)] is not None else both[not order]
        if day is None and serial:
            day = _day_number(cell)
        values.append(spell_text(cell) if day is None else _spell_day(int(day), kind))
    return Spelled(values, kind, order is None and kind != "open dates")


def spell_text(cell: str) -> str:
    """As `plain`, but a number keeps its sign and point, and other alphabets become Latin."""
    if cell.isascii():
        if cell.isdigit():
            return cell.lstrip("0") or "0"
        if _SIMPLE.fullmatch(lower := cell.lower()):
            return lower
    if (number := _NUMBER.fullmatch(cell)) and any(number.groups()[2:]):
        whole = re.sub("[.,]", "", number[3] or number[5] or "0")
        size = Decimal(f"{whole}.{number[4] or number[6] or 0}").normalize()
        negative = number[2] or number[1] in ("-", "\u2212") or (number[1] + cell[-1] == "()")
        if size and (negative or size != int(size)):
            return f"{QUANTITY}{'-' if negative else ''}{size:f}"
        return str(int(size))
    words = cell.split()
    if len(words) > 1 and words[0].isalpha():  # words recur where whole cells do not
        line = " ".join(filter(None, map(_spell_word, words)))
    else:
        line = plain(_in_latin(cell))
    if not _DIGIT.search(line):
        return line
    # A code, such as a postcode, has no spaces. Among words, a number is a word of its own.
    return _NUMBER_ENDS.sub(" ", line) if _WORD.search(line) else line.replace(" ", "")


def script_of(cells: Sequence[str]) -> str:
    """Unicode's name for the script of most of the letters, or nothing if there is none."""
    letters = Counter(c for cell in _sample(cells) for c in cell[:40] if c.isalpha())
    scripts = Counter[str]()
    for letter, count in letters.items():
        name = unicodedata.name(unicodedata.normalize("NFKC", letter)[0], "other")
        scripts[re.split("[ -]", name)[0].title().replace("Cjk", "Han")] += count
    return scripts.most_common(1)[0][0] if scripts else ""


def _sample(cells: Sequence[str]) -> Sequence[str]:
    return cells[:: len(cells) // _SAMPLE + 1]


@functools.lru_cache(1 << 18)
def _spell_word(word: str) -> str:
    """Behind another word, so that `plain` takes it for neither a gap nor a whole number."""
    return plain(f"xx {_in_latin(word)}")[3:]


def _in_latin(cell: str) -> str:
    return cell if cell.isascii() else "".join(map(latin, unicodedata.normalize("NFC", cell)))


def _readings(cell: str) -> tuple[float | None, float | None]:
    if 6 <= len(cell) <= 48 and _TWO_NUMBERS.search(cell):
        return days(tidy_date(cell))
    return None, None


def _day_number(cell: str) -> int | None:
    whole = cell.partition(".")[0]
    if len(whole) <= 5 and whole.isascii() and whole.isdigit():
        return int(whole) if 0 < int(whole) <= _LAST_DAY_NUMBER else None
    return None


def _spell_day(number: int, kind: Kind) -> str:
    if kind == "day numbers":
        return str(number)
    day = _DAY_ZERO + timedelta(number)
    month, of_month = sorted((day.month, day.day)) if kind == "open dates" else (day.month, day.day)
    return f"{day.year}{month:02}{of_month:02}"
