"""Two cells side by side, with the letters or words in which they differ."""

import re
from difflib import SequenceMatcher
from typing import Literal, NamedTuple

from slsi.clients.reading.fitting.grams import plain

LONGEST_CELL = 300
_LONGEST_BY_LETTER = 40
_LEAST_ALIKE = 0.5
"""Under this, the letters that two cells share are chance, and each is marked whole."""
_WORDS = re.compile(r"\w+|\W")


class Cell(NamedTuple):
    runs: list[tuple[str, bool]]
    """The text in pieces, each with whether it is marked."""
    state: Literal["", "differs", "gap"] = ""


def shortened(text: str) -> str:
    return text if len(text) <= LONGEST_CELL else text[:LONGEST_CELL] + "…"


def unmarked(text: str) -> Cell:
    return Cell([(shortened(text), False)])


def compared(a: str, b: str) -> tuple[Cell, Cell]:
    """Case, accents and punctuation alone make no difference. Nor does a gap."""
    plain_a, plain_b = plain(a), plain(b)
    if plain_a == plain_b:
        return unmarked(a), unmarked(b)
    if not plain_a:
        return unmarked(a)._replace(state="gap"), unmarked(b)
    if not plain_b:
        return unmarked(a), unmarked(b)._replace(state="gap")
    a, b = shortened(a), shortened(b)
    if max(len(a), len(b)) > _LONGEST_BY_LETTER:
        ours, theirs = _by_word(a, b), _by_word(b, a)
    else:
        ours, theirs = _by_letter(a, b)
    return Cell(ours, "differs"), Cell(theirs, "differs")


def _by_word(text: str, other: str) -> list[tuple[str, bool]]:
    """Long texts put the same words in any order."""
    known = set(_WORDS.findall(other.casefold()))
    return _joined([(w, w.isalnum() and w.casefold() not in known) for w in _WORDS.findall(text)])


def _by_letter(a: str, b: str) -> tuple[list[tuple[str, bool]], list[tuple[str, bool]]]:
    matcher = SequenceMatcher(None, [*map(str.casefold, a)], [*map(str.casefold, b)])
    if matcher.ratio() < _LEAST_ALIKE:
        return [(a, True)], [(b, True)]
    edits = matcher.get_opcodes()
    return (
        _joined([(a[start:end], kind != "equal") for kind, start, end, _, _ in edits]),
        _joined([(b[start:end], kind != "equal") for kind, _, _, start, end in edits]),
    )


def _joined(runs: list[tuple[str, bool]]) -> list[tuple[str, bool]]:
    joined: list[tuple[str, bool]] = []
    for text, marked in runs:
        if joined and joined[-1][1] == marked:
            joined[-1] = joined[-1][0] + text, marked
        elif text:
            joined.append((text, marked))
    return joined
