"""Tables in memory: those of pandas, polars and Arrow, and dicts of columns."""

import sys
from collections.abc import Iterator, Mapping, Sequence, Set
from typing import Any

import numpy as np

from slsi.clients.reading.formats.binary.indexes import header, index_notes
from slsi.clients.reading.formats.typed import arrow_cells, typed_cell
from slsi.clients.reading.names import distinct, key
from slsi.clients.reading.sources import CELLS_AT_ONCE, Row, Table
from slsi.protocol.errors import InputError

Columns = list[tuple[str, Any]]
"""Each column's name, and its values in anything that has a length and can be sliced."""

_PLAIN = {int, float, str, bool}


def is_a(value: Any, module: str, *classes: str) -> bool:
    """Imports nothing: whoever made such a value has imported its library."""
    library = sys.modules.get(module)
    return any(isinstance(value, getattr(library, name, ())) for name in classes)


def cell(value: Any) -> Any:
    """A Python value as a file would hold it. Lists and dicts are copied."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind == "M":  # in nanoseconds it would become an integer
            value = value.astype("datetime64[us]")
        return cell(value.astype(float).tolist() if value.dtype.kind == "f" else value.tolist())
    if isinstance(value, list | tuple | range):
        return list(value) if set(map(type, value)) <= _PLAIN else list(map(cell, value))
    if isinstance(value, Mapping):
        return {cell(item): cell(weight) for item, weight in value.items()}
    if isinstance(value, Set):
        items = list(map(cell, value))
        # A list of integers could be taken for coordinates.
        words = all(isinstance(item, str) for item in items)
        return sorted(items) if words else dict.fromkeys(items, 1)
    if is_a(value, "pandas", "Series") or is_a(value, "polars", "Series"):
        return cell(value.to_list())
    if is_a(value, "pandas.api.typing", "NAType", "NaTType"):
        return ""
    return cell(np.asarray(value)) if hasattr(value, "__array__") else typed_cell(value)


def cells(column: Any, start: int = 0, stop: int | None = None) -> list[Any]:
    if is_a(column, "pandas", "Series"):
        part = column.iloc[start:stop]  # pandas spells a gap as NaN
        return ["" if gap else cell(v) for v, gap in zip(part.tolist(), part.isna(), strict=True)]
    part = column[start:stop]
    if is_a(part, "pyarrow", "Array", "ChunkedArray"):
        return arrow_cells(part)
    return list(map(cell, part))


def computed(data: Any) -> Any:
    """The frame or series that a lazy one stands for. Anything else stays as it is."""
    if is_a(data, "dask.dataframe", "DataFrame", "Series"):
        return data.compute()
    if is_a(data, "polars", "LazyFrame"):
        return data.collect()
    if is_a(data, "pyarrow.dataset", "Dataset", "Scanner"):
        return data.to_table()
    return data.read_all() if is_a(data, "pyarrow", "RecordBatchReader") else data


def frame_columns(data: Any) -> Columns | None:
    """The columns of a frame, without a pandas index. None if it is no frame."""
    data = computed(data)
    if is_a(data, "pandas", "DataFrame"):
        return [(heading(label), column) for label, column in data.items()]
    if is_a(data, "polars", "DataFrame"):
        return [(column.name, column) for column in data.get_columns()]
    if is_a(data, "pyarrow", "Table", "RecordBatch"):
        return list(zip(header(data.schema), data.columns, strict=True))
    if isinstance(data, np.ndarray) and data.dtype.names:
        return [(name, data[name]) for name in data.dtype.names]
    return None


def heading(label: Any) -> str:
    parts = label if isinstance(label, tuple) else (label,)
    return " ".join(str(cell(part)) for part in parts)


def index_columns(data: Any, asked: Sequence[str], taken: Columns, notes: list[str]) -> Columns:
    """The levels of a pandas index that are asked for by name. An index is no feature."""
    if not is_a(data, "pandas", "DataFrame", "Series"):
        return []
    index = data.index
    if index.names == [None] and index.equals(sys.modules["pandas"].RangeIndex(len(index))):
        return []
    free = set(map(key, asked)) - {key(name) for name, _ in taken}
    names = distinct("index" if label is None else heading(label) for label in index.names)
    used = [name for name in names if key(name) in free]
    notes += index_notes([name for name in names if name not in used], used)
    return [(name, index.get_level_values(names.index(name)).to_series()) for name in used]


def columns_table(name: str, columns: Columns, named: bool = True) -> Table:
    if not columns:
        raise InputError(f"{name} is empty: it has no columns")
    count = len(columns[0][1])
    for label, values in columns:
        if len(values) != count:
            raise InputError(
                f"{name} has {count:,} values in the column {columns[0][0]!r} but "
                f"{len(values):,} in {label!r}; give every column one value for each record"
            )
    if not count:
        raise InputError(f"{name} is empty: it has no records")
    step = min(4096, max(16, CELLS_AT_ONCE // len(columns)))

    def rows() -> Iterator[Row]:
        for start in range(0, count, step):
            block = (cells(values, start, start + step) for _, values in columns)
            yield from enumerate(map(list, zip(*block, strict=True)), start)

    return Table(name, distinct(label for label, _ in columns), rows, named=named, unit="row")
