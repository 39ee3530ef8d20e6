"""Rows of fields for sealed tables, scored after Fellegi and Sunter (1969).

A column is spelled (`spelling`), screened (`screening`) and sketched (`sketches`) alike by both
sides. The owner alone estimates u (`frequencies`) and m (`errors`), fits the weights (`model`,
`training`), and chooses the keys (`blocking`), which it tells the queriers (`plan`).
"""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from slsi.clients.tables.encoding import Batches, EncodedFile, EncodedQueries, TablePlan, is_scanned
from slsi.clients.tables.fields.blocking import Blocking, choose_tables
from slsi.clients.tables.fields.columns import GAP, Column, codes_of, read_columns
from slsi.clients.tables.fields.errors import looseness
from slsi.clients.tables.fields.model import MatchModel
from slsi.clients.tables.fields.plan import Plan
from slsi.clients.tables.fields.screening import screen
from slsi.clients.tables.fields.training import train
from slsi.protocol.errors import InputError
from slsi.protocol.families.tables import STEPS_A_BIT, TableFields
from slsi.protocol.keys import Key
from slsi.protocol.parameters import Parameters
from slsi.protocol.tables.placement import USUAL_MOST_TABLES, least_tables
from slsi.protocol.tables.slots import LEVELS, PRESENT, SCORE_LIMIT, RowNumbers, StoredRows

_HIGHEST_PRIOR = -14
"""In bits. It is all that a blank query scores."""


def encode_file(
    batches: Batches, parameters: Parameters, secret: Key, within: bool = False
) -> EncodedFile:
    family = cast(TableFields, parameters.family)
    columns, cautions = screen(read_columns(batches, family))
    rows = len(columns[0].rows)
    if not rows:
        raise InputError("the file has no row")
    # The weights do not depend on the key, so a pair has the same score in every run.
    model, entities = train(columns, within, np.random.default_rng(0))
    blocking = Blocking([], 1.0)
    if not is_scanned(family, rows):
        fewest = family.table_count or least_tables(rows)
        counts = range(fewest, (family.table_count or USUAL_MOST_TABLES) + 1)
        rng = np.random.default_rng(secret.words("tables/fields/keys", 4))
        blocking = choose_tables(model, entities, counts, parameters.recall, within, rng)
    stored, plan = _stored(model, family), Plan.of(columns, blocking.tables)
    best = stored.priors + stored.weights[..., 0].sum(axis=1)
    cautions += _too_little(int(np.sum(best < 0)), rows) + _loose(columns, blocking, parameters)
    return EncodedFile(
        stored,
        plan.keys(columns, secret),
        len(blocking.tables) or 1,
        plan.model_dump(mode="json"),
        blocking.recall,
        cautions,
    )


def encode_queries(
    batches: Batches, parameters: Parameters, secret: Key, plan: TablePlan
) -> EncodedQueries:
    family = cast(TableFields, parameters.family)
    own = Plan.received(plan, family.fields)
    columns, cautions = screen(read_columns(batches, family, own.kinds))
    codes = codes_of(columns)
    cautions += _too_little(int(np.sum(~codes.any(axis=1))), len(codes))
    for field, (column, script) in enumerate(zip(columns, own.scripts, strict=True), 1):
        if column.script and script and column.script != script:
            cautions.append(
                f"field {field} is in {column.script} script here and in {script} in the stored "
                "file; alphabets are compared in Latin letters, which misses other spellings, and "
                "ideographs as they are"
            )
        if column.guessed_order:
            cautions.append(
                f"the dates in field {field} may have the day or the month first, and were read "
                "with the month first; write them as 1971-03-04 to settle it"
            )
    return EncodedQueries(codes, own.keys(columns, secret), cautions)


def value_numbers(cells: Sequence[Any]) -> RowNumbers:
    """For each cell, a number that cells of the same value share. A gap's is 0."""
    rows, family = [(cell,) for cell in cells], {"fields": 1, "must_agree": (0,)}
    return read_columns(lambda: [rows], TableFields.model_validate(family))[0].rows


def _stored(model: MatchModel, family: TableFields) -> StoredRows:
    columns, rows = model.columns, len(model.columns[0].rows)
    weights = np.empty((rows, len(columns), LEVELS), np.int16)
    priors = np.full(rows, model.prior + model.corrections[-1])
    present = sum(column.present for column in columns)
    for field, column in enumerate(columns):
        own = model.weights(field)
        weights[:, field] = np.rint(STEPS_A_BIT * own).astype(np.int16)[column.rows]
        priors += own[GAP, 0] * ~column.present
    # What a prior has above the highest is shared out among the fields, and so a gap forfeits it.
    share = np.ceil(STEPS_A_BIT * (priors - _HIGHEST_PRIOR).clip(0) / np.maximum(present, 1))
    priors = np.minimum(STEPS_A_BIT * priors - share * present, STEPS_A_BIT * _HIGHEST_PRIOR)
    weights += share.astype(np.int16)[:, None, None]
    lowest = family.least(0, 1)
    veto = (lowest - weights[..., 0].clip(0).sum(axis=1)).clip(-SCORE_LIMIT)
    for field, column in enumerate(columns):
        if column.exact:
            weights[:, field, 1:] = veto[:, None]
        weights[~column.present, field] = 0
    return StoredRows(codes_of(columns) & ~PRESENT, weights, np.rint(priors).astype(np.int16))


def _too_little(count: int, rows: int) -> list[str]:
    if not count:
        return []
    return [f"{count:,} of {rows:,} rows {'has' if count == 1 else 'have'} too little to match on"]


def _loose(columns: Sequence[Column], blocking: Blocking, parameters: Parameters) -> list[str]:
    loose = [f"field {n}" for n, column in enumerate(columns, 1) if looseness(column) > 0.5]
    if blocking.recall >= parameters.recall and 2 * len(loose) < len(columns):
        return []
    if loose:
        return [
            f"the long text in {' and '.join(loose)} is seldom worded alike twice, which tables "
            "and Fellegi-Sunter scores both need; use the scan (--no-tables --model cosine)"
        ]
    return [
        f"only about {blocking.recall:.0%} of true pairs will meet in {len(blocking.tables)} "
        "tables; give a greater --table-count, or use the scan (--no-tables)"
    ]
