"""Dates, as days since the start of the spreadsheets' calendar, so that serial numbers agree."""

import functools
import re
from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any

_START = datetime(1899, 12, 30)
_DATE = re.compile(
    r"(?:(\d{4})[-/](\d\d?)[-/](\d\d?)|(\d\d?)([-/.])(\d\d?)\5(\d{4})"
    r"|(\d\d?)[ -]([a-z]{3})[a-z]*[ -](\d{4})|([a-z]{3})[a-z]* (\d\d?),? (\d{4}))"
    r"(?:[ t](\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?(?:z|([+-]\d\d):?(\d\d))?)?"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def days(cell: Any) -> tuple[float | None, float | None]:
    """The cell's date if the month comes first, and if the day does."""
    return _days(cell) if isinstance(cell, str) and 8 <= len(cell) <= 40 else (None, None)


def is_date(cell: Any) -> bool:
    return days(cell) != (None, None)


def day_first(cells: Iterable[Any]) -> bool | None:
    """None if the dates do not tell, or contradict each other."""
    votes = {a is None for a, b in map(days, cells) if (a is None) != (b is None)}
    return votes.pop() if len(votes) == 1 else None


@functools.lru_cache(1 << 14)
def _days(cell: str) -> tuple[float | None, float | None]:
    found = _DATE.fullmatch(cell.strip().lower())
    if found is None:
        return None, None
    hours, minutes, seconds, zone_hours, zone_minutes = (float(g or 0) for g in found.groups()[13:])
    zone_minutes *= -1 if (found[17] or "").startswith("-") else 1
    time = timedelta(hours=hours - zone_hours, minutes=minutes - zone_minutes, seconds=seconds)

    def count(year: str, month: str, day: str) -> float | None:
        try:
            number = int(month) if month.isdecimal() else _MONTHS.index(month) + 1
            return (datetime(int(year), number, int(day)) - _START + time) / timedelta(days=1)
        except ValueError:
            return None

    if found[4]:
        dotted, second = found[5] == ".", count(found[7], found[6], found[4])
        return second if dotted else count(found[7], found[4], found[6]), second
    year, month, day = (1, 2, 3) if found[1] else (10, 9, 8) if found[8] else (13, 11, 12)
    value = count(found[year], found[month], found[day])
    return value, value
