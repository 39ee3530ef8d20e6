"""Finding a schema's columns in a file."""

from slsi.clients.reading.fitting.choosing import selected
from slsi.clients.reading.fitting.features import is_row_label
from slsi.clients.reading.fitting.lists import is_list
from slsi.clients.reading.fitting.texts import named_columns
from slsi.clients.reading.names import find, find_all, key, listing, matching, numbered
from slsi.clients.reading.options import DataOptions
from slsi.clients.reading.schema import Schema
from slsi.clients.reading.sources import Source, Table
from slsi.protocol.errors import InputError


def refuse_clashes(schema: Schema, options: DataOptions, want: str | None) -> None:
    fixed = ["standardize"] if want in (None, "vectors") and schema.kind == "vectors" else []
    for name in fixed + ["shingle", "shingle_size"] * (schema.kind == "text"):
        if getattr(options, name) not in (None, getattr(schema, name)):
            raise InputError(
                f"--{name.replace('_', '-')} was settled when the schema was fitted "
                f"({getattr(schema, name)}); drop it, or fit a new schema"
            )
    numeric = [feature.name for feature in schema.features if feature.kind == "number"]
    if taken := matching(options.categories, numeric, "the schema", strict=False):
        raise InputError(
            f"the schema takes {listing([numeric[place] for place in taken])} as numbers; drop "
            "--categories, or fit a new schema"
        )
    if schema.standardize and want not in (None, "vectors"):
        raise InputError("this schema centres its columns, which makes no sets; fit a new one")
    if schema.projected_from and want not in (None, "vectors"):
        raise InputError("this schema projects its vectors, which makes no sets; fit a new one")
    if options.text_column and schema.kind != "text":
        raise InputError(f"the schema is for {schema.kind}, not text; drop --text-column")


def text_columns(table: Table, schema: Schema, options: DataOptions, ids: int | None) -> list[int]:
    if options.text_columns:
        return named_columns(table, options.text_columns)
    if schema.more_text_columns and table.record is None:
        names = [schema.text_column or "", *schema.more_text_columns]
        return find_all(names, table.columns, table.name)
    place = record_column(table, schema, options, ids)
    if place is None:
        raise InputError(f"name the text of {table.name} with --text-column")
    return [place]


def record_column(
    table: Table, schema: Schema, options: DataOptions, ids: int | None
) -> int | None:
    """The column of whole records. None if each coordinate has a column of its own."""
    if table.record is not None:
        if table.record == "text" and schema.kind != "text":
            raise InputError(f"{table.name} holds text, but the schema is for {schema.kind}")
        place = table.columns.index(table.record)
        first = table.sample.columns[place][0]
        if schema.kind == "text" and isinstance(first, list | dict):
            raise InputError(f"{table.name} holds lists, but the schema is for text")
        return place
    name = schema.text_column or schema.list_column
    if name is not None and key(name) in map(key, table.columns):
        return find(name, table.columns, table.name)
    if schema.features:
        return None
    places = selected(table, options, ids, strict=False)
    if schema.kind == "text":
        if len(places) == 1 and not (schema.named and table.named):
            return places[0]
        raise InputError(
            f"{table.name} has no column {name!r}; name its text with --text-column (it has "
            f"{listing(table.columns)})"
        )
    top = table.sample.columns
    lists = [p for p in places if any(is_list(cell, schema.tidies) for cell in top[p][:20])]
    if len(lists) == 1:
        return lists[0]
    if schema.kind == "sets" and (table.named or schema.dim is None):
        return find(name or "", table.columns, table.name)
    return None


def feature_columns(
    source: Source, schema: Schema, options: DataOptions, ids: int | None, notes: list[str]
) -> list[int]:
    if schema.kind == "text" or schema.dim is None:
        raise InputError(f"{source.name} holds numbers, but the schema is for text or strings")
    names = [feature.name for feature in schema.features]
    places = selected(source, options, ids, strict=False)
    if names and schema.named and source.named:
        found = find_all(names, source.columns, source.name)
        if barred := sorted(set(found) - set(places)):
            barred_names = listing([source.columns[place] for place in barred])
            raise InputError(f"the schema uses {barred_names}; drop the option that leaves it out")
        return found
    numeric = all(feature.kind == "number" for feature in schema.features)
    alike = not schema.named and len(source.columns) == schema.width
    if names and alike and (numeric or isinstance(source, Table)):
        by_place = source.columns if not source.named else numbered(schema.width)
        return find_all(names, by_place, source.name)
    if isinstance(source, Table) and len(places) > schema.dim:
        places = [place for place in places if not is_row_label(source, place)]
    if not numeric:
        raise InputError(f"{source.name} needs a header with the columns {listing(names)}")
    if len(places) != schema.dim:
        raise InputError(
            f"{source.name} has {len(places):,} values a row, where {schema.dim:,} are expected"
            + (f" ({listing(names, 4)})" if names and schema.named else "")
            + "; check the file, or choose with --columns, --exclude or --id-column"
        )
    if schema.named != source.named:
        notes.append("columns are matched with the schema's by their order")
    return places
