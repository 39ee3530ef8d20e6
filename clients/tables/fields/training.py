"""Fits a file's match weights, with no label and no other file.

The file's near pairs are a mixture of duplicates and of strangers who look alike. Expectation
maximisation parts them. It starts from this: a pattern of agreement is no duplicate's if it is far
commoner than errors would make it, as that of a household is.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import expit

from slsi.clients.tables.fields.blocking import near_pairs
from slsi.clients.tables.fields.columns import Column, codes_of
from slsi.clients.tables.fields.errors import (
    FAR,
    MISSING,
    Compared,
    Errors,
    Levels,
    address_of,
    draw_levels,
)
from slsi.clients.tables.fields.frequencies import guessed_bits, stranger_chances
from slsi.clients.tables.fields.model import MatchModel
from slsi.protocol.primitives.arrays import Floats
from slsi.protocol.tables.slots import CUTS, PRESENT, RowNumbers

_SAMPLED_CELLS = 200_000
_ROUNDS = 6
_SURE, _HOPELESS = 6, -12
"""Scores, in bits."""
_UNSEEN_TRUE, _UNSEEN_PAIRS, _UNSEEN_RELATIVES = 20, 5000, 20
"""Pairs that every file is taken to have beside its own. They decide where it has few rows."""
_LEEWAY = 4
_CHUNK = 1 << 20


class Trained(NamedTuple):
    model: MatchModel
    entities: RowNumbers
    """For each row, a number that its sure duplicates share."""


class _Pairs(NamedTuple):
    first: RowNumbers
    second: RowNumbers
    levels: Levels

    def take(self, chosen: RowNumbers) -> "_Pairs":
        return _Pairs(*(own[chosen] for own in self))


def train(columns: Sequence[Column], within: bool, rng: np.random.Generator) -> Trained:
    rows = len(columns[0].rows)
    pairs = _compare(columns, *near_pairs(columns, rng))
    entities = _entities(pairs.take(np.flatnonzero(_are_copies(columns, pairs))), rows)
    assumed = Errors.assumed(columns, entities)
    chances = [stranger_chances(column, entities, within, rng) for column in columns]
    model = MatchModel.independent(columns, chances, assumed, _prior(rows, entities))
    scores = model.against_strangers(pairs.first, pairs.levels)
    kept = np.flatnonzero((scores > _HOPELESS) | (entities[pairs.first] == entities[pairs.second]))
    pairs, scores = pairs.take(kept), scores[kept]
    copies = pairs.take(np.flatnonzero(entities[pairs.first] == entities[pairs.second]))
    counted, duplicated = entities.max(), _duplicated(copies, np.ones(len(copies.first)), rows)
    for _ in range(_ROUNDS):
        false = _false_pairs(model, pairs, entities, rng)
        model = _fit(model, duplicated, false, entities, rng)
        scores = model.scores(pairs.first, pairs.levels)
        true = _odds(scores)
        sure = pairs.take(np.flatnonzero(scores > _SURE))
        entities = _entities(_Pairs(*map(np.concatenate, zip(copies, sure, strict=True))), rows)
        seen = _sample(pairs, true * _shares(pairs, true, rows), 1, rng)
        errors = assumed.learnt(seen, model.chances_of(seen.rows))
        if abs(entities.max() - counted) > 0.03 * counted:
            counted, assumed = entities.max(), Errors.assumed(columns, entities)
            chances = [stranger_chances(column, entities, within, rng) for column in columns]
        change = np.abs(errors.rates - model.errors.rates).max()
        before, duplicated = duplicated, _duplicated(pairs, true, rows)
        if (change < 0.01 and abs(duplicated - before) < 0.01 * rows) or (
            duplicated < 0.01 * rows and not within
        ):
            break
        model = replace(model, chances=chances, errors=errors)
    false = _false_pairs(model, pairs, entities, rng)
    if not within:
        model = MatchModel.independent(columns, chances, assumed, model.prior)
        duplicated, false = rows, _retyped(model, false, rng)
    model = _fit(model, duplicated, false, entities, rng)
    return Trained(model, entities)


def _odds(scores: Floats) -> Floats:
    return np.asarray(expit(np.log(2) * scores))


def _prior(matched: float, entities: RowNumbers) -> float:
    """If this many rows have a partner."""
    pairs = len(entities) * (int(entities.max()) + 1)
    return float(np.log2((matched + _UNSEEN_TRUE) / (pairs + _UNSEEN_PAIRS)))


def _compare(columns: Sequence[Column], first: RowNumbers, second: RowNumbers) -> _Pairs:
    codes, levels = codes_of(columns), np.empty((len(first), len(columns)), np.int8)
    level_of = np.searchsorted(CUTS, np.arange(33)).astype(np.int8)
    for start in range(0, len(first), _CHUNK):
        one, other = (codes[own[start : start + _CHUNK]] for own in (first, second))
        own = level_of[np.bitwise_count(one ^ other)]
        levels[start : start + _CHUNK] = np.where(one & other >= PRESENT, own, MISSING)
    return _Pairs(first, second, levels)


def _are_copies(columns: Sequence[Column], pairs: _Pairs) -> RowNumbers:
    """Pairs that differ by slips at most, and agree on enough, however common their values."""
    close = np.flatnonzero(((pairs.levels <= 1) | (pairs.levels == MISSING)).all(axis=1))
    bits = np.zeros(len(pairs.first))
    for field, column in enumerate(columns):
        own = guessed_bits(column)[column.rows[pairs.first[close]]]
        bits[close] += own * (pairs.levels[close, field] == 0)
    whole = (pairs.levels == 0).all(axis=1)
    most = 2 * (pairs.levels == 0).sum(axis=1) > len(columns)
    return np.asarray(whole | (most & (bits > np.log2(len(columns[0].rows)) + 16)))


def _entities(pairs: _Pairs, rows: int) -> RowNumbers:
    graph = coo_array((np.ones(len(pairs.first), bool), (pairs.first, pairs.second)), (rows, rows))
    return np.asarray(connected_components(graph, directed=False)[1])


def _duplicated(pairs: _Pairs, true: Floats, rows: int) -> float:
    """The expected number of rows that have a duplicate."""
    best = np.zeros(rows)
    for own in (pairs.first, pairs.second):
        np.maximum.at(best, own, true)
    return float(best.sum())


def _shares(pairs: _Pairs, true: Floats, rows: int) -> Floats:
    """What each pair counts for, so that a row with many copies counts as one with few does."""
    degrees = np.bincount(pairs.first, true, rows) + np.bincount(pairs.second, true, rows)
    return np.asarray(1 / np.maximum(degrees[pairs.first], degrees[pairs.second]).clip(1))


def _false_pairs(
    model: MatchModel, pairs: _Pairs, entities: RowNumbers, rng: np.random.Generator
) -> Compared:
    """The pairs that chance explains, and those beyond their pattern's quota of duplicates."""
    true = _odds(model.against_strangers(pairs.first, pairs.levels))
    made_up = model.copies(rng.integers(len(entities), size=_sample_size(model.columns)), rng)
    levels = np.concatenate([np.zeros_like(made_up[:1]), made_up, pairs.levels])
    differing = np.zeros(len(levels), np.uint64)
    for own in levels.T:
        differing = differing << np.uint64(1) | (own > 1) & (own != MISSING)
    names, patterns = np.unique(differing, return_inverse=True)
    usual, patterns = np.split(patterns, [1 + len(made_up)])
    seen = np.bincount(patterns, true * _shares(pairs, true, len(entities)), len(names))
    expected = np.bincount(usual, minlength=len(names)) * (seen[0] + 1) / np.sum(usual == 0)
    quota = _LEEWAY * expected + 0.03 * seen[0] + 1
    excess = 1 - quota / np.maximum(seen, quota)
    false = 1 - true * (1 - excess[patterns])
    counts = false / np.bincount(entities)[entities[pairs.second]]
    return _sample(pairs, counts, true.clip(0.01), rng)


def _sample_size(columns: Sequence[Column]) -> int:
    return min(_SAMPLED_CELLS // max(len(columns), 5), 4000 + 20 * len(columns[0].rows))


def _sample(
    pairs: _Pairs, counts: Floats, interest: Floats | float, rng: np.random.Generator
) -> Compared:
    """By importance, each either way round."""
    need = counts * interest
    chance = np.minimum(1, need * _SAMPLED_CELLS / 2 / pairs.levels.shape[1] / (need.sum() + 1))
    chosen = np.flatnonzero(rng.random(len(counts)) < chance)
    first, second, levels = pairs.take(chosen)
    return Compared(
        np.r_[first, second], np.tile(levels, (2, 1)), np.tile(counts[chosen] / chance[chosen], 2)
    )


def _retyped(model: MatchModel, pairs: Compared, rng: np.random.Generator) -> Compared:
    """As if the second of each pair came from the querier's file, with its errors and gaps."""
    times = int(np.clip(_sample_size(model.columns) // max(1, len(pairs.rows)), 1, 50))
    rows, levels, counts = (np.repeat(own, times, axis=0) for own in pairs)
    altered = model.copies(rows, rng)
    is_hit = (levels == 0) | (altered == MISSING)
    gaps = (levels == MISSING).mean(axis=0) if len(rows) else 0
    is_hit &= (altered != MISSING) | (rng.random(levels.shape) > gaps / model.errors.blanks)
    return Compared(rows, np.where(is_hit, altered, levels), counts / times)


def _relatives(model: MatchModel, rng: np.random.Generator) -> list[Compared]:
    """Made-up pairs at one address, with one name different, and each other field as it comes."""
    columns, address = model.columns, address_of(model.columns)
    others = [f for f in range(len(columns)) if f not in address]
    names = [f for f in others if not columns[f].sketches.digits.any()][:2]
    if not (address and names):
        return []
    rows = rng.integers(len(columns[0].rows), size=1000)
    differs = rng.random((len(rows), len(columns))) < 0.5
    differs[:, address], differs[np.arange(len(rows)), rng.choice(names, len(rows))] = False, True
    levels = model.copies(rows, rng)
    differs &= levels != MISSING
    levels[differs] = draw_levels(model.chances_of(rows), rng)[differs]
    return [Compared(rows, levels, np.full(len(rows), _UNSEEN_RELATIVES / len(rows)))]


def _fit(
    model: MatchModel,
    matched: float,
    false: Compared,
    entities: RowNumbers,
    rng: np.random.Generator,
) -> MatchModel:
    rows = rng.integers(len(entities), size=_sample_size(model.columns))
    counts = np.full(len(rows), (matched + _UNSEEN_TRUE) / len(rows))
    true = Compared(rows, model.copies(rows, rng), counts)
    model = replace(model, prior=_prior(matched, entities))
    return model.fitted(true, [false, *_relatives(model, rng)])
