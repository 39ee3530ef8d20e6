"""Which probes make each table's key, and how many true pairs will then meet.

Keys are drawn at random, about long enough to give a row a key of its own. Of these, the tables
take one by one the key that brings the most made-up true pairs together that would else be missed.
Other made-up pairs give the forecast.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slsi.clients.tables.fields.columns import GAP, Column
from slsi.clients.tables.fields.errors import FAR, MISSING, looseness
from slsi.clients.tables.fields.model import MatchModel
from slsi.clients.tables.fields.plan import DEEPEST, Probes, hash_key, hash_ties
from slsi.clients.tables.fields.sketches import PROBES
from slsi.protocol.primitives.arrays import Floats
from slsi.protocol.primitives.jit import kernel
from slsi.protocol.primitives.mixing import Longs
from slsi.protocol.tables.placement import slots_for
from slsi.protocol.tables.slots import RowNumbers

_ALL_PAIRS = 300
"""A file of up to this many rows has all of its pairs looked at."""
_LARGE = 300_000
_MADE_UP = 16_000
_FINDABLE = -4
"""The score, in bits, from which a true pair counts: the scan would miss the others too."""
_RIVALS = 1.7
"""Rows that compete for a slot, for each stored one: the querier's file brings its own."""
_TRIGRAMS_A_SLIP = 3


class Blocking(NamedTuple):
    tables: list[Probes]
    recall: float


def near_pairs(
    columns: Sequence[Column], rng: np.random.Generator
) -> tuple[RowNumbers, RowNumbers]:
    """Pairs of the file's own rows that share some key, each once."""
    rows = len(columns[0].rows)
    if rows <= _ALL_PAIRS:
        return np.triu_indices(rows, 1)
    found, keys = [], _random_keys(columns, rng)
    for _ in range(16 if rows > _LARGE else 40):
        key = next(keys)
        ties = hash_ties(columns, key, rng.integers(1 << 63, dtype=np.uint64))
        hashed = hash_key(columns, key) >> np.uint64(32)
        order = np.argsort(hashed << np.uint64(32) | ties >> np.uint64(32))
        at = np.flatnonzero(np.diff(hashed[order]) == 0)
        one, other = order[at], order[at + 1]
        found.append(np.minimum(one, other) * rows + np.maximum(one, other))
    pairs = np.sort(np.concatenate(found))
    first, second = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], rows)
    return first.astype(np.int32), second.astype(np.int32)


def choose_tables(
    model: MatchModel,
    entities: RowNumbers,
    counts: range,
    recall: float,
    within: bool,
    rng: np.random.Generator,
) -> Blocking:
    """The first of `counts` whose forecast reaches `recall`, or else the last."""
    columns, rows = model.columns, len(entities)
    firsts = np.sort(np.unique(entities, return_index=True)[1])
    asked, alike = _made_up(model, firsts, rng.integers(len(firsts), size=_MADE_UP), rng)
    keys = _random_keys(columns, rng)
    candidates = sorted({next(keys) for _ in range(200 if rows > _LARGE else 400)})
    chances = np.empty((len(candidates), len(asked)), np.float32)
    for key, own in zip(candidates, chances, strict=True):
        sizes, distinct = _sharing(hash_key(columns, key)[firsts], asked)
        own[:] = alike[list(key)].all(axis=0) * _kept(sizes, distinct / slots_for(rows), within)
    half, missed, tables = len(asked) // 2, np.ones(len(asked), np.float32), list[Probes]()
    while True:
        best = int(np.argmax(chances[:, :half] @ missed[:half]))
        tables.append(candidates[best])
        missed *= 1 - chances[best]
        forecast = 1 - float(missed[half:].mean())
        if len(tables) in counts and (forecast >= recall or len(tables) == counts[-1]):
            return Blocking(tables, forecast)


def _kept(sizes: RowNumbers, load: float, within: bool) -> Floats:
    """The chance that a pair meets if it shares a key, which `sizes` stored entities have."""
    if within:  # the tie-breakers may sort a rival between the two
        return np.asarray(0.4 + 0.55 / np.sqrt(sizes))
    wins_slot = -np.expm1(-_RIVALS * load) / (_RIVALS * load)
    return np.asarray(wins_slot / (1 + 1.2 * _RIVALS * (sizes - 1)))


def _made_up(
    model: MatchModel, firsts: RowNumbers, asked: RowNumbers, rng: np.random.Generator
) -> tuple[RowNumbers, NDArray[np.bool_]]:
    """The findable among true pairs of `firsts[asked]`, and whether each probe is alike in each."""
    levels = model.copies(firsts[asked], rng)
    loose = np.array(list(map(looseness, model.columns)))
    is_reworded = (levels == FAR) & (rng.random(levels.shape) < loose)
    # A reworded text scores as a stranger's, and yet a scan by cosine would find it.
    findable = (model.scores(firsts[asked], levels) >= _FINDABLE) | is_reworded.any(axis=1)
    kept = findable if findable.sum() >= 100 else np.ones(len(asked), bool)
    asked, levels, is_reworded, alike = asked[kept], levels[kept], is_reworded[kept], []
    for field, column in enumerate(model.columns):
        values, level = column.rows[firsts[asked]], levels[:, field]
        sizes, lost = column.sketches.sizes[values], _TRIGRAMS_A_SLIP * level
        jaccard = (level < FAR) * (sizes - lost).clip(0) / (sizes + lost).clip(1)
        jaccard = np.where(is_reworded[:, field], rng.uniform(0.1, 0.6, len(asked)), jaccard)
        own = rng.random((PROBES, len(asked))) < jaccard
        own[0] = level == 0
        both_blank = (values == GAP) & (rng.random(len(asked)) < model.errors.blanks[field])
        alike.append(np.where(level == MISSING, both_blank, own))
    return asked, np.concatenate(alike)


def _random_keys(columns: Sequence[Column], rng: np.random.Generator) -> Iterator[Probes]:
    rows = len(columns[0].rows)
    sample = rng.choice(rows, min(rows, 20_000), replace=False)
    bits = np.array([[_bits(column, probe, sample) for probe in (0, 1)] for column in columns])
    while True:
        wanted, wholes = np.log2(rows) + rng.uniform(-4, 3), rng.choice([0.3, 0.7, 1])
        key, held = set[int](), np.zeros(len(columns))
        for field in np.concatenate(
            [rng.permutation(len(columns)) for _ in range(DEEPEST)]
        ).tolist():
            if field * PROBES in key:
                continue
            is_whole = not held[field] and rng.random() < wholes
            for _ in range(1 if is_whole else rng.integers(1, 3)):
                key.add(field * PROBES + (0 if is_whole else int(rng.integers(1, PROBES))))
                held[field] = min(bits[field, 0], held[field] + bits[field, int(not is_whole)])
            if held.sum() >= wanted or len(key) >= DEEPEST - 1:
                break
        yield tuple(sorted(key))


def _bits(column: Column, probe: int, sample: RowNumbers) -> float:
    """The entropy of a probe: minus log2 of the chance that two rows agree on it."""
    values = column.rows[sample]
    counts = np.unique(column.sketches.probes[probe, values[values != GAP]], return_counts=True)[1]
    return float(np.log2((counts.sum() ** 2 + 1) / (counts @ (counts - 1) + 1)))


@kernel
def _sharing(keys: Longs, asked: RowNumbers) -> tuple[RowNumbers, float]:
    """How many rows have the key of each of `asked`, and about how many keys there are."""
    mask = np.uint64((1 << 17) - 1)  # room for `_MADE_UP` keys, with few clashes
    held, counts = np.zeros(mask + np.uint64(1), np.uint64), np.zeros(mask + np.uint64(1), np.int32)
    places = np.empty(len(asked), np.uint64)
    for number, row in enumerate(asked):
        at = keys[row] & mask
        while held[at] and held[at] != keys[row]:
            at = at + np.uint64(1) & mask
        held[at], places[number] = keys[row], at
    for key in keys:
        at = key & mask
        while held[at] and held[at] != key:
            at = at + np.uint64(1) & mask
        counts[at] += 1
    sizes = counts[places]
    return sizes, len(keys) * np.mean(1 / sizes)
