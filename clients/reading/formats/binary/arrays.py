"""Files of several named arrays: which one holds the records, and which their ids."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slsi.clients.reading.formats.binary.matrices import check_width, held_matrix
from slsi.clients.reading.formats.container import Blob
from slsi.clients.reading.names import key, listing
from slsi.clients.reading.options import DataOptions
from slsi.clients.reading.sources import Matrix, Row, Source, Table
from slsi.protocol.errors import InputError


@dataclass(frozen=True)
class Array:
    shape: tuple[int, ...]
    numeric: bool
    read: Callable[[int], Iterator[NDArray[Any]]]
    """In pieces of so many places along the first axis."""


def read_arrays(
    blob: Blob, arrays: Mapping[str, Array], options: DataOptions, notes: list[str]
) -> Source:
    ids = next((name for name in arrays if key(name) == key(options.id_column or "")), None)
    member = _choose(blob, {n: a for n, a in arrays.items() if n != ids}, options.member)
    others = [name for name in arrays if name not in (member, ids)]
    notes.append(
        f"read the array {member!r}"
        + (f", not {listing(others)} (--member changes it)" if others else "")
    )
    name = f"{blob.name} ({' '.join(member.split())})"
    matrix = _matrix(name, arrays[member], notes)
    if options.transpose:
        matrix = held_matrix(name, np.concatenate(list(matrix.blocks())).T)
    return matrix if ids is None else with_ids(matrix, ids, arrays[ids], options)


def _choose(blob: Blob, arrays: Mapping[str, Array], member: str | None) -> str:
    if not arrays:
        raise InputError(f"{blob.name} is empty: it has no array of records")
    if member is not None:
        member = member if member in arrays else member.strip("/")
        found = [member] if member in arrays else [n for n in arrays if n.endswith(f"/{member}")]
    elif {"train", "test"} <= arrays.keys():  # the layout of ann-benchmarks
        found = ["train"]
    else:
        found = [n for n, a in arrays.items() if a.numeric and len(a.shape) == 2] or list(arrays)
    if len(found) != 1:
        raise InputError(f"{blob.name} holds {listing(list(arrays))}; choose one with --member")
    return found[0]


def _matrix(name: str, array: Array, notes: list[str]) -> Matrix:
    if not array.numeric or len(array.shape) not in (1, 2):
        raise InputError(
            f"{name}, with the shape {array.shape!r:.60}, is not a matrix of real numbers; save "
            "one record a row, or choose another array with --member"
        )
    width = array.shape[-1]
    check_width(name, width)
    if not array.shape[0]:
        raise InputError(f"{name} is empty: it has no records")
    if len(array.shape) == 2:
        return Matrix(name, width, array.read)
    notes.append("an array with one axis: read as one record")
    return held_matrix(name, np.concatenate(list(array.read(width)))[None])


def with_ids(source: Source, column: str, ids: Array, options: DataOptions) -> Table:
    """The records of `source`, each beside its element of `ids`."""
    if options.transpose:
        raise InputError("--transpose takes no ids from another array; drop one of the two")
    if not ids.shape or ids.shape[1:] not in ((), (1,)):
        raise InputError(f"the array {column!r} has the shape {ids.shape}; ids need one axis")
    uneven = InputError(
        f"{source.name} does not have one row for each of the {ids.shape[0]:,} ids in "
        f"{column!r}; check --member and --id-column"
    )

    def records() -> Iterator[Any]:
        if isinstance(source, Table):
            return (cells[0] for _, cells in source.rows())
        return (row.tolist() for block in source.blocks(1024) for row in block)

    def rows() -> Iterator[Row]:
        names = (name for part in ids.read(64) for name in part.ravel().tolist())
        for row, record in enumerate(records()):
            if (name := next(names, None)) is None:
                raise uneven
            name = name.decode(errors="backslashreplace") if isinstance(name, bytes) else name
            yield row, [name, record]
        if next(names, None) is not None:
            raise uneven

    record = "text" if isinstance(source, Table) else "vector"
    return Table(source.name, [column, record], rows, unit="row", record=record)
