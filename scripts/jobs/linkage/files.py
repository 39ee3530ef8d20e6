"""Opening the files of a linkage, and choosing its parameters."""

from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from slsi.clients.reading import Data, DataOptions, Schema, open_data
from slsi.clients.reading.fitting.grams import DIM
from slsi.clients.reading.names import key, listing, matching
from slsi.proto.identity.profile import PROFILE_FILE, PROFILE_FOLDER
from slsi.protocol.errors import InputError
from slsi.protocol.families import family_type
from slsi.protocol.families.base import Family
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Floats
from slsi.protocol.records.measures import COSINE
from slsi.scripts.common.files import CheckedFile, options_with
from slsi.scripts.common.watching import warn
from slsi.scripts.jobs.linkage.threshold import FLOOR, stranger_rates

FINGERPRINT_BITS = 1024
"""Linkage needs a low threshold, at which 512 bits let strangers through."""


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

    def with_columns(self, columns: list[str]) -> "Side":
        return Side(self.data, self.options.replace(columns=tuple(columns)), self.name)

    def columns(self) -> list[str]:
        schema = open_data(self.data, self.options, want="vectors", name=self.name).schema
        return [field.name for field in schema.fields]

    def check(self, family: Family, schema: Schema | None = None) -> CheckedFile:
        want = family.measure.kind
        dataset = open_data(self.data, self.options, schema=schema, want=want, name=self.name)
        return CheckedFile.check(dataset, family)

    def strangers(self, file: CheckedFile) -> Floats:
        if file.family.measure is not COSINE:
            raise InputError(f"a threshold is chosen only for cosine; give {file.family.name} one")
        names, fields = self.columns(), file.dataset.schema.fields
        known = {key(field.name): field.weight for field in fields}
        others = (field.weight for field in fields if key(field.name) not in map(key, names))
        weights = [known.get(key(name)) or next(others, 1.0) for name in names]
        return stranger_rates(list(map(file.dataset.column, names)), weights, file.family)


def is_profile(data: Data) -> bool:
    if not isinstance(data, str | PathLike):
        return False
    return any((Path(data) / part / PROFILE_FILE).is_file() for part in (".", PROFILE_FOLDER))


def agree_on_columns(a: Side, b: Side) -> tuple[Side, Side]:
    """Where one file only has more columns, those go. Where the names differ, all count."""
    if a.options.exclude:
        a, b = _excluding_either(a, b)
    ours, theirs = a.columns(), b.columns()
    only_a = [name for name in ours if key(name) not in map(key, theirs)]
    only_b = [name for name in theirs if key(name) not in map(key, ours)]
    if (a.options.columns and b.options.columns) or not (only_a or only_b):
        return a, b
    if only_a and only_b:
        warn(
            f"{listing(only_a)} in A are compared with {listing(only_b)} in B; --columns and "
            "--columns-b choose otherwise"
        )
        return a, b.with_columns(theirs)
    warn(f"left out, as only {'A' if only_a else 'B'} has them: {listing(only_a or only_b, 16)}")
    shared = [name for name in ours if name not in only_a]
    return a.with_columns(shared), b.with_columns(shared)


def _excluding_either(a: Side, b: Side) -> tuple[Side, Side]:
    """A column to leave out need only be in one of the files."""
    patterns, sides = a.options.exclude, []
    for side, other in ((a, b), (b, a)):
        own, theirs = (
            open_data(s.data, s.options.replace(exclude=()), want="vectors", name=s.name).columns
            for s in (side, other)
        )
        kept = (
            p
            for p in patterns
            if matching([p], own, "", False) or not matching([p], theirs, "", False)
        )
        sides.append(Side(side.data, side.options.replace(exclude=tuple(kept)), side.name))
    return sides[0], sides[1]


def linkage_parameters(hashing: dict[str, Any], least: float | None) -> Parameters:
    """Sealed unless told otherwise. The client gets scores, from `least` up."""
    options = {"sealed": True, **hashing, "release_scores": True}
    kind = family_type(options.get("family", "simhash"), options["sealed"])
    if kind.measure.is_distance or "radius" in options:
        raise InputError("rows are linked by similarity; drop --radius, and any family for L2")
    if least is None and kind.measure is not COSINE:
        raise InputError(f"a threshold is chosen only for cosine; give one for {kind.measure.name}")
    if not options["sealed"]:
        options.setdefault("bits", FINGERPRINT_BITS)
    options["threshold"] = FLOOR if least is None else least
    return Parameters.choose(**options_with(kind, DIM if kind.measure is COSINE else None, options))
