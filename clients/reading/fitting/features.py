"""Fitting a schema's features to a table or a matrix."""

import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from slsi.clients.reading.cells import Mark, is_number, labels, numbers, text
from slsi.clients.reading.dates import is_date
from slsi.clients.reading.names import fold, listing
from slsi.clients.reading.notes import Caution, left_out
from slsi.clients.reading.schema import Feature
from slsi.clients.reading.sources import Matrix, Rows, Table
from slsi.protocol.errors import InputError
from slsi.protocol.primitives.arrays import Floats

MOST_CATEGORIES = 32
FEW_ROWS = 5
"""A value that fewer rows hold may name a person."""
_ADDRESS = re.compile(r"[^@\s]@[^@\s]+\.\w")
_BY_TEXT = "`slsi link` and --fields compare such columns as text"
_EMPTY = "being empty"
_HARDLY_REPEAT = f"since their values hardly repeat ({_BY_TEXT})"
_MADE_UP = "if the sample is made up, give --publish-rare"
_ALL_RARE = f"since the schema would publish values that few rows hold ({_BY_TEXT}; {_MADE_UP})"
_MOST_COUNTED = 20_000
_UNNAMED_FIRST = ("#0", "Unnamed: 0", "...1")  # also once pandas or readr has read and saved it
_ID_NAME = re.compile(r"(.*[ _.])?id|unnamed: 0")


@dataclass
class _Moments:
    count: int = 0
    mean: float = 0.0
    squares: float = 0.0

    def add(self, values: Floats) -> None:
        values = values[np.abs(values) < 1e150]  # finite, and so are their squares
        if len(values):
            total, mean = self.count + len(values), float(values.mean())
            shift = mean - self.mean
            self.squares += float(((values - mean) ** 2).sum())
            self.squares += shift * shift * (self.count * len(values) / total)
            self.mean += shift * len(values) / total
            self.count = total

    def feature(self, name: str) -> Feature:
        spread = math.sqrt(self.squares / max(self.count, 1))
        constant = spread <= 1e-12 * abs(self.mean)
        return Feature(name=name, means=(self.mean,), scale=1.0 if constant else spread)


@dataclass
class _Survey:
    moments: _Moments = field(default_factory=_Moments)
    cells: Counter[str] = field(default_factory=Counter)
    words: int = 0
    lists: int = 0

    def add(self, table: Table, rows: Rows, place: int, mark: Mark, as_words: bool) -> None:
        cells = rows.columns[place]
        if not as_words:
            values, _, strays = numbers(table, rows, place, mark)
            self.moments.add(values)
            self.words += sum(not is_number(cells[row]) for row in strays)
            self.lists += sum(";" in text(cells[row]) for row in strays)
        if len(self.cells) < _MOST_COUNTED // (1 if self.words or as_words else 20):
            self.cells.update(map(text, cells))

    @property
    def numeric(self) -> bool:
        """A few words among numbers are mistakes. Many, or lists, make the numbers codes."""
        count = self.moments.count
        if self.lists > 2 or (self.words > 4 and self.words > count / 10):
            return False
        return count >= max(self.words, 1)


def is_row_label(table: Table, place: int) -> bool:
    """An unnamed first column or one called id, in which values hardly repeat."""
    name, cells = table.columns[place], [text(c) for c in table.sample.columns[place] if c != ""]
    called_so = name in _UNNAMED_FIRST or (table.named and bool(_ID_NAME.fullmatch(fold(name))))
    return called_so and len(set(cells)) >= 0.9 * len(cells)


def is_plain(table: Table, places: list[int], marks: list[Mark]) -> bool:
    """Whether the first rows are a matrix of numbers, apart from a few mistakes."""
    rows = table.sample
    for place in places:
        if any(map(is_date, rows.columns[place][:20])):
            return False
        values, missing, strays = numbers(table, rows, place, marks[place])
        if missing or strays:
            survey = _Survey()
            survey.add(table, rows, place, marks[place], as_words=False)
            if not survey.numeric or (table.named and set(missing) - set(rows.bad)):
                return False
        elif isinstance(rows.columns[place][0], bool) or np.isnan(values).all():
            return False
    return True


def fit_matrix(matrix: Matrix, places: list[int]) -> list[Feature]:
    moments = [_Moments() for _ in places]
    for block in matrix.blocks():
        for column, place in zip(moments, places, strict=True):
            column.add(block[:, place].astype(np.float64))
    return [column.feature(str(place)) for column, place in zip(moments, places, strict=True)]


def fit_table(
    table: Table,
    places: list[int],
    marks: list[Mark],
    categories: set[int],
    hide_rare: bool,
    notes: list[str],
) -> list[Feature]:
    """Reads the whole table, since a sorted one shows only some of its categories at the top."""
    surveys = {place: _Survey() for place in places}
    for rows in table.blocks():
        for place, survey in surveys.items():
            survey.add(table, rows, place, marks[place], place in categories)
    features = []
    said: dict[str, list[str]] = {}
    dropped: dict[str, list[int]] = {}
    for place, survey in surveys.items():
        name = table.columns[place]
        if survey.numeric:
            feature: Feature | None = survey.moments.feature(name)
            verdict = "numbers"
        else:
            feature, verdict = _categories(name, survey, place in categories, hide_rare, notes)
        if feature:
            features.append(feature)
            said.setdefault(verdict, []).append(name)
        else:
            dropped.setdefault(verdict, []).append(place)
    losses = [note for why, some in dropped.items() for note in left_out(why, table.columns, some)]
    if not features:
        raise InputError(
            f"{table.name} has no column of numbers or categories to use; {'; '.join(losses)}; "
            "--text-column names the text to compare"
        )
    notes += [f"{verdict}: {listing(names)}" for verdict, names in said.items()] + losses
    return features


def _categories(
    name: str, survey: _Survey, forced: bool, hide_rare: bool, notes: list[str]
) -> tuple[Feature | None, str]:
    """The feature and what it is, or None and why."""
    split = any(";" in cell for cell in survey.cells)
    counts: Counter[str] = Counter()
    filled = 0
    for cell, count in survey.cells.items():
        found = labels(cell, split, tidy=True)
        counts.update(dict.fromkeys(found, count))
        filled += count * bool(found)
    if not counts:
        return None, _EMPTY
    if not forced and _hardly_repeat(counts):
        return None, _HARDLY_REPEAT
    ranked = sorted(counts, key=lambda label: (-counts[label], label))
    if hide_rare:
        ranked = [n for n in ranked if counts[n] >= FEW_ROWS and not _ADDRESS.search(n)]
        if not ranked:
            return None, _ALL_RARE
    kept = sorted(ranked[: 32 * MOST_CATEGORIES if forced else MOST_CATEGORIES])
    if lost := len(counts) - len(kept):
        why = (
            f"are too rare to publish ({_MADE_UP})"
            if len(kept) == len(ranked)
            else "are not among its commonest"
        )
        notes.append(
            Caution(f"{lost:,} of the {len(counts):,} values of {name!r} {why}, and count as none")
        )
    if twins := _spelled_alike(kept):
        notes.append(
            Caution(
                f"{listing(twins)} are different categories of {name!r}; if one, spell it one way"
            )
        )
    feature = Feature(
        name=name,
        kind="list" if split else "category",
        categories=tuple(kept),
        means=tuple(counts[label] / filled for label in kept),
    )
    verdict = "lists of categories" if split else "categories"
    if survey.moments.count > survey.words:
        verdict += ", though they hold mostly numbers"
    return feature, verdict + (f", the commonest {len(kept)}" if lost else "")


def _hardly_repeat(counts: Counter[str]) -> bool:
    total = counts.total()
    if len(counts) == total > 2:
        return True
    return len(counts) > MOST_CATEGORIES / 2 and total < 2 * len(counts)


def _spelled_alike(names: list[str]) -> list[str]:
    """The first two that differ only in accents, or in what stands between their letters."""
    seen: dict[str, str] = {}
    for name in names:
        plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", name))
        plain = re.sub(r"(?<=[^\W\d])[-_.' ]+(?=[^\W\d])|[!?*]+$", "", plain)
        if seen.setdefault(plain, name) != name:
            return [seen[plain], name]
    return []
