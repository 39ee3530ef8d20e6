"""Opening a file or data in memory: its format, then its schema, then its records."""

from collections.abc import Callable, Iterator
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from slsi.clients.reading.cells import Mark, decimal_marks, text
from slsi.clients.reading.dataset import Chunk, Dataset
from slsi.clients.reading.fitting.applying import (
    feature_columns,
    record_column,
    refuse_clashes,
    text_columns,
)
from slsi.clients.reading.fitting.choosing import choose_schema, selected
from slsi.clients.reading.fitting.fields import (
    FieldRecords,
    FieldTexts,
    as_table,
    find_fields,
    fit_fields,
)
from slsi.clients.reading.fitting.hiding import without_items
from slsi.clients.reading.fitting.lists import ListRecords
from slsi.clients.reading.fitting.reducing import reduced_chunks, reduction_caution
from slsi.clients.reading.fitting.texts import EmbeddingDoubts, embedder, text_records
from slsi.clients.reading.fitting.transposing import IDS, transposed
from slsi.clients.reading.fitting.vectors import TableVectors, matrix_chunks
from slsi.clients.reading.formats.detecting import open_source
from slsi.clients.reading.formats.memory import Data, memory_source
from slsi.clients.reading.names import find, key
from slsi.clients.reading.notes import left_out
from slsi.clients.reading.options import DataOptions
from slsi.clients.reading.schema import Schema
from slsi.clients.reading.sources import CELLS_AT_ONCE, Matrix, Row, Rows, Source, Table
from slsi.protocol.errors import InputError

_DEFAULTS = DataOptions()
_WANTS = ("vectors", "sets", "weighted sets", "fields")


def open_data(
    path: Data,
    options: DataOptions = _DEFAULTS,
    *,
    schema: Schema | None = None,
    want: str | None = None,
    need_ids: bool = True,
    name: str = "the records",
    most_dim: int | None = None,
    public: bool = False,
    private_items: bool = False,
) -> Dataset:
    """Open a file or data in memory, through `schema` or else through one that is fitted to it.

    `want` is "vectors", "sets", "weighted sets", "fields" (each row's cells, as text), or None for
    the file's own kind. Without `need_ids`, ids only label the rows: they may repeat, and row
    numbers stand in for absent ones. Messages call data in memory by `name`, a file by its path.

    A schema that is fitted here projects vectors longer than `most_dim` to that length. If it is to
    be `public`, it names no category that few rows hold; with `private_items`, no item at all.
    """
    if want is not None and want not in _WANTS:
        raise InputError(f"records are wanted as one of {', '.join(_WANTS)}, not {want!r}")
    notes: list[str] = []
    if want == "fields":
        if schema is not None and not schema.fields:
            raise InputError("the schema names no fields; fit one with --fields")
        options = options.replace(fields=True)
    if schema is not None:
        refuse_clashes(schema, options, want)
        options = _inherit(options, schema)
        most_dim = None
        if schema.projected_from:
            most_dim, want = schema.dim, "vectors"
            schema = schema.replace(dim=schema.projected_from, projected_from=None)
    expected = _expected(options, schema)
    if isinstance(path, str | PathLike):
        source = open_source(Path(path), options, expected, notes, schema)
    else:
        source = memory_source(path, name, options, expected, want, notes)
    remembered = {"id_column": options.id_column, "transpose": bool(options.transpose)}
    if isinstance(source, Table) and options.transpose:
        source = transposed(source, options, schema is None, notes)
        id_column = IDS if source.columns[0] == IDS else None
        options = options.replace(columns=(), exclude=(), id_column=id_column)
    if schema is None and source.categories and not (options.categories or options.fields):
        options = options.replace(categories=source.categories)
    ids = _id_place(source, options.id_column or source.ids, need_ids, notes)
    if isinstance(source, Matrix) and options.read_as == "sets" and _items_given(schema):
        source = _as_items(source, selected(source, options, ids, schema is None), ids)
        options, ids = options.replace(columns=(), exclude=()), None if ids is None else 0
    marks: list[Mark] = []
    if isinstance(source, Table):
        _require_rows(source)
        if not (options.fields or (schema and schema.fields)):
            marks = decimal_marks(source, options.decimal, notes)
    fresh = schema is None
    unseen: dict[str, str] = {}
    if schema is None and options.fields:
        schema = fit_fields(source, options, ids, notes).replace(**remembered)
    elif options.weights and not (schema and schema.fields):
        raise InputError("--weights is for rows that are compared by their fields; add --fields")
    elif schema is None:
        schema = choose_schema(source, options, ids, marks, want, public, notes)
        if public and private_items:
            schema = without_items(schema, source, options)
        schema = schema.replace(**remembered)
    if schema.fields:
        table = as_table(source)
        columns = find_fields(table, schema, options, ids, [] if fresh else notes)
        records = (
            FieldTexts(table, list(columns), schema)
            if want == "fields"
            else FieldRecords(table, columns, want, notes)
        )
        chunks = partial(_table_chunks, table, records, 4096)
    elif options.fields:
        raise InputError("the schema does not compare rows by their fields; drop --fields")
    elif isinstance(source, Matrix):
        places = feature_columns(source, schema, options, ids, [] if fresh else notes)
        if not fresh:
            notes += _not_in_schema(source, options, ids, places)
        chunks = partial(matrix_chunks, source, places, schema, want or _own(schema))
    else:
        convert = _converter(source, schema, options, ids, marks, want, notes, fresh)
        if isinstance(convert, TableVectors):
            unseen = convert.unseen
        dense = want == "vectors" or schema.kind == "vectors"
        most = max(16, 8 * CELLS_AT_ONCE // ((dense and schema.dim) or 1))
        chunks = partial(_table_chunks, source, convert, most)
    if most_dim and want == "vectors" and schema.dim and schema.dim > most_dim:
        notes.append(reduction_caution(schema.dim, most_dim))
        chunks = partial(reduced_chunks, chunks, schema.dim, most_dim)
        schema = schema.replace(dim=most_dim, projected_from=schema.dim)
    read = partial(_with_ids, chunks, ids)
    return Dataset(
        source.name,
        source.unit,
        schema,
        source.columns,
        notes,
        read,
        skip_bad=options.skip_bad,
        need_ids=need_ids,
        unseen=unseen,
    )


def _inherit(options: DataOptions, schema: Schema) -> DataOptions:
    inherited = {"id_column": schema.id_column, "transpose": schema.transpose}
    if schema.kind != "vectors":
        inherited["read_as"] = schema.kind
    if schema.transpose and options.transpose is False:
        del inherited["id_column"]  # it named the coordinates, not the records
    return options.replace(**{k: v for k, v in inherited.items() if getattr(options, k) is None})


def _expected(options: DataOptions, schema: Schema | None) -> list[str]:
    """Names that give a header away."""
    names = [options.id_column, *options.text_columns, *options.columns, *options.exclude]
    names = [name for name in names if name and not name.isdecimal()]
    if schema is not None and schema.named and not options.transpose:
        names += [schema.text_column, schema.list_column, *(f.name for f in schema.features)]
        names += [*schema.more_text_columns, *(field.name for field in schema.fields)]
    return [name for name in names if name]


def _own(schema: Schema) -> str:
    return "sets" if schema.kind == "sets" else "vectors"


def _id_place(source: Source, name: str | None, need_ids: bool, notes: list[str]) -> int | None:
    if name is None or not (need_ids or key(name) in map(key, source.columns)):
        notes.append("ids are row numbers from 0")
        return None
    place = find(name, source.columns, source.name)
    notes.append(f"ids come from {source.columns[place]!r}")
    return place


def _items_given(schema: Schema | None) -> bool:
    return schema is None or (schema.kind == "sets" and schema.list_column == "items")


def _as_items(matrix: Matrix, places: list[int], ids: int | None) -> Table:
    def rows() -> Iterator[Row]:
        for number, row in enumerate(row for block in matrix.blocks() for row in block):
            items = row[places].tolist()
            if len(set(items)) < len(items):
                yield number, "repeats an item (--read-as vectors takes its non-zero places)"
            else:
                yield number, [number if ids is None else row[ids].item(), items]

    return Table(matrix.name, ["id", "items"], rows, named=False, unit="row", record="items")


def _require_rows(table: Table) -> None:
    sample = table.sample
    if not sample.lines:
        raise InputError(
            f"{table.name} is empty: it has no records"
            + " below its header (--no-header if that is one)" * table.named
        )
    if len(sample.bad) == len(sample.lines):
        raise InputError(f"{table.name}, {table.unit} {sample.lines[0]} {sample.bad[0]}; mend it")


def _converter(
    table: Table,
    schema: Schema,
    options: DataOptions,
    ids: int | None,
    marks: list[Mark],
    want: str | None,
    notes: list[str],
    fresh: bool,
) -> Callable[[Rows], Any]:
    if schema.kind == "text":
        places = text_columns(table, schema, options, ids)
        if not (fresh or options.text_columns):
            notes += _not_in_schema(table, options, ids, places)
        doubts = None
        if want == "vectors":
            embedder()
            doubts = EmbeddingDoubts(table, places, notes)
        return partial(text_records, places, schema, want, doubts)
    place = record_column(table, schema, options, ids)
    if place is None:
        places = feature_columns(table, schema, options, ids, [] if fresh else notes)
    else:
        places = [place]
    if not fresh:
        notes += _not_in_schema(table, options, ids, places)
    if place is None:
        convert = TableVectors(table, places, marks, schema, want or _own(schema), notes, fresh)
        convert(table.sample)  # so that the notes tell of gaps and new categories from the start
        return convert
    if schema.fitted:
        raise InputError(f"{table.name} holds lists, but the schema is for a table of columns")
    return ListRecords(table, place, schema, want)


def _not_in_schema(
    source: Source, options: DataOptions, ids: int | None, used: list[int]
) -> list[str]:
    unused = set(selected(source, options, ids, strict=False)) - set(used)
    return left_out("as not in the schema", source.columns, unused)


def _table_chunks(
    table: Table, convert: Callable[[Rows], Any], most: int, size: int
) -> Iterator[Chunk]:
    for rows in table.blocks(min(size, most)):
        yield Chunk(rows.lines, convert(rows), rows.bad, rows.cells)


def _with_ids(
    chunks: Callable[[int], Iterator[Chunk]], ids: int | None, size: int
) -> Iterator[Chunk]:
    for chunk in chunks(size):
        if ids is not None:
            chunk.ids = ["" if cell != cell else text(cell) for cell in chunk.cells(ids)]  # NaN
        yield chunk
