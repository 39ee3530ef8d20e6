"""Records and ids as a caller holds them, brought into the forms that a client sends."""

from collections.abc import Callable, Iterable, Mapping, Sized
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from slsi.protocol.errors import InputError, RecordError
from slsi.protocol.families.base import Family
from slsi.protocol.records.measures import Records
from slsi.protocol.records.sets import as_sets, as_weighted_sets

Id = str | int | bytes
Warn = Callable[[str], object]

_BATCH = 8192
ONLY_NONZERO = (
    "this family compares sets, so it sees only which numbers in a row are not zero; if the rows "
    "list items, give them as lists (`matrix.tolist()`, or for a file --read-as sets)"
)


def take_records(records: Any, family: Family, warn: Warn) -> Records:
    """The records, checked, in a form that has a length and can be sliced."""
    kind = family.measure.kind
    batch = _as_batch(records, kind)
    family.check(batch)
    if kind == "sets" and _has_sizes(batch):
        warn(ONLY_NONZERO)
    for caution in family.cautions_for(batch):
        warn(caution)
    return batch


def take_ids(ids: Iterable[Id], warn: Warn) -> list[str]:
    """Each id as text. 7.0 stays "7.0", since records may be stored under that name."""
    if isinstance(ids, str | bytes) or not isinstance(ids, Iterable):
        raise InputError(f"give a list of ids, such as [{ids!r}], not one id")
    if len(getattr(ids, "shape", ())) > 1:
        raise InputError("give the ids as a list or one column, not as a table")
    given = _cells(ids)
    names = [name if type(name) is str else _id_text(row, name) for row, name in enumerate(given)]
    floats = (name for name in given if isinstance(name, float | np.floating))
    if (whole := next((name for name in floats if name.is_integer()), None)) is not None:
        warn(
            f"some ids are floats, and the id '{whole}' is not the id '{int(whole)}'; if they "
            "stand for whole numbers, give them as integers"
        )
    return names


def in_batches(records: Records) -> Callable[[], Iterable[Records]]:
    """Records in memory, as sealed tables read a file."""
    return lambda: (records[at : at + _BATCH] for at in range(0, len(records), _BATCH))


def in_rows(
    progress: Callable[[int], object] | None, rows: Sized
) -> Callable[[int, int], object] | None:
    """Turns the slots done, out of all, into the number of rows that have just been done."""
    if progress is None:
        return None
    told = 0

    def tell(done: int, total: int) -> None:
        nonlocal told
        if (reached := len(rows) * done // total) > told:
            progress(reached - told)
            told = reached

    return tell


def _id_text(row: int, name: object) -> str:
    if isinstance(name, bytes | bytearray):
        try:
            return name.decode()
        except UnicodeDecodeError:
            reason = f"has the id {name!r:.40}, which is not UTF-8; give it as text, as by .hex()"
            raise RecordError(row, reason) from None
    if _is_missing(name):
        raise RecordError(row, f"has {name} for an id; give it one, or leave the record out")
    return str(name)


def _is_missing(value: Any) -> bool:
    try:
        return value is None or value is np.ma.masked or bool(value != value)  # NaN and NaT
    except TypeError:  # pandas' NA is neither equal nor unequal
        return True
    except ValueError:  # an array
        return False


def _as_batch(records: Any, kind: str) -> Records:
    if kind == "fields" and hasattr(records, "columns"):
        names = getattr(records, "column_names", records.columns)
        columns = ([None if _is_missing(c) else c for c in _cells(records[n])] for n in names)
        return list(zip(*columns, strict=True))
    if sparse.issparse(records):
        if kind == "vectors":
            return np.atleast_2d(records.toarray())
        return as_sets(records) if kind == "sets" else as_weighted_sets(records)
    if isinstance(records, Mapping | str | bytes | np.generic) or not (
        hasattr(records, "__getitem__") and getattr(records, "shape", None) != ()
    ):
        raise InputError(f"give a matrix or a list of records, not a {type(records).__name__}")
    if hasattr(records, "columns"):
        records = _from_frame(records)
    elif _is_column(records):
        records = _cells(records)
    return _as_rows(records) if kind == "vectors" else records


def _is_column(records: Any) -> bool:
    """Of pandas, polars or Arrow, or an array that holds one object for each record."""
    if isinstance(records, np.ndarray):
        return records.ndim == 1 and records.dtype == object
    return hasattr(records, "to_list") or hasattr(records, "to_pylist")


def _cells(column: Any) -> list[Any]:
    if hasattr(column, "to_pylist"):
        return list(column.to_pylist())
    # A cell of a polars column is a column itself, and is slow to read.
    return [cell.to_list() if hasattr(cell, "to_list") else cell for cell in column]


def _from_frame(frame: Any) -> Records:
    """A matrix of its numbers, or the cells of its one column if they are collections."""
    names = list(getattr(frame, "column_names", frame.columns))
    if len(names) == 1:
        cells = _cells(frame[names[0]])
        if any(isinstance(cell, Sized) and not isinstance(cell, str | bytes) for cell in cells):
            return cells
    if (matrix := _numbers(frame)) is not None:
        return matrix
    unfit = [repr(name) for name in names if _numbers(frame[name]) is None]
    raise InputError(
        f"the frame has cells that are not numbers, in {', '.join(unfit[:4]) or 'some column'}; "
        "give only its columns of numbers, or its one column of records"
    )


def _numbers(table: Any) -> Records | None:
    try:
        array = np.asarray(table)
        if array.dtype == object:
            return array.astype(np.float64)
    except (TypeError, ValueError):
        return None
    return array if array.dtype.kind in "biuf" else None


def _as_rows(vectors: Any) -> Records:
    """One vector is a batch of one. In a list, a gap or an odd length is named by its row."""
    if not isinstance(vectors, list | tuple):
        return vectors[None] if getattr(vectors, "ndim", 2) == 1 and len(vectors) else vectors
    lengths = [len(row) if _is_vector(row) else None for row in vectors]
    usual = next((length for length in lengths if length is not None), None)
    if usual is None:
        return [vectors] if vectors and isinstance(vectors[0], Real | np.bool_) else vectors
    for row, length in enumerate(lengths):
        if length is None:
            raise RecordError(row, f"is {vectors[row]!r:.40}, not a vector; fill or drop it")
        if length != usual:
            raise RecordError(row, f"has {length} numbers, where the first record has {usual}")
    return vectors


def _is_vector(row: object) -> bool:
    return isinstance(row, Sized) and not isinstance(row, str) and getattr(row, "ndim", 1) > 0


def _has_sizes(records: Records) -> bool:
    """Whether it is a matrix that holds more than which columns are set."""
    if not (isinstance(records, np.ndarray) and records.ndim == 2 and records.dtype.kind in "iuf"):
        return False
    return bool(np.count_nonzero(records) != np.count_nonzero(records == 1))
