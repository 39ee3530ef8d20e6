"""Checks on sets and weighted sets, their one form in memory, and their exact similarity.

An item is a non-negative integer, or a string, which stands for its 64-bit hash.
"""

import operator
import struct
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from slsi.protocol.errors import InputError, RecordError
from slsi.protocol.primitives.arrays import Floats
from slsi.protocol.primitives.jit import kernel
from slsi.protocol.primitives.mixing import Longs, Offsets, mix
from slsi.protocol.primitives.strings import hash_strings
from slsi.protocol.records.measures import Measure, Records


@dataclass(frozen=True, eq=False)
class Sets:
    """Set i is `items[indptr[i] : indptr[i + 1]]`. A batch of records like any other."""

    indptr: Offsets
    items: Longs

    def __len__(self) -> int:
        return len(self.indptr) - 1

    def __getitem__(self, index: Any) -> Any:
        """One record for an integer; a batch for a slice or an array of rows."""
        if isinstance(index, int | np.integer):
            row = range(len(self))[index]
            return self._record(slice(self.indptr[row], self.indptr[row + 1]))
        if isinstance(index, slice) and index.step is None:  # a view, with nothing to gather
            start, stop, _ = index.indices(len(self))
            indptr = self.indptr[start : max(start, stop) + 1]
            return self._batch(indptr - indptr[0], slice(indptr[0], indptr[-1]))
        rows = np.arange(*index.indices(len(self))) if isinstance(index, slice) else index
        starts = self.indptr[:-1][rows]
        sizes = self.indptr[1:][rows] - starts
        indptr = _offsets(sizes)
        return self._batch(indptr, np.repeat(starts - indptr[:-1], sizes) + np.arange(indptr[-1]))

    def _record(self, places: slice) -> Any:
        return self.items[places]

    def _batch(self, indptr: Offsets, places: Offsets | slice) -> "Sets":
        return Sets(indptr, self.items[places])

    @property
    def sizes(self) -> Offsets:
        return np.diff(self.indptr)

    def row_of(self, place: int | np.integer[Any]) -> int:
        """The set that holds `items[place]`."""
        return int(np.searchsorted(self.indptr, place, side="right")) - 1


@dataclass(frozen=True, eq=False)
class WeightedSets(Sets):
    weights: Floats
    """Positive and finite, one for each item."""

    def _record(self, places: slice) -> Any:
        return dict(zip(self.items[places].tolist(), self.weights[places].tolist(), strict=True))

    def _batch(self, indptr: Offsets, places: Offsets | slice) -> Sets:
        return WeightedSets(indptr, self.items[places], self.weights[places])


def as_sets(records: Records) -> Sets:
    """Sets with their items in rising order, each once.

    `records` is a list of collections of items, or a matrix, dense or sparse, in which a row's
    non-zero columns are its items.
    """
    sets = gather_sets(records)
    if _rising(sets.indptr, sets.items):
        return sets
    items = sets.items.copy()
    for start, stop in zip(sets.indptr[:-1].tolist(), sets.indptr[1:].tolist(), strict=True):
        items[start:stop].sort()
    first = np.ones(len(items), np.bool_)
    first[1:] = items[1:] != items[:-1]
    first[sets.indptr[:-1]] = True
    return Sets(_offsets(np.add.reduceat(first, sets.indptr[:-1], dtype=np.int64)), items[first])


def gather_sets(records: Records) -> Sets:
    """As `as_sets`, without the cost of sorting: items keep their order and their repeats."""
    if isinstance(records, Sets):
        return _none_empty(records)
    if _is_matrix(records):
        return _none_empty(_from_matrix(records))
    records = _listed(records)
    if set(map(type, records)) <= {list, tuple, set, frozenset}:
        with suppress(TypeError):  # nothing but strings is quickest in one call
            return _none_empty(Sets(_offsets(list(map(len, records))), hash_strings(*records)))
    rows = [_items(row, record) for row, record in enumerate(records)]
    return _none_empty(Sets(_offsets([len(row) for row in rows]), _joined(rows, np.uint64)))


def as_weighted_sets(records: Records) -> WeightedSets:
    """From a non-negative matrix, or a list of mappings from item to weight.

    Items of weight 0 are dropped. In a plain set, every item has the weight 1.
    """
    if isinstance(records, WeightedSets):
        sets = records
    elif _is_matrix(records):
        sets = _from_matrix(records)
    else:
        rows = [_weighted(row, record) for row, record in enumerate(_listed(records))]
        sets = WeightedSets(
            _offsets([len(items) for items, _ in rows]),
            _joined([items for items, _ in rows], np.uint64),
            _joined([weights for _, weights in rows], np.float64),
        )
    if (bad := ~(np.isfinite(sets.weights) & (sets.weights > 0))).any():
        raise RecordError(
            sets.row_of(bad.argmax()),
            f"has the weight {sets.weights[bad.argmax()]:g}; weights are finite and not negative",
        )
    _none_empty(sets)
    return sets


def _is_matrix(records: Records) -> bool:
    return bool(sparse.issparse(records)) or (
        isinstance(records, np.ndarray) and records.ndim == 2 and records.dtype.kind in "biuf"
    )


def _from_matrix(records: Records) -> WeightedSets:
    if records.ndim != 2 or records.dtype.kind not in "biuf":
        raise InputError("expected a matrix of real numbers, with one record a row")
    if sparse.issparse(records):
        matrix = sparse.csr_array(records, dtype=np.float64, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        indptr, columns, values = matrix.indptr.astype(np.int64), matrix.indices, matrix.data
    else:
        dense = np.asarray(records)
        rows, columns = np.nonzero(dense)
        indptr, values = _offsets(np.bincount(rows, minlength=len(dense))), dense[rows, columns]
    sets = WeightedSets(indptr, columns.astype(np.uint64), values.astype(np.float64, copy=False))
    if (missing := np.isnan(sets.weights)).any():
        place = missing.argmax()
        raise RecordError(
            sets.row_of(place), f"has NaN in column {columns[place]}; fill or drop that value"
        )
    return sets


def _listed(records: Records) -> list[Any]:
    if not isinstance(records, str | bytes | Mapping):
        try:
            return list(records)
        except TypeError:
            pass
    raise InputError(f"expected a list of sets or a matrix, not {type(records).__name__}")


def _items(row: int, record: Any) -> Longs:
    if isinstance(record, np.ndarray):
        if record.ndim == 1 and record.dtype.kind in "iu" and record.min(initial=0) >= 0:
            return record.astype(np.uint64, copy=False)
        if record.dtype.kind == "b":
            raise RecordError(row, "is an array of booleans; pass all the rows as one matrix")
        record = record.tolist()
    if type(record) is not list:
        if isinstance(record, Mapping):
            record = [item for item, weight in record.items() if weight != 0]
        elif isinstance(record, str | bytes) or not hasattr(record, "__iter__"):
            raise RecordError(row, f"is {record!r:.40}, not a collection of items")
        record = list(record)
    try:
        if record and isinstance(record[0], str):
            return hash_strings(record)
        return np.frombuffer(struct.pack(f"={len(record)}Q", *record), np.uint64)
    except (TypeError, struct.error):
        return np.array([_item(row, item) for item in record], np.uint64)


def _item(row: int, item: Any) -> int:
    if isinstance(item, str):
        return int(hash_strings([item])[0])
    if not isinstance(item, int | np.integer) or not 0 <= int(item) < 1 << 64:
        raise RecordError(
            row, f"has the item {item!r:.40}; items are strings, or integers from 0 to 2**64 - 1"
        )
    return operator.index(item)


def _weighted(row: int, record: Any) -> tuple[Longs, Floats]:
    if not isinstance(record, Mapping):
        items = np.unique(_items(row, record))
        return items, np.ones(len(items))
    if not all(issubclass(kind, Real) for kind in set(map(type, record.values()))):
        raise RecordError(row, "has a weight that is not a real number")
    try:
        weights = np.array(list(record.values()), np.float64)
    except OverflowError:
        raise RecordError(row, "has a weight too large for a 64-bit float") from None
    items = _items(row, list(record))
    order = items.argsort()
    order = order[weights[order] != 0]
    return items[order], weights[order]


def _offsets(sizes: Any) -> Offsets:
    indptr = np.zeros(len(sizes) + 1, np.int64)
    indptr[1:] = np.cumsum(sizes)
    return indptr


def _joined(rows: list[Any], dtype: type) -> Any:
    return np.concatenate(rows) if rows else np.empty(0, dtype)


def _none_empty(sets: Sets) -> Sets:
    if (empty := sets.sizes <= 0).any():
        raise RecordError(int(empty.argmax()), "is an empty set, which has no Jaccard similarity")
    if sets.indptr[0] != 0 or sets.indptr[-1] != len(sets.items):
        raise InputError("the offsets of these sets do not span their items")
    return sets


@kernel
def _rising(indptr: Offsets, items: Longs) -> bool:
    for row in range(len(indptr) - 1):
        for i in range(indptr[row] + 1, indptr[row + 1]):
            if items[i] <= items[i - 1]:
                return False
    return True


def _jaccard(a: Records, b: Records) -> Floats:
    ones = [WeightedSets(s.indptr, s.items, np.ones(len(s.items))) for s in map(as_sets, (a, b))]
    return _min_over_max(*ones)


def _weighted_jaccard(a: Records, b: Records) -> Floats:
    # Sums in different orders round differently, which would leave equal records just off 1.
    return np.round(_min_over_max(as_weighted_sets(a), as_weighted_sets(b)), 14)


def _min_over_max(a: WeightedSets, b: WeightedSets) -> Floats:
    if len(a.items) > len(b.items):  # sort the smaller batch, and stream the larger past it
        return np.ascontiguousarray(_min_over_max(b, a).T)
    if not len(a):
        return np.zeros((0, len(b)))
    mixed = mix(a.items)
    order = mixed.argsort()
    owners = np.repeat(np.arange(len(a)), a.sizes)[order]
    shared = np.zeros((len(b), len(a)))
    _add_overlaps(mixed[order], owners, a.weights[order], b.indptr, b.items, b.weights, shared)
    total_a, total_b = (np.add.reduceat(s.weights, s.indptr[:-1]) for s in (a, b))
    return np.asarray(shared.T / (total_a[:, None] + total_b - shared.T))


@kernel
def _add_overlaps(
    mixed: Longs,
    owners: Offsets,
    owned: Floats,
    indptr: Offsets,
    items: Longs,
    weights: Floats,
    shared: Floats,
) -> None:
    """Mixed items are spread evenly, so their top bits lead straight to their place."""
    bits = int(np.log2(len(mixed))) + 1
    shift = np.uint64(64 - bits)
    starts = np.searchsorted(mixed >> shift, np.arange((1 << bits) + 1).astype(np.uint64))
    for row in range(len(indptr) - 1):
        for i in range(indptr[row], indptr[row + 1]):
            word = mix(items[i])
            bucket = np.int64(word >> shift)
            for j in range(starts[bucket], starts[bucket + 1]):
                if mixed[j] == word:
                    shared[row, owners[j]] += min(owned[j], weights[i])


JACCARD = Measure("Jaccard", "sets", same=1.0, stranger=0.0, opposite=0.0, between=_jaccard)
WEIGHTED_JACCARD = Measure(
    "weighted Jaccard",
    "weighted sets",
    same=1.0,
    stranger=0.0,
    opposite=0.0,
    between=_weighted_jaccard,
)
