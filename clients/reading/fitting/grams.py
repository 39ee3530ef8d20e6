"""One field's text as pieces of two and three characters, and the pieces as signed coordinates.

Stored records depend on every rule here, and golden vectors pin them.
"""

import functools
import hashlib
import re
import unicodedata
from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
from anyascii import anyascii
from numpy.typing import NDArray

from slsi.clients.reading.dates import days
from slsi.clients.reading.names import fold

DIM = 1024
"""Pieces that share a coordinate move a cosine by about 1 / sqrt(DIM)."""

_GAPS = {"na", "n/a", "n.a.", "nan", "nat", "null", "none", "#n/a", "<na>", "\\n", "unknown"}
# Accents of Latin, Greek and Cyrillic, and the optional vowels of Hebrew and Arabic. In the scripts
# of India and South-East Asia a mark is a letter, and stays.
_ACCENTS = re.compile("[\u0300-\u036f\u0591-\u05bd\u05bf-\u05c7\u064b-\u065f\u0670\u0640]")
_LETTERS = str.maketrans(
    {"\xe6": "ae", "\u0153": "oe", "\xf8": "o", "\u0142": "l", "\u0111": "d", "\xf0": "d"}
    | {"\xfe": "th", "\u0131": "i", "\u0127": "h", "&": " and "}
    | dict.fromkeys("'\u2018\u2019\u02bc`")
)
_INITIALS = re.compile(r"\b(\w)\.(?=\w\b)")
_ORDINAL = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b(?: of\b)?")
_CENTS = re.compile(r"\d+\.\d\d?")
_SHORT_YEAR = re.compile(r"(\d\d?([-/.])\d\d?\2|\d\d? [a-z]{3} )(\d\d)")
_MONTH = r"[-/., ]*([a-z]{3})[a-z]*[-/., ]*"
_DATE_SPELLINGS = [
    (re.compile(spelling), known)
    for spelling, known in (
        (r"(?<=\d)(?:,? |t)\d\d?:\d\d.*", ""),
        (r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* ", ""),
        (r"^(\d{4})[.\u5e74\ub144] ?(\d\d?)[.\u6708\uc6d4] ?(\d\d?)[.\u65e5\uc77c]?$", r"\1-\2-\3"),
        (r"^(\d\d?)\. (\d\d?)\. (\d{4})$", r"\1.\2.\3"),
        (rf"^(\d\d?){_MONTH}(\d{{4}}|\d\d)$", r"\1 \2 \3"),
        (rf"^(\d{{4}}){_MONTH}(\d\d?)$", r"\3 \2 \1"),
        (rf"^{_MONTH}(\d\d?)[-/., ]+(\d{{4}}|\d\d)$", r"\2 \1 \3"),
    )
]
_FIRST_DAY = date(1899, 12, 30)
_FIRST_IDEOGRAPH = "\u2e80"


@functools.lru_cache(1 << 16)
def pieces(cell: str, day_first: bool | None) -> tuple[str, ...]:
    """Each once. A date is spelled 19710304; one whose order is open is spelled both ways."""
    found: dict[str, None] = {}
    for spelling in date_spellings(cell, day_first) or [plain(cell)]:
        padded = f" {spelling} " if spelling else ""
        for size in (2, 3):
            found.update(dict.fromkeys(padded[i : i + size] for i in range(len(padded) - size + 1)))
        found.update(dict.fromkeys(c for c in spelling if c >= _FIRST_IDEOGRAPH))  # each is a word
    return tuple(found)


def plain(cell: str) -> str:
    """Without case, accents or punctuation.

    A number also loses its spaces, and the zeros that spreadsheets and frames drop or add.
    """
    line = fold(cell.replace("\xb4", "'"))  # folded, this apostrophe would be a space
    if line in _GAPS:
        return ""
    if _CENTS.fullmatch(line):
        line = line.rstrip("0")
    line = unicodedata.normalize("NFC", _ACCENTS.sub("", unicodedata.normalize("NFD", line)))
    words = "".join(map(_kept, _INITIALS.sub(r"\1", line.translate(_LETTERS)))).split()
    if words and all(map(str.isdecimal, words)):
        return "".join(words).lstrip("0") or "0"
    return " ".join(words)


@functools.lru_cache(1 << 12)
def latin(character: str) -> str:
    """A letter of any alphabet in Latin letters. Ideographs stay, since many share one sound."""
    is_letter = unicodedata.category(character)[0] in "LM"
    return anyascii(character) if is_letter and character < _FIRST_IDEOGRAPH else character


def tidy_date(cell: str) -> str:
    """A date in a spelling that the reader knows. A year of two digits is taken as 1930 to 2029."""
    line = _ORDINAL.sub("", fold(cell))
    for spelling, known in _DATE_SPELLINGS:
        line = spelling.sub(known, line)
    if short := _SHORT_YEAR.fullmatch(line):
        return f"{short[1]}{20 if short[3] < '30' else 19}{short[3]}"
    return line


def has_open_date(cell: str) -> bool:
    """Whether it is a date whose meaning depends on the order of day and month."""
    return len(date_spellings(cell, None)) > 1


def signed_places(found: Sequence[str]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    numbers = np.fromiter(map(_number, found), np.intp, len(found))
    return numbers >> 1, 1 - 2 * (numbers & 1)


@functools.lru_cache(1 << 16)
def _number(piece: str) -> int:
    digest = hashlib.blake2b(piece.encode(), digest_size=4, person=b"slsi/v1/fields").digest()
    return int.from_bytes(digest, "little") % (2 * DIM)


@functools.lru_cache(1 << 12)
def _kept(character: str) -> str:
    if character.isdecimal():
        return str(unicodedata.decimal(character))
    return character if unicodedata.category(character)[0] in "LMN" else " "


def date_spellings(cell: str, day_first: bool | None) -> list[str]:
    if not (6 <= len(cell) <= 48 and any(map(str.isdecimal, cell))):
        return []
    both = days(tidy_date(cell))
    if day_first is not None and both[day_first] is not None:
        both = both[day_first], None
    counts = dict.fromkeys(int(count) for count in both if count is not None)
    return [(_FIRST_DAY + timedelta(count)).isoformat().replace("-", "") for count in counts]
