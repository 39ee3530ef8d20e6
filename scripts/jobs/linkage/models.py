"""The two models of a match, and the choice between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy.typing import ArrayLike

from slsi.clients.reading.cells import is_unspaced_prose
from slsi.clients.reading.fitting.grams import date_spellings
from slsi.protocol.errors import InputError
from slsi.protocol.families.tables import MOST_FIELDS, STEPS_A_BIT, TableFields
from slsi.protocol.primitives.arrays import Floats
from slsi.scripts.jobs.linkage import cosines, deciding
from slsi.scripts.jobs.linkage.rows import Columns

_SAMPLE = 2000
_TEXT_FRACTION = 0.35
_EQUAL = 0.999
"""Cosines are good to about a thousandth, so two equal rows reach even the threshold 1."""
_CERTAIN = 0.99995
"""A probability that is shown as 1."""


@dataclass(frozen=True)
class MatchModel:
    """Scores are integers: match weights in quarters of a bit, or cosines in ten-thousandths."""

    name: str
    floor: float
    """The value from which the servers are asked for candidates."""
    margin: int
    """A score this near the threshold is doubtful."""
    least: Callable[[float], int]
    """The lowest score that reaches a value."""
    value: Callable[[ArrayLike], Floats]


_FIELDS = TableFields.model_validate({"fields": 1})
FELLEGI_SUNTER = MatchModel(
    "fellegi-sunter",
    deciding.FLOOR,
    5 * STEPS_A_BIT,
    lambda p: _FIELDS.least(min(p, _CERTAIN), 1),
    _FIELDS.value,
)
COSINE = MatchModel(
    "cosine",
    cosines.FLOOR,
    cosines.ONE // 10,
    lambda cosine: ceil(round(min(cosine, _EQUAL) * cosines.ONE, 6)),
    lambda scores: np.asarray(scores) / cosines.ONE,
)


def model_named(name: object) -> MatchModel:
    for model in (FELLEGI_SUNTER, COSINE):
        if model.name == name:
            return model
    raise InputError(f"the model is fellegi-sunter or cosine, not {name!r:.40}")


def choose_model(files: Sequence[Columns]) -> tuple[MatchModel, str]:
    """From each file's compared columns, and never their names. Also gives the reason."""
    samples = [[_distinct(column) for column in columns] for columns in files]
    if any(len(columns) > MOST_FIELDS for columns in files):
        return COSINE, f"there are more than {MOST_FIELDS} fields"
    if any(map(_is_mostly_text, samples)):
        return COSINE, "the rows are mostly long text"
    if all(len(own) == 1 and not _mostly(own[0], _has_digit) for own in samples):
        return COSINE, "the rows have only one field"
    return FELLEGI_SUNTER, "the fields are short"


def _distinct(column: Sequence[str]) -> list[str]:
    """A value that many rows repeat counts once."""
    return [cell for cell in dict.fromkeys(column[:: len(column) // _SAMPLE + 1]) if cell]


def _is_mostly_text(columns: list[list[str]]) -> bool:
    dated = any(_mostly(own, lambda cell: bool(date_spellings(cell, None))) for own in columns)
    sizes = [sum(map(len, own)) for own in columns]
    text = sum(size for size, own in zip(sizes, columns, strict=True) if _is_text(own, dated))
    return text > _TEXT_FRACTION * sum(sizes)


def _is_text(cells: list[str], beside_dates: bool) -> bool:
    """Titles and descriptions vary in length. An address, or a long name beside a date, is none."""
    if not cells:
        return False
    words = np.array([len(cell.split()) for cell in cells])
    if words.mean() >= 12 or (is_unspaced_prose(cells) and not beside_dates):
        return True
    if _mostly(cells, lambda cell: _has_digit("".join(cell.split()[:2])) and "," in cell):
        return False
    if words.mean() >= 2.5 and words.std() >= 1.3:
        return not _mostly(cells, lambda cell: cell[0].isdecimal())
    return bool(words.mean() >= 3) and not (beside_dates or _mostly(cells, _has_digit))


def _mostly(cells: list[str], test: Callable[[str], bool]) -> bool:
    return 2 * sum(map(test, cells[:200])) > len(cells[:200])


def _has_digit(cell: str) -> bool:
    return any(map(str.isdecimal, cell))
