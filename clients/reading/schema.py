"""How a file's rows become records: fitted once, published, and applied to later files."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from slsi.clients.reading.names import find, key
from slsi.clients.reading.options import Kind
from slsi.clients.reading.sources import WIDEST
from slsi.protocol.errors import InputError
from slsi.protocol.model import Model

VERSION = 2
"""A schema reads files by the rules of its own version, which docs/formats.md lists."""
PROJECTION_PARTS = 8


class Feature(Model):
    """One source column. A number is one coordinate; a category or list has one for each name."""

    name: str
    kind: Literal["number", "category", "list"] = "number"
    categories: tuple[str, ...] = ()
    means: tuple[float, ...] = ()
    """For each coordinate; none in a matrix that is used as it stands."""
    scale: float = Field(default=1.0, gt=0)

    @property
    def width(self) -> int:
        return 1 if self.kind == "number" else len(self.categories)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.means) != self.width and (self.means or self.kind != "number"):
            raise ValueError(f"the column {self.name!r} needs {self.width} means")
        return self


class TextField(Model):
    """A column whose text is one part of the record."""

    name: str
    weight: float = Field(default=1.0, gt=0)


class Schema(Model):
    version: int = Field(default=VERSION, ge=1, le=VERSION)
    kind: Kind = "vectors"
    dim: int | None = Field(default=None, ge=0)
    """The length of a vector, or the largest integer item plus 1. None for sets of strings."""
    projected_from: int | None = Field(default=None, ge=1, le=WIDEST)
    """The length of the file's vectors, if the public projection shortens them to `dim`."""
    id_column: str | None = None
    text_column: str | None = None
    more_text_columns: tuple[str, ...] = ()
    """Their text follows that of `text_column`."""
    list_column: str | None = None
    """The column that holds a whole vector or set in each cell."""
    phrases: bool = False
    """Whether the sample's items were apart by marks, so that spaces never part a later file's."""
    features: tuple[Feature, ...] = ()
    """Empty if the records are taken whole and as they stand."""
    fields: tuple[TextField, ...] = ()
    """In the place of features, where whole rows are compared as text."""
    named: bool = False
    """Whether the sample had a header. If not, columns are known by their places."""
    width: int = Field(default=0, ge=0)
    """How many columns the sample had."""
    standardize: bool = False
    transpose: bool = False
    shingle: Literal["characters", "words"] = "characters"
    shingle_size: int = Field(default=4, ge=1, le=64)

    def __init__(self, /, **values: Any) -> None:
        # Before validation, which would only complain of a newer version's unknown keys.
        version = values.get("version", VERSION)
        if isinstance(version, int | float) and version > VERSION:
            raise InputError(
                f"the data schema has version {version}, newer than this slsi reads ({VERSION}); "
                "upgrade slsi"
            )
        super().__init__(**values)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.projected_from and (not self.dim or self.dim % PROJECTION_PARTS):
            raise ValueError(f"a projected dim is a multiple of {PROJECTION_PARTS}")
        dim = self.projected_from or self.dim
        if self.features and dim != sum(feature.width for feature in self.features):
            raise ValueError("the data schema's dim does not match its columns")
        if len({bool(feature.means) for feature in self.features}) > 1:
            raise ValueError("the data schema has means for only some of its columns")
        if self.standardize and not self.fitted:
            raise ValueError("the data schema standardizes, but has no means")
        if self.kind == "vectors" and not self.dim:
            raise ValueError("a data schema for vectors needs a dim")
        return self

    @property
    def tidies(self) -> bool:
        """Whether it folds embedded text and categories' punctuation, and reads printed vectors."""
        return self.version >= 2

    @property
    def fitted(self) -> bool:
        """Whether it holds statistics of the sample, with which missing values can be filled."""
        return any(feature.means for feature in self.features)

    @property
    def warning(self) -> str | None:
        if not self.fitted:
            return None
        names = sum(len(feature.categories) for feature in self.features)
        return (
            "the schema publishes the sample's means and spreads"
            + (f", and its category names ({names:,}) with their shares" if names else "")
            + "; fit it on public or made-up rows if those are sensitive"
        )

    def positions(self, column: str) -> list[int]:
        """The coordinates that a source column became. A column that is not used is an error."""
        if self.projected_from:
            raise InputError(
                f"the records are projected, so {column!r} has no coordinates of its own"
            )
        if not self.features:
            if self.list_column and key(column) == key(self.list_column):
                return list(range(self.dim or 0))
            if self.kind == "vectors" and column.isdecimal() and int(column) < (self.dim or 0):
                return [int(column)]
            raise InputError(f"no coordinate of these records comes from a column {column!r}")
        index = find(column, [feature.name for feature in self.features], "the schema")
        start = sum(feature.width for feature in self.features[:index])
        return list(range(start, start + self.features[index].width))
