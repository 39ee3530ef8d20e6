"""What a user may say about a file. The command line's data flags are made from these fields."""

from typing import Literal, TypeAlias

from pydantic import Field, field_validator

from slsi.protocol.model import Model

Kind: TypeAlias = Literal["vectors", "sets", "text"]


class DataOptions(Model):
    id_column: str | None = Field(
        default=None, description="The column of ids. Default: row numbers from 0."
    )
    columns: tuple[str, ...] = Field(
        default=(), description="Use only these columns; * and ? are wildcards."
    )
    exclude: tuple[str, ...] = Field(
        default=(), description="Leave these columns out; * and ? are wildcards."
    )
    categories: tuple[str, ...] = Field(
        default=(), description="Take these columns as categories, whatever they look like."
    )
    text_column: tuple[str, ...] | str | None = Field(
        default=None, description="The column whose text is compared. Repeat it to join several."
    )
    publish_rare: bool = Field(
        default=False, description="Let a cluster's public schema name values that few rows hold."
    )
    fields: bool = Field(
        default=False, description="Compare whole rows by the text of their fields, as link does."
    )
    weights: tuple[str, ...] = Field(
        default=(), description="How much fields count, like surname=2,street=0.5. Default: 1."
    )
    standardize: bool | None = Field(
        default=None,
        description="Centre and scale each column. Default: tables, but not matrices of numbers.",
    )
    transpose: bool | None = Field(default=None, description="The records are the file's columns.")
    skip_bad: bool = Field(default=False, description="Count bad rows and go on without them.")
    read_as: Kind | None = Field(
        default=None, description="What lines or lists hold: vectors, sets or text."
    )
    shingle: Literal["characters", "words"] | None = Field(
        default=None, description="What text is cut into for sets: characters (default) or words."
    )
    shingle_size: int | None = Field(
        default=None, ge=1, le=64, description="A shingle's length. Default: 4 characters, 1 word."
    )
    encoding: str | None = Field(default=None, description="Such as utf-8, cp1252 or mac-roman.")
    delimiter: str | None = Field(
        default=None, description="What separates cells: one character, tab or space."
    )
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark: . or ,")
    header: bool | None = Field(default=None, description="Whether a row names the columns.")
    sheet: str | None = Field(default=None, description="The sheet of a workbook.")
    member: str | None = Field(default=None, description="The file in a zip, or array in an npz.")

    @field_validator("text_column")
    @classmethod
    def _one_is_a_string(cls, names: tuple[str, ...] | str | None) -> tuple[str, ...] | str | None:
        return next(iter(names), None) if isinstance(names, tuple) and len(names) < 2 else names

    @property
    def text_columns(self) -> tuple[str, ...]:
        names = self.text_column
        return (names,) if isinstance(names, str) else names or ()
