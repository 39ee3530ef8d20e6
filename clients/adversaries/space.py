"""Records as rows of numbers, so that one attack serves vectors, sets and weighted sets."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Any, TypeAlias, TypeGuard

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from sklearn.covariance import ledoit_wolf_shrinkage

from slsi.protocol.families.base import Family, TwoPartyFamily
from slsi.protocol.families.secure_minhash import is_sketched
from slsi.protocol.records.measures import Records
from slsi.protocol.records.sets import Sets, as_weighted_sets, gather_sets
from slsi.protocol.records.vectors import unit_vectors

Rows: TypeAlias = NDArray[np.float32]

MOST_ITEMS = 2048
"""Where sets have no small public universe, attacks work on the commonest known items."""
_MOST_LISTED_EXAMPLES = 1000
_TINY = 1e-6


class Space(ABC):
    """Made from the family, the attacker's known records and its public list, and nothing else."""

    def __init__(self, family: Family, known: Records, listed: Records = ()) -> None:
        self.family, self.known_records, self.listed = family, known, listed
        self.examples = self.rows(_examples(known, listed))
        """What the data looks like: the known records or, with none, some of the public list."""
        self.known = self.examples[: len(known)]
        self.mean: Rows = self.examples.mean(axis=0)
        self.dim = len(self.mean)
        self.spread = float(np.sqrt(self.examples.var(axis=0).sum())) or 1.0
        """How far a typical record lies from the mean."""

    @cached_property
    def not_known(self) -> NDArray[np.int64]:
        """As `View.not_known`, worked out once for all attacks and budgets."""
        measure, known = self.family.measure, self.known_records
        free = np.ones(len(self.listed), bool)
        for start in range(0, len(known), 500):
            gaps = np.abs(measure.between(known[start : start + 500], self.listed) - measure.same)
            for same in gaps < (1e-6 * self.spread if measure.is_distance else 1e-9):
                free[np.flatnonzero(same & free)[:1]] = False
        return np.flatnonzero(free)

    @abstractmethod
    def rows(self, records: Records) -> Rows: ...

    @abstractmethod
    def records(self, rows: Rows) -> Records:
        """For each row, the nearest thing that the family can hash."""

    def batch(self, rows: Rows) -> Records:
        """As `records`, in the form that is quickest to hash. Items may have lost their names."""
        return self.records(rows)

    @abstractmethod
    def anywhere(self, rng: Generator, count: int) -> Rows:
        """Inputs that owe nothing to the data but its scale."""

    @abstractmethod
    def around(self, rng: Generator, centres: Rows, reach: float) -> Rows:
        """An input near each centre. At a reach of 1 they vary as much as the data does."""

    def typical(self, rng: Generator, count: int) -> Rows:
        """Inputs like the data: the examples, then noisy blends of two of them."""
        first = rng.permutation(self.examples)[:count]
        left, right = (rng.choice(self.examples, count - len(first)) for _ in range(2))
        share = rng.uniform(0, 0.5, (len(left), 1)).astype(np.float32)
        return np.concatenate([first, self.around(rng, left + share * (right - left), 0.4)])


class Vectors(Space):
    def rows(self, records: Records) -> Rows:
        return np.asarray(records, np.float32)

    def records(self, rows: Rows) -> Records:
        return rows

    def anywhere(self, rng: Generator, count: int) -> Rows:
        return self.mean + self.spread * self._noise(rng, count)

    def around(self, rng: Generator, centres: Rows, reach: float) -> Rows:
        axes, rest = self._covariance
        along = rng.standard_normal((len(centres), len(axes)), np.float32) @ axes
        return np.asarray(centres + reach * (along + rest * self._noise(rng, len(centres))))

    @cached_property
    def _covariance(self) -> tuple[Rows, float]:
        """The data's own axes, and a spread in all directions for what a sample cannot tell."""
        some = self.examples[:512] - self.mean
        shrinkage = float(np.clip(np.nan_to_num(ledoit_wolf_shrinkage(some)), 0.15, 1))
        _, lengths, axes = np.linalg.svd(some, full_matrices=False)
        scaled = axes * lengths[:, None] * ((1 - shrinkage) / len(some)) ** 0.5
        return scaled, self.spread * shrinkage**0.5

    def _noise(self, rng: Generator, count: int) -> Rows:
        return rng.standard_normal((count, self.dim), np.float32) / np.float32(self.dim**0.5)


class Directions(Vectors):
    """For cosine, where a record's length does not count."""

    def rows(self, records: Records) -> Rows:
        return unit_vectors(records, np.shape(records)[1]).astype(np.float32)

    def records(self, rows: Rows) -> Records:
        return self.rows(np.where(rows.any(axis=1, keepdims=True), rows, 1))

    def anywhere(self, rng: Generator, count: int) -> Rows:
        return self.rows(self._noise(rng, count))

    def around(self, rng: Generator, centres: Rows, reach: float) -> Rows:
        return self.rows(super().around(rng, centres, reach))


class Weights(Vectors):
    """For weighted sets: a column for each item."""

    def __init__(self, family: Family, known: Records, listed: Records = ()) -> None:
        self.items = _vocabulary(family, _examples(known, listed))
        self._least = min(getattr(family, "min_size", 1), len(self.items))
        super().__init__(family, known, listed)

    def rows(self, records: Records) -> Rows:
        sets = as_weighted_sets(records)
        rows = np.zeros((len(sets), len(self.items)), np.float32)
        names = as_weighted_sets([[item] for item in self.items]).items
        order = np.argsort(names)
        columns = order[np.searchsorted(names, sets.items, sorter=order) % len(names)]
        present = names[columns] == sets.items
        owners = np.repeat(np.arange(len(sets)), sets.sizes)
        rows[owners[present], columns[present]] = sets.weights[present]
        return rows

    def records(self, rows: Rows) -> Records:
        order = np.argsort(-rows, axis=1, kind="stable")
        ranked = np.take_along_axis(rows, order, axis=1).clip(_TINY)
        sizes = np.maximum(self._sizes(ranked), self._least)
        return [
            self._record([self.items[column] for column in columns[:size]], weights[:size])
            for columns, weights, size in zip(order, ranked, sizes, strict=True)
        ]

    def _sizes(self, ranked: Rows) -> Any:
        return (ranked > _TINY).sum(axis=1)

    def _record(self, items: list[Any], weights: Rows) -> Any:
        return dict(zip(items, weights.tolist(), strict=True))


class Bitmaps(Weights):
    """For sets. A row holds the chance that each item is present."""

    def rows(self, records: Records) -> Rows:
        if shares_bitmaps(self.family):
            return self.family.decode(self.family.encode(records)).astype(np.float32)
        return (super().rows(records) > 0).astype(np.float32)

    def records(self, rows: Rows) -> Records:
        present = rows == 1
        if np.count_nonzero(present) < np.count_nonzero(rows != 0):
            return super().records(rows)
        # Most chosen inputs are sets already, and need no ranking.
        items = np.array(self.items, object)
        sets = [items[row].tolist() for row in present]
        return sets if all(len(each) >= self._least for each in sets) else super().records(rows)

    def batch(self, rows: Rows) -> Records:
        places = np.flatnonzero(rows != 0)
        indptr = np.searchsorted(places, np.arange(len(rows) + 1) * self.dim)
        if (rows.take(places) != 1).any() or (np.diff(indptr) < self._least).any():
            return self.records(rows)
        return Sets(indptr, self._words[places % self.dim])

    @cached_property
    def _words(self) -> NDArray[np.uint64]:
        return gather_sets([self.items]).items

    def anywhere(self, rng: Generator, count: int) -> Rows:
        return self.around(rng, np.full((count, self.dim), self.mean.mean(), np.float32), 0)

    def around(self, rng: Generator, centres: Rows, reach: float) -> Rows:
        stray = np.float32(min(reach, 1) / 4)
        chances = (1 - stray) * centres + stray * (0.8 * self.mean + 0.2 * self.mean.mean())
        return np.asarray(rng.random(centres.shape, np.float32) < chances, np.float32)

    def _sizes(self, ranked: Rows) -> Any:
        """As many of the likeliest items as give the best expected Jaccard similarity."""
        shared = ranked.clip(max=1).cumsum(axis=1)
        return 1 + (shared / (np.arange(1, self.dim + 1) + shared[:, -1:] - shared)).argmax(axis=1)

    def _record(self, items: list[Any], weights: Rows) -> Any:
        return items


def space_for(family: Family, known: Records, listed: Records = ()) -> Space:
    if family.measure.kind == "vectors":
        return (Vectors if family.measure.is_distance else Directions)(family, known, listed)
    return (Bitmaps if family.measure.kind == "sets" else Weights)(family, known, listed)


def shares_bitmaps(family: Family) -> TypeGuard[TwoPartyFamily]:
    """Whether the servers are given each set as a bitmap, which is then a row of the space."""
    sets = family.measure.kind == "sets"
    return sets and isinstance(family, TwoPartyFamily) and not is_sketched(family)


def _examples(known: Records, listed: Records) -> Records:
    return known if len(known) else listed[:_MOST_LISTED_EXAMPLES]


def _vocabulary(family: Family, known: Records) -> list[Any]:
    universe = None if is_sketched(family) else getattr(family, "universe", None)
    if isinstance(family, TwoPartyFamily) and getattr(family, "fold_items", False):
        return _one_item_a_place(family)
    if universe and (universe <= MOST_ITEMS or isinstance(family, TwoPartyFamily)):
        return list(range(universe))
    if isinstance(known, np.ndarray):
        return _list(np.argsort(-np.count_nonzero(known, axis=0), kind="stable")[:MOST_ITEMS])
    counts = Counter(
        item
        for record in known
        for item in (record if isinstance(record, Mapping) else _list(record))
    )
    return [item for item, _ in counts.most_common(max(MOST_ITEMS, getattr(family, "min_size", 0)))]


def _list(record: Any) -> list[Any]:
    return list(record.tolist() if isinstance(record, np.ndarray) else record)


def _one_item_a_place(family: TwoPartyFamily) -> list[int]:
    """For each place of a hashed universe, an integer that lands on it."""
    found: dict[int, int] = {}
    start, places = 0, 1
    while len(found) < places:
        bitmaps = family.decode(family.encode([[start + n] for n in range(1024)]))
        found = {place: start + n for n, place in enumerate(bitmaps.argmax(axis=1))} | found
        start, places = start + 1024, bitmaps.shape[1]
    return [found[place] for place in range(places)]
