"""Column names: how they are compared, looked up and selected."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

from slsi.protocol.errors import InputError

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))


def fold(text: str) -> str:
    """The form in which text is compared: blind to case, spacing and Unicode composition."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_INVISIBLE)
    return " ".join(text.casefold().split())


def key(name: str) -> str:
    return re.sub(r"[ _]", "", fold(name)) or name


def numbered(count: int) -> list[str]:
    return list(map(str, range(count)))


def distinct(header: Iterable[str]) -> list[str]:
    """An unnamed column is `#` and its place from 0; a repeated name gets `.1`, `.2` and so on."""
    names, taken = [], set()
    repeats: dict[str, int] = {}
    for place, cell in enumerate(header):
        name = base = " ".join(cell.translate(_INVISIBLE).split()) or f"#{place}"
        while key(name) in taken:
            repeats[base] = repeats.get(base, 0) + 1
            name = f"{base}.{repeats[base]}"
        taken.add(key(name))
        names.append(name)
    return names


def listing(names: Sequence[str], most: int = 8) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(name[:60]) for name in names[:most]) + more


def find(name: str, columns: Sequence[str], where: str) -> int:
    return find_all([name], columns, where)[0]


def find_all(names: Sequence[str], columns: Sequence[str], where: str) -> list[int]:
    places = {key(column): place for place, column in enumerate(columns)}
    missing = [name for name in names if key(name) not in places]
    if missing:
        close = difflib.get_close_matches(missing[0], columns, n=1, cutoff=0.7)
        hint = f"did you mean {close[0]!r}?" if close else f"it has {listing(columns)}"
        raise InputError(f"{where} has no column {listing(missing)} ({hint})")
    return [places[key(name)] for name in names]


def matching(
    patterns: Sequence[str], columns: Sequence[str], where: str, strict: bool = True
) -> list[int]:
    """The places of the columns that some pattern matches. If `strict`, each must match one."""
    keys = [key(column) for column in columns]
    found: set[int] = set()
    for pattern in patterns:
        wanted = key(pattern)
        if wanted in keys:  # a name may itself hold * or [
            hits = [keys.index(wanted)]
        else:
            glob = fold(pattern)
            hits = [place for place, name in enumerate(columns) if fnmatchcase(fold(name), glob)]
        found.update([find(pattern, columns, where)] if strict and not hits else hits)
    return sorted(found)
