"""Data in memory, as the table or matrix that a file with the same content would give."""

from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from itertools import pairwise
from numbers import Number
from os import PathLike
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from slsi.clients.reading.formats import frames
from slsi.clients.reading.formats.binary.indexes import Asked, as_its_frame
from slsi.clients.reading.formats.binary.matrices import check_width, held_matrix
from slsi.clients.reading.formats.container import FREE_BYTES
from slsi.clients.reading.formats.frames import cell, is_a
from slsi.clients.reading.formats.lines import values_table
from slsi.clients.reading.names import key, numbered
from slsi.clients.reading.options import DataOptions
from slsi.clients.reading.sources import WIDEST_DENSE, Matrix, Row, Source, Table, guard
from slsi.protocol.errors import InputError


class _Shaped(Protocol):
    @property
    def shape(self) -> Any: ...


class _Lazy(Protocol):
    def collect(self) -> Any: ...


Data: TypeAlias = str | PathLike[str] | Iterable[Any] | _Shaped | _Lazy
"""A path, an array, a sparse matrix, a frame, a series, a dict of columns, or a list of records."""

_FORMS = "give a path, an array, a frame, or a list of vectors, sets or texts"
_NUMBERS = {int, float, bool}


def memory_source(
    data: Any,
    name: str,
    options: DataOptions,
    expected: Sequence[str],
    want: str | None,
    notes: list[str],
) -> Source:
    """A matrix comes transposed if the options say so; a table does not."""
    asked = [*expected, *options.categories, *filter(None, [options.id_column])]
    with guard(name, _FORMS):
        return _Reader(name, options, asked, want, notes).source(frames.computed(data))


@dataclass
class _Reader:
    name: str
    options: DataOptions
    asked: list[str]
    """The columns that the options or the schema name."""
    want: str | None
    notes: list[str]

    def source(self, data: Any) -> Source:
        if (columns := frames.frame_columns(data)) is not None:
            index = frames.index_columns(data, self.asked, columns, self.notes)
            table = frames.columns_table(self.name, index + columns)
            if is_a(data, "pyarrow", "Table", "RecordBatch"):
                asked = Asked(self.options, self.asked)
                return as_its_frame(table, data.schema, data.__len__, asked, self.notes)
            return table
        if is_a(data, "scipy.sparse", "sparray", "spmatrix"):
            return self._sparse(data)
        if is_a(data, "pandas", "Series"):
            return self._series(data)
        if is_a(data, "polars", "Series") or is_a(data, "pyarrow", "Array", "ChunkedArray"):
            return self._records(frames.cells(data))
        if isinstance(data, Mapping):
            return self._mapping(data)
        if isinstance(data, Set):
            self.notes.append("a set: read as one record")
            return self._records([data])
        if hasattr(data, "__array__"):
            return self._array(data)
        if not isinstance(data, Iterable) or isinstance(data, bytes) or hasattr(data, "read"):
            what = "None" if data is None else f"a single {type(data).__name__}"
            raise InputError(f"{self.name} cannot be {what}; {_FORMS}")
        return self._records(list(data))

    def _array(self, data: Any) -> Source:
        if is_a(data, "numpy.ma", "MaskedArray"):
            numeric = data.dtype.kind in "biuf"
            data = data.astype(float if numeric else object).filled(np.nan if numeric else "")
        array = np.asarray(data)
        self._check(array, "biufOUST")
        if array.dtype.kind in "biuf":
            return self._matrix(array)
        if array.ndim == 1 or array.shape[1] == 1:
            return self._records(list(array.ravel()))
        columns = list(zip(numbered(array.shape[1]), array.T, strict=True))
        return frames.columns_table(self.name, columns, named=False)

    def _check(self, array: Any, kinds: str) -> None:
        if 0 in array.shape:
            raise InputError(f"{self.name} is empty: its array has the shape {array.shape}")
        if array.ndim not in (1, 2) or array.dtype.kind not in kinds:
            raise InputError(
                f"{self.name} cannot be an array of {array.dtype} with the shape {array.shape}; "
                "give real numbers or texts, one record a row"
            )

    def _upright(self, array: Any) -> Any:
        if array.ndim == 1:
            self.notes.append("an array with one axis: read as one record")
            array = array.reshape(1, -1)
        return array.T if self.options.transpose else array

    def _matrix(self, array: NDArray[Any]) -> Matrix:
        return held_matrix(self.name, self._upright(array))

    def _sparse(self, data: Any) -> Source:
        self._check(data, "biuf")
        wide = data.shape[-1] > WIDEST_DENSE and self.want != "vectors"
        matrix = self._upright(data).tocsr(copy=True)
        matrix.sum_duplicates()
        count, width = matrix.shape

        def rows() -> Iterator[Row]:
            for row, (start, stop) in enumerate(pairwise(matrix.indptr)):
                places, values = matrix.indices[start:stop], matrix.data[start:stop]
                yield row, [dict(zip(places.tolist(), values.tolist(), strict=True))]

        if (wide or self.options.read_as == "sets") and not self.options.transpose:
            return Table(self.name, ["features"], rows, named=False, unit="row", record="features")
        check_width(self.name, width)
        return Matrix(
            self.name, width, lambda n: (matrix[i : i + n].toarray() for i in range(0, count, n))
        )

    def _series(self, series: Any) -> Source:
        values = frames.cells(series)
        labelled = all(isinstance(label, str) for label in series.index)
        if labelled and any(type(value) in _NUMBERS for value in values):
            self.notes.append("a series of labelled values: read as one row of a table")
            row = zip(series.index, ([value] for value in values), strict=True)
            return frames.columns_table(self.name, list(row))
        index = frames.index_columns(series, self.asked, [], self.notes)
        if series.name is not None and key(str(series.name)) in map(key, self.asked):
            return frames.columns_table(self.name, [*index, (str(series.name), values)])
        if not index:
            return self._records(values)
        records = self._whole(values)
        table = frames.columns_table(self.name, [*index, (records.columns[0], values)])
        table.record = table.columns[-1]
        return table

    def _mapping(self, data: Mapping[Any, Any]) -> Source:
        single = [
            v is None or isinstance(v, str) or not hasattr(v, "__len__") for v in data.values()
        ]
        if single and all(single):
            self.notes.append("a dict of single values: read as one record")
            return self._records([data])
        for alone, (label, values) in zip(single, data.items(), strict=True):
            if alone or isinstance(values, Set | Mapping):
                raise InputError(
                    f"{self.name} is read as a dict of columns, but {label!r:.40} holds a single "
                    f"{type(values).__name__}; give each column as a list, or a list of records"
                )
        self.notes.append("a dict: each key names a column")
        return frames.columns_table(self.name, [(frames.heading(k), v) for k, v in data.items()])

    def _records(self, given: list[Any]) -> Source:
        if not given:
            raise InputError(f"{self.name} is empty: it has no records")
        for row, value in enumerate(given):
            known = isinstance(value, Iterable | Number | np.bool_) or cell(value) == ""
            if not known or frames.frame_columns(value) is not None:
                raise InputError(f"{self.name}, row {row} is a {type(value).__name__}; {_FORMS}")
        values = list(map(cell, given))
        kinds = {type(value) for value in values if not _is_gap(value)}
        if kinds <= _NUMBERS and any(type(value) in _NUMBERS for value in values):
            return self._matrix(np.array([np.nan if v == "" else v for v in values], float))
        if isinstance(next((v for v in given if v is not None), None), Mapping):
            if self._are_rows([row for row in values if isinstance(row, dict)]):
                rows = list(map(_headed, values))
                return values_table(self.name, lambda: enumerate(rows), True, "row", FREE_BYTES)
            self.notes.append("each dict is one record: its items and their weights")
        if kinds == {list} and (matrix := self._even(values)) is not None:
            return self._matrix(matrix)
        return self._whole(values)

    def _are_rows(self, dicts: list[dict[Any, Any]]) -> bool:
        """Whether keys name columns, and not items."""
        if not all(type(value) in _NUMBERS for row in dicts for value in row.values()):
            return True
        keys = {label for row in dicts for label in row}
        if {key(str(label)) for label in keys} & set(map(key, self.asked)):
            return True
        sets = self.want in ("sets", "weighted sets") or self.options.read_as == "sets"
        return not sets and all(isinstance(label, str) for label in keys)

    def _even(self, values: list[Any]) -> NDArray[Any] | None:
        """Lists as a matrix, unless they may be sets or some row is bad."""
        lists = [value for value in values if isinstance(value, list)]
        types = {type(item) for value in lists for item in value}
        if list in types:
            raise InputError(f"{self.name} has lists within its rows; give one flat record a row")
        read_as, sets = self.options.read_as, self.want in ("sets", "weighted sets")
        if read_as == "sets" or not types or not types <= _NUMBERS:
            return None
        unsure = read_as is None and types == {int}
        items = unsure and all(len(set(value)) == len(value) for value in lists)
        other = next((value for value in lists if len(value) != len(lists[0])), None)
        if other is None:
            whole = len(lists) == len(values) and not (items and sets)
            return (
                np.array(lists, np.int64 if _are_small(types, lists) else float) if whole else None
            )
        if unsure and not sets and (self.want == "vectors" or not items):
            raise InputError(
                f"{self.name} has rows of differing lengths, {len(lists[0])} and {len(other)}; "
                "make them equal, or give --read-as sets if they list items"
            )
        return None

    def _whole(self, values: list[Any]) -> Table:
        """A table of one column, whose cells are the records."""
        texts = isinstance(next((value for value in values if not _is_gap(value)), ""), str)

        def rows() -> Iterator[Row]:
            for row, value in enumerate(values):
                if _is_gap(value):
                    yield row, [""] if texts else "has no value"
                elif isinstance(value, str if texts else list | dict):
                    yield row, [value]
                else:
                    yield row, f"is not {'a text' if texts else 'a vector or set'} like the first"

        if not texts and type(next(v for v in values if not _is_gap(v))) in _NUMBERS:
            raise InputError(f"{self.name} holds single numbers where records belong; {_FORMS}")
        column = "text" if texts and self.options.read_as != "sets" else "items"
        return Table(self.name, [column], rows, named=False, unit="row", record=column)


def _headed(row: Any) -> Any:
    return {frames.heading(k): v for k, v in row.items()} if isinstance(row, dict) else row


def _is_gap(value: Any) -> bool:
    return bool(value == "" or value != value)


def _are_small(types: set[type], lists: list[list[Any]]) -> bool:
    """Whether all are integers that an array holds exactly, as a column of ids needs."""
    return types == {int} and all(-(1 << 63) <= min(row) <= max(row) < 1 << 63 for row in lists)
