"""A file's rows in memory, column by column: read once, with its placeholders and aliases."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, product

import numpy as np
from numpy.typing import NDArray

from slsi.clients.reading import Dataset
from slsi.clients.reading.fitting.fields import texts
from slsi.clients.reading.fitting.grams import plain
from slsi.clients.reading.names import find_all, fold, key
from slsi.protocol.errors import InputError
from slsi.scripts.common.watching import stage, warn

Columns = Sequence[Sequence[str]]

_AT_ONCE = 1024
_LONGEST_GAP_WORD = len("unknown")


@dataclass
class RowFile:
    """A row has one id. It has one record, or one for each of its spellings, or none if empty."""

    name: str
    ids: Sequence[str]
    columns: dict[str, Sequence[str]] = field(default_factory=dict)
    """Each has a cell for each record. Of another party's file, only ids are known."""
    rows: NDArray[np.intp] = field(default_factory=lambda: np.empty(0, np.intp))
    """For each record, its row, in rising order."""
    named: bool = True

    @classmethod
    def read(cls, dataset: Dataset, aliases: bool = False) -> "RowFile":
        """From a data set of fields. With `aliases`, lines that share an id are one row."""
        names = [one.name for one in dataset.schema.fields]
        # Tuples, since the garbage collector would walk through long lists again and again.
        labels: list[tuple[str, ...]] = []
        parts: list[list[tuple[str, ...]]] = [[] for _ in names]
        seen: list[dict[str, str]] = [{} for _ in names]  # equal cells share their memory
        with stage("reading", None) as advance:
            for batch in dataset.batches(_AT_ONCE):
                labels.append(tuple(batch.ids))
                cells = zip(*batch.records, strict=True)
                for column, known, own in zip(parts, seen, cells, strict=True):
                    column.append(tuple(map(known.setdefault, own, own)))
                advance(len(batch.ids))
        ids, *columns = (tuple(chain.from_iterable(own)) for own in (labels, *parts))
        named: dict[str, Sequence[str]] = dict(zip(names, columns, strict=True))
        file = cls(dataset.name, ids, named, np.arange(len(ids)), dataset.schema.named)
        if aliases and (id_column := dataset.schema.id_column):
            if not all(texts(dataset.column(id_column))):
                raise InputError(f"{dataset.name} has a line with an empty id; mend it")
            numbers = {name: row for row, name in enumerate(dict.fromkeys(ids))}
            file.ids, file.rows = list(numbers), np.array([numbers[name] for name in ids])
            file.keep(np.argsort(file.rows, kind="stable"))
        return file

    def records_of(self, row: int) -> range:
        return range(*np.searchsorted(self.rows, (row, row + 1)))

    def keep(self, records: NDArray[np.intp]) -> None:
        places, self.rows = records.tolist(), self.rows[records]
        self.columns = {name: [own[at] for at in places] for name, own in self.columns.items()}

    def blank(self, placeholder: str) -> bool:
        """Makes gaps of a VALUE, or of a COLUMN=VALUE. Says whether any cell held it."""
        column, equals, value = placeholder.partition("=")
        names = [name for name in self.columns if equals and key(name) == key(column)]
        wanted, found = fold(value if names else placeholder), False
        for name in names or self.columns:
            if held := {cell for cell in set(self.columns[name]) if fold(cell) == wanted}:
                self.columns[name] = ["" if cell in held else cell for cell in self.columns[name]]
                found = True
        return found

    def merge_columns(self, names: Sequence[str]) -> None:
        """Those of these columns that the file has become the first, with a record for each."""
        own = [name for name in self.columns if key(name) in map(key, names)]
        if not own:
            return
        cells = zip(*(self.columns[name] for name in own), strict=True)
        spellings = [
            pair
            for record, values in enumerate(cells)
            for pair in product([record], [v for v in dict.fromkeys(values) if plain(v)] or [""])
        ]
        self.keep(np.array([record for record, _ in spellings], np.intp))
        merged = [value for _, value in spellings]
        self.columns = {
            names[0] if name == own[0] else name: merged if name == own[0] else column
            for name, column in self.columns.items()
            if name not in own[1:]
        }

    def drop_empty(self) -> None:
        """A row with no text keeps its id, and matches nothing."""
        empty = np.flatnonzero(~has_text(list(self.columns.values())))
        if len(empty) == len(self.rows):
            raise InputError(f"{self.name} has no text in the columns that are compared")
        if len(empty):
            rows = self.rows
            self.keep(np.delete(np.arange(len(rows)), empty))
            if len(gone := np.setdiff1d(rows, self.rows)):
                warn(
                    f"{self.name}: {len(gone):,} of {len(self.ids):,} rows, such as "
                    f"{self.ids[gone[0]]!r:.40}, had no text to compare, and stay unmatched"
                )


def prepare(files: Sequence[RowFile], missing: Sequence[str], either: Sequence[str]) -> None:
    for placeholder in missing:
        found = [file.blank(placeholder) for file in files]
        if not any(found):
            warn(f"--missing {placeholder!r} changed nothing, as no cell holds it")
    for listed in either:
        names = [name.strip() for name in listed.split(",")]
        if len(names) < 2:
            raise InputError(f"--either names two or more columns, like phone,mobile: {listed!r}")
        find_all(names, [name for file in files for name in file.columns], "the data")
        for file in files:
            file.merge_columns(names)
    for file in files:
        file.drop_empty()


def has_text(columns: Columns) -> NDArray[np.bool_]:
    """For each record."""
    empty: Sequence[int] = range(len(columns[0]))
    for column in sorted(columns, key=lambda own: len(set(own[:1000]))):  # the cache serves these
        empty = [record for record in empty if _is_gap(column[record])]
    found = np.ones(len(columns[0]), bool)
    found[empty] = False
    return found


def in_batches(columns: Columns) -> Iterator[list[tuple[str, ...]]]:
    for start in range(0, len(columns[0]), _AT_ONCE):
        yield list(zip(*(column[start : start + _AT_ONCE] for column in columns), strict=True))


@functools.lru_cache(1 << 16)
def _is_gap(cell: str) -> bool:
    return not (len(cell) > _LONGEST_GAP_WORD and cell[0].isalnum()) and not plain(cell)
