"""Linking files that one user holds: each meets each, and then the pairs or groups are decided."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from slsi.clients.reading.fitting.fields import parse_weight
from slsi.clients.tables.fields import value_numbers
from slsi.protocol.errors import InputError
from slsi.protocol.tables.slots import RowNumbers
from slsi.scripts.common.watching import remark
from slsi.scripts.jobs.linkage import scoring
from slsi.scripts.jobs.linkage.columns import Field, cells_of, numbers_of, own_fields, pair_columns
from slsi.scripts.jobs.linkage.conclusions import Evidence, Wishes, conclude
from slsi.scripts.jobs.linkage.models import COSINE, MatchModel, choose_model
from slsi.scripts.jobs.linkage.outcome import Linkage, Scored, starts_of
from slsi.scripts.jobs.linkage.rows import Columns, RowFile
from slsi.scripts.jobs.linkage.scoring import Compared, Method, Search


def link_files(files: Sequence[RowFile], wishes: Wishes) -> tuple[Linkage, list[Search]]:
    """One file meets itself."""
    fields = {
        (m, n): pair_columns(files[m], files[n], wishes.in_order, (label(m), label(n)))
        for m, n in combinations(range(len(files)), 2)
    } or {(0, 0): own_fields(files[0])}
    columns = {
        (m, n): [[cells_of(files[k], f[side]) for f in own] for side, k in enumerate((m, n))]
        for (m, n), own in fields.items()
    }
    compared = {both: _compared(own, wishes) for both, own in fields.items()}
    model = _model(wishes, [own for both in columns.values() for own in both])
    method = Method(model, wishes.threshold, wishes.tables, wishes.top, wishes.idf, wishes.options)
    starts, apart = starts_of(files), _values_apart(files, fields, wishes.must_agree)
    rows = [file.rows + start for file, start in zip(files, starts, strict=True)]
    searches, found, last_scores = [], {}, np.zeros(len(apart), np.int64)
    turned = {(m, n) for (m, n), own in columns.items() if m != n and _is_stored_second(own, model)}
    for (m, n), (ours, theirs) in columns.items():
        stored, asking = m, n
        if (m, n) in turned:
            stored, asking, ours, theirs = n, m, theirs, ours
        done = scoring.search(method, compared[m, n], ours, None if m == n else theirs)
        pairs = Scored(rows[stored][done.pairs.a], rows[asking][done.pairs.b], done.pairs.scores)
        a, b = apart[pairs.a], apart[pairs.b]
        found[m, n] = pairs.take(((a == b) | (a == 0) | (b == 0)).all(axis=1)).each_once()
        if done.last_scores is not None:
            np.maximum.at(last_scores, rows[asking], done.last_scores)
        searches.append(done)
    floor = max(done.parameters.threshold for done in searches)
    evidence = Evidence(
        files,
        [len(file.ids) for file in files],
        fields,
        model,
        found,
        floor,
        apart,
        last_scores,
        turned,
    )
    return conclude(evidence, wishes, grouped=len(files) != 2), searches


def label(file: int) -> str:
    return chr(ord("A") + file) if file < 26 else f"file {file}"


def _model(wishes: Wishes, files: Sequence[Columns]) -> MatchModel:
    model, why = (wishes.model, "") if wishes.model else choose_model(files)
    cosine = "cosine with IDF" if wishes.idf else "plain cosine"
    title = cosine if model is COSINE else "Fellegi-Sunter"
    remark(f"model: {title}" + f", as {why} (--model chooses)" * bool(why))
    if wishes.weights and model is not COSINE:
        raise InputError("Fellegi-Sunter learns its own weights; drop --weights")
    return model


def _compared(fields: list[Field], wishes: Wishes) -> Compared:
    weights = [1.0] * len(fields)
    for name, weight in map(parse_weight, wishes.weights):
        for number in numbers_of([name], fields, "--weights"):
            weights[number] = weight
    exact = numbers_of(wishes.must_agree, fields, "--must-agree")
    return Compared([field.name for field in fields], weights, exact)


def _is_stored_second(files: Sequence[Columns], model: MatchModel) -> bool:
    """The order in which the user names the files has no say.

    Fellegi-Sunter learns from the stored file, so that is the longer, or else the fuller. A scan
    gives each asking row a few candidates, so there the longer file asks.
    """
    a, b = files
    if len(a[0]) != len(b[0]):
        return (len(a[0]) < len(b[0])) != (model is COSINE)
    ours, theirs = (
        (sum(column.count("") for column in own), sorted(list(column[:100]) for column in own))
        for own in (a, b)
    )
    return theirs < ours


def _values_apart(
    files: Sequence[RowFile], fields: dict[tuple[int, int], list[Field]], names: Sequence[str]
) -> RowNumbers:
    """(rows, names): equal values have equal numbers. 0 is a gap, or a row of several values."""
    starts, total = starts_of(files), sum(len(file.ids) for file in files)
    apart = np.zeros((total, len(names)), np.int32)
    for place, name in enumerate(names):
        cells: dict[int, Sequence[str]] = {}
        for both, own in fields.items():
            field = own[numbers_of([name], own, "--must-agree")[0]]
            cells |= {n: cells_of(files[n], field[side]) for side, n in enumerate(both)}
        values = value_numbers([cell for own in cells.values() for cell in own])
        rows = np.concatenate([files[n].rows + starts[n] for n in cells])
        np.maximum.at(apart[:, place], rows, values)
        apart[rows[(values > 0) & (apart[rows, place] != values)], place] = 0
    return apart
