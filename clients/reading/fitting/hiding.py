"""A public schema for a differentially private family, which shows no item of any record."""

from slsi.clients.reading.options import DataOptions
from slsi.clients.reading.schema import Schema
from slsi.clients.reading.sources import Source, Table
from slsi.protocol.errors import InputError

ANY_INTEGER = 1 << 63
"""The `dim` that bounds no item."""


def without_items(schema: Schema, source: Source, options: DataOptions) -> Schema:
    if schema.fitted and not options.publish_rare:
        raise InputError(
            f"the schema would publish the categories and means of {source.name} with no noise, "
            "which a private family must not; give --like a made-up file with the same columns "
            "and --publish-rare, or list each record's items in one column"
        )
    if not (isinstance(source, Table) and schema.list_column) or schema.dim is None:
        return schema
    cells = source.sample.columns[source.columns.index(schema.list_column)]
    if schema.kind == "vectors" and not any(isinstance(cell, dict) for cell in cells):
        return schema  # its dim is the length of every row
    kind = "vectors" if options.read_as == "vectors" else "sets"
    return schema.replace(kind=kind, dim=ANY_INTEGER)
