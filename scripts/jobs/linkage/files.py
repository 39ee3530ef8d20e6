"""Opening the files of a linkage, and agreeing on their columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeGuard

from slsi.clients.reading import Data, DataOptions, Dataset, Schema, open_data
from slsi.clients.reading.fitting.fields import takes_by_name
from slsi.clients.reading.names import key, listing, matching
from slsi.proto.identity.profile import PROFILE_FILE, PROFILE_FOLDER
from slsi.protocol.errors import InputError
from slsi.protocol.families.base import Family
from slsi.scripts.common.files import CheckedFile
from slsi.scripts.common.watching import warn
from slsi.scripts.jobs.linkage.rows import RowFile


@dataclass(frozen=True)
class Side:
    """One file, with the options that read it."""

    data: Data
    options: DataOptions
    name: str

    @classmethod
    def of(cls, data: Data, options: DataOptions, name: str) -> "Side":
        """It is opened more than once."""
        return cls(
            list(data) if isinstance(data, Iterator) else data, options.replace(fields=True), name
        )

    def but(self, **options: Any) -> "Side":
        return Side(self.data, self.options.replace(**options), self.name)

    def open(self, want: str = "vectors", need_ids: bool = True) -> Dataset:
        """By its own columns, whatever the other file has."""
        try:
            return open_data(self.data, self.options, want=want, need_ids=need_ids, name=self.name)
        except InputError as error:
            if self.name == "B" and " has no column '" in str(error):
                raise InputError(f"{error}; --columns-b and --id-column-b name B's own") from None
            raise

    def check(self, family: Family, schema: Schema | None = None) -> CheckedFile:
        want = family.measure.kind
        dataset = open_data(self.data, self.options, schema=schema, want=want, name=self.name)
        return CheckedFile.check(dataset, family)

    def rows(self, file: CheckedFile) -> RowFile:
        """The columns that are compared, as text."""
        ids, names = self.options.id_column or file.dataset.schema.id_column, self.compared(file)
        side = self.but(id_column=ids, columns=tuple(names), exclude=(), weights=())
        return RowFile.read(side.open("fields"))

    def compared(self, file: CheckedFile) -> list[str]:
        dataset, schema = file.dataset, file.dataset.schema
        if takes_by_name(dataset.columns, schema, self.options):
            return _names(dataset)
        ids = self.options.id_column or schema.id_column
        return _names(self.but(id_column=ids, weights=()).open())


def _names(dataset: Dataset) -> list[str]:
    return [field.name for field in dataset.schema.fields]


def is_profile(data: Data) -> TypeGuard[str | PathLike[str]]:
    if not isinstance(data, str | PathLike):
        return False
    return any(Path(data, part, PROFILE_FILE).is_file() for part in (".", PROFILE_FOLDER))


def agree_on_columns(a: Side, b: Side) -> tuple[Side, Side]:
    """Where one file only has more columns, those go. Where the names differ, all count."""
    a, b = excluding_any([a, b])
    first, second = a.open(), b.open()
    ours, theirs = _names(first), _names(second)
    only_a = [name for name in ours if key(name) not in map(key, theirs)]
    only_b = [name for name in theirs if key(name) not in map(key, ours)]
    if (a.options.columns and b.options.columns) or not (only_a or only_b):
        return a, b
    # From here on the columns are named, and the reader would not say what it had left out.
    for caution in first.warnings + second.warnings:
        warn(caution)
    if not (first.schema.named or second.schema.named):
        if len(ours) != len(theirs):
            warn(
                f"without headers, all {len(ours)} columns of A are compared with all "
                f"{len(theirs)} of B; --columns and --columns-b choose otherwise"
            )
        return a, b.but(columns=tuple(theirs))
    if only_a and only_b:
        warn(
            f"{listing(only_a, 64)} in A are compared with {listing(only_b, 64)} in B; --columns "
            "and --columns-b choose otherwise"
        )
        return a, b.but(columns=tuple(theirs))
    warn(f"left out, as only {'A' if only_a else 'B'} has them: {listing(only_a or only_b, 64)}")
    shared = tuple(name for name in ours if name not in only_a)
    return a.but(columns=shared), b.but(columns=shared)


def excluding_any(sides: Sequence[Side]) -> Sequence[Side]:
    """A column to leave out need only be in one of the files."""
    if not (patterns := sides[0].options.exclude):
        return sides
    columns = [side.but(exclude=(), weights=()).open("fields").columns for side in sides]

    def kept(own: list[str]) -> tuple[str, ...]:
        return tuple(
            pattern
            for pattern in patterns
            if matching([pattern], own, "", False)
            or not any(matching([pattern], other, "", False) for other in columns)
        )

    return [side.but(exclude=kept(own)) for side, own in zip(sides, columns, strict=True)]
