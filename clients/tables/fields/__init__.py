"""Rows of fields for sealed tables, scored after Fellegi and Sunter (1969)."""

import numpy as np

from slsi.clients.tables.encoding import Batches, EncodedFile, EncodedQueries, TablePlan, is_scanned
from slsi.clients.tables.fields.columns import codes_of, read_columns
from slsi.clients.tables.fields.plan import Plan, hash_key
from slsi.clients.tables.fields.sketches import PROBES
from slsi.protocol.families.tables import TableFields
from slsi.protocol.keys import Key
from slsi.protocol.parameters import Parameters
from slsi.protocol.tables.placement import least_tables
from slsi.protocol.tables.slots import PRESENT, StoredRows


def encode_file(
    batches: Batches, parameters: Parameters, secret: Key, within: bool = False
) -> EncodedFile:
    """A first model: term frequencies, independent fields, random keys, and no forecast yet."""
    family = parameters.family
    if not isinstance(family, TableFields):
        raise TypeError(family)
    columns = read_columns(batches, family)
    rows = len(columns[0].rows)
    rng = np.random.default_rng(secret.words("tables/fields/draws", 4))
    weights = np.zeros((rows, family.fields, 4), np.int16)
    for field, column in enumerate(columns):
        bits = np.log2((rows + 1000) / np.bincount(column.rows)[column.rows])
        weights[:, field] = 4 * (bits[:, None] * [0.8, 0.4, 0, 0] - [0, 0, 2, 5])
        weights[:, field, 1:] -= 2000 * column.exact
        weights[~column.present, field] = 0
    tables = []
    for _ in range(0 if is_scanned(family, rows) else family.table_count or least_tables(rows)):
        key: tuple[int, ...] = ()
        for field in rng.permutation(family.fields)[:12].tolist():
            key += (field * PROBES,)
            if 2 * len(np.unique(hash_key(columns, key))) > rows:
                break
        tables.append(key)
    plan = Plan.of(columns, tables)
    priors = np.full(rows, -4 * np.log2(rows + 4000), np.int16)
    stored = StoredRows(codes_of(columns) & ~PRESENT, weights, priors)
    keys = plan.keys(columns, secret)
    return EncodedFile(stored, keys, len(tables) or 1, plan.model_dump(mode="json"), 1.0)


def encode_queries(
    batches: Batches, parameters: Parameters, secret: Key, plan: TablePlan
) -> EncodedQueries:
    family = parameters.family
    if not isinstance(family, TableFields):
        raise TypeError(family)
    own = Plan.received(plan, family.fields)
    columns = read_columns(batches, family, own.kinds)
    return EncodedQueries(codes_of(columns), own.keys(columns, secret))
