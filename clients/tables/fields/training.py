"""Fits a file's match weights, with no label and no other file.

The file's near pairs are a mixture of duplicates and of strangers who look alike. A pattern of
agreement that is far commoner than errors would make it, as a household's is, belongs to strangers.
The rest teach the rates of error and the prior odds, by expectation maximisation.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from slsi.clients.tables.fields.blocking import near_pairs
from slsi.clients.tables.fields.columns import Column, codes_of
from slsi.clients.tables.fields.errors import MISSING, Compared, Errors
from slsi.clients.tables.fields.frequencies import guessed_bits, stranger_chances
from slsi.clients.tables.fields.lookalikes import (
    Mask,
    OwnPairs,
    false_pairs,
    retyped,
    sample_size,
    unseen,
)
from slsi.clients.tables.fields.model import MatchModel, probability
from slsi.protocol.primitives.arrays import Floats
from slsi.protocol.tables.slots import CUTS, PRESENT, RowNumbers

_ROUNDS = 6
_SURE, _HOPELESS = 6, -12
"""Scores, in bits."""
_UNSEEN_TRUE, _UNSEEN_PAIRS = 20, 5000
"""Pairs that every file is taken to have beside its own. They decide where it has few rows."""
_SETTLED = 0.01
_CHUNK = 1 << 20


class Trained(NamedTuple):
    model: MatchModel
    entities: RowNumbers
    """For each row, a number that its sure duplicates share."""


def train(columns: Sequence[Column], within: bool, rng: np.random.Generator) -> Trained:
    """For a querier's file, of which every row is taken to have a partner; or else `within`."""
    rows = len(columns[0].rows)
    pairs = _compare(columns, *near_pairs(columns, rng))
    is_copy = _are_copies(columns, pairs)
    copies = pairs.take(is_copy)
    entities, duplicated = _entities(rows, copies), _duplicated(copies, 1, rows)
    model = untaught = _untaught(columns, entities, within, rng)
    pairs = pairs.take(is_copy | (model.against_strangers(pairs.first, pairs.levels) > _HOPELESS))
    counted = entities.max()
    for _ in range(_ROUNDS):
        model = _fit(model, duplicated, false_pairs(model, pairs, entities, rng), entities, rng)
        scores = model.scores(pairs.first, pairs.levels)
        true, entities = probability(scores), _entities(rows, copies, pairs.take(scores > _SURE))
        if abs(entities.max() - counted) > 3 * _SETTLED * counted:
            counted, untaught = entities.max(), _untaught(columns, entities, within, rng)
        seen = pairs.sample(true * pairs.shares(true), 1, rng)
        errors = untaught.errors.learnt(seen, model.chances_of(seen.rows))
        before, duplicated = duplicated, _duplicated(pairs, true, rows)
        change = np.abs(errors.rates - model.errors.rates).max(), abs(duplicated - before) / rows
        if max(change) < _SETTLED or (duplicated < _SETTLED * rows and not within):
            break
        model = replace(model, chances=untaught.chances, errors=errors)
    false = false_pairs(model, pairs, entities, rng)
    if not within:
        model, duplicated, false = untaught, rows, [retyped(untaught, own, rng) for own in false]
    return Trained(_fit(model, duplicated, false, entities, rng), entities)


def _untaught(
    columns: Sequence[Column], entities: RowNumbers, within: bool, rng: np.random.Generator
) -> MatchModel:
    chances = [stranger_chances(column, entities, within, rng) for column in columns]
    errors = Errors.assumed(columns, entities)
    return MatchModel.independent(columns, chances, errors, _prior(len(entities), entities))


def _fit(
    model: MatchModel,
    matched: float,
    false: Sequence[Compared],
    entities: RowNumbers,
    rng: np.random.Generator,
) -> MatchModel:
    rows = rng.integers(len(entities), size=sample_size(model))
    counts = np.full(len(rows), (matched + _UNSEEN_TRUE) / len(rows))
    true = Compared(rows, model.copies(rows, rng), counts)
    model = replace(model, prior=_prior(matched, entities))
    return model.fitted(true, [*false, *unseen(model, rng)])


def _prior(matched: float, entities: RowNumbers) -> float:
    """If this many rows have a partner."""
    pairs = len(entities) * (int(entities.max()) + 1)
    return float(np.log2((matched + _UNSEEN_TRUE) / (pairs + _UNSEEN_PAIRS)))


def _compare(columns: Sequence[Column], first: RowNumbers, second: RowNumbers) -> OwnPairs:
    codes, levels = codes_of(columns), np.empty((len(first), len(columns)), np.int8)
    level_of = np.searchsorted(CUTS, np.arange(33)).astype(np.int8)
    for start in range(0, len(first), _CHUNK):
        one, other = (codes[own[start : start + _CHUNK]] for own in (first, second))
        own = level_of[np.bitwise_count(one ^ other)]
        levels[start : start + _CHUNK] = np.where(one & other >= PRESENT, own, MISSING)
    return OwnPairs(first, second, levels)


def _are_copies(columns: Sequence[Column], pairs: OwnPairs) -> Mask:
    """Pairs that differ by slips at most, and agree on enough, however common their values."""
    is_copy = ((pairs.levels <= 1) | (pairs.levels == MISSING)).all(axis=1)
    first, same = pairs.first[is_copy], pairs.levels[is_copy] == 0
    bits = sum(guessed_bits(c)[c.rows[first]] * same[:, f] for f, c in enumerate(columns))
    is_enough = bits > np.log2(len(columns[0].rows)) - _HOPELESS + _SURE
    is_copy[is_copy] = same.all(axis=1) | (is_enough & (2 * same.sum(axis=1) > len(columns)))
    return np.asarray(is_copy)


def _entities(rows: int, *sure: OwnPairs) -> RowNumbers:
    ends = np.concatenate([(pairs.first, pairs.second) for pairs in sure], axis=1)
    graph = coo_array((np.ones(ends.shape[1], bool), tuple(ends)), (rows, rows))
    return np.asarray(connected_components(graph, directed=False)[1])


def _duplicated(pairs: OwnPairs, true: Floats | float, rows: int) -> float:
    """The expected number of rows that have a duplicate."""
    best = np.zeros(rows)
    for own in (pairs.first, pairs.second):
        np.maximum.at(best, own, true)
    return float(best.sum())
