"""Binary matrices: npy, vecs and fbin. Read in pieces, since mapped pages add up."""

import io
import math
import warnings
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from slsi.clients.reading.formats.container import Blob
from slsi.clients.reading.sources import WIDEST, Matrix, Row, Source, Table
from slsi.protocol.errors import InputError

VECS = {".fvecs": "<f4", ".bvecs": "u1", ".ivecs": "<i4"}
BINS = {".fbin": "<f4", ".f16bin": "<f2", ".ibin": "<i4", ".u8bin": "u1", ".i8bin": "i1"}


def read_npy(blob: Blob, transpose: bool, notes: list[str]) -> Source:
    with blob.open() as stream:
        shape, by_column, dtype = _header(stream)
    if dtype.hasobject:
        raise InputError(
            f"{blob.name} holds pickled objects, which are never loaded; save an array of numbers"
        )
    if not math.prod(shape):
        raise InputError(f"{blob.name} is empty: its array has the shape {shape}")
    blob.bound(math.prod(shape) * dtype.itemsize if blob.packed else 0)
    if dtype.kind == "U" and len(shape) == 1 and dtype.itemsize:
        return _strings(blob, shape[0])
    if dtype.kind not in "biuf" or len(shape) not in (1, 2) or min(shape) < 0:
        raise InputError(
            f"{blob.name} holds an array of {dtype} with the shape {shape}; save real numbers, "
            "one record a row"
        )
    if len(shape) == 1:
        notes.append("an array with one axis: read as one record")
        shape = (1, shape[0])
    count, width = shape[::-1] if transpose else shape
    check_width(blob.name, width)

    def rows(size: int) -> Iterator[NDArray[Any]]:
        with blob.open() as stream:
            _header(stream)
            for start in range(0, count, size):
                yield take(stream, min(size, count - start) * width).reshape(-1, width)
            if stream.read(1):  # reading to the end also verifies an archive's checksum
                raise InputError(f"{blob.name} has data after its array; save it as one array")

    def columns(size: int) -> Iterator[NDArray[Any]]:
        with blob.seekable() as stream:
            _header(stream)
            origin = stream.tell()
            for start in range(0, count, size):
                parts = []
                for column in range(width):
                    stream.seek(origin + (column * count + start) * dtype.itemsize)
                    parts.append(take(stream, min(size, count - start)))
                yield np.stack(parts, axis=1)

    def take(stream: IO[bytes], values: int) -> NDArray[Any]:
        data = stream.read(values * dtype.itemsize)
        if len(data) < values * dtype.itemsize:
            raise InputError(f"{blob.name} is cut short of its {count:,} rows; copy it again")
        return np.frombuffer(data, dtype)

    notes.append(f"NumPy array of {dtype.name}")
    return Matrix(blob.name, width, columns if by_column != transpose else rows)


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """NumPy would make room for as long a header as the file claims, before it checks that."""
    old = npy.read_magic(stream)[0] == 1
    length = stream.read(2 if old else 4)
    text = stream.read(min(int.from_bytes(length, "little"), 1 << 16))
    read = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
    with warnings.catch_warnings(action="ignore"):
        return read(io.BytesIO(length + text))


def _strings(blob: Blob, count: int) -> Table:
    def rows() -> Iterator[Row]:
        with blob.open() as stream:
            size = _header(stream)[2]
            for row in range(count):
                yield row, [str(np.frombuffer(stream.read(size.itemsize), size)[0])]

    return Table(blob.name, ["text"], rows, named=False, unit="row", record="text")


def is_whole_matrix(blob: Blob) -> bool:
    """Whether a vecs or bin file is as long as it says. Its counts can spell any magic number."""
    head = blob.head(8)
    first, second = (int.from_bytes(part, "little") for part in (head[:4], head[4:]))
    if blob.suffix in BINS:
        return blob.size() == 8 + first * second * np.dtype(BINS[blob.suffix]).itemsize
    if blob.suffix in VECS and first <= WIDEST:
        return blob.size() % (4 + first * np.dtype(VECS[blob.suffix]).itemsize) == 0
    return False


def read_vecs(blob: Blob, transpose: bool, notes: list[str]) -> Matrix:
    """Each row is its length as 32 bits, then its values."""
    width = int.from_bytes(blob.head(4), "little", signed=True)
    check_width(blob.name, width)
    row = np.dtype([("width", "<i4"), ("values", VECS[blob.suffix], (width,))])

    def rows(size: int) -> Iterator[NDArray[Any]]:
        done = 0
        with blob.open() as stream:
            while data := stream.read(size * row.itemsize):
                block = np.frombuffer(data, row, len(data) // row.itemsize)
                wrong = np.flatnonzero(block["width"] != width)
                if len(wrong) or len(data) % row.itemsize:
                    raise InputError(
                        f"{blob.name}, row {done + (wrong[0] if len(wrong) else len(block))} does "
                        f"not have {width} values; the file is cut short or is not {blob.suffix}"
                    )
                done += len(block)
                yield block["values"]

    notes.append(f"{blob.suffix[1:]} vectors")
    matrix = Matrix(blob.name, width, rows)
    if not transpose:
        return matrix
    return held_matrix(blob.name, np.concatenate(list(matrix.blocks())).T)


def read_bin(blob: Blob, transpose: bool, notes: list[str]) -> Matrix:
    """The numbers of rows and of columns as 32 bits each, then the values."""
    head, dtype = blob.head(8), np.dtype(BINS[blob.suffix])
    count, width = (int.from_bytes(part, "little") for part in (head[:4], head[4:]))
    check_width(blob.name, width)
    if not count:
        raise InputError(f"{blob.name} is empty: it has no records")
    wrong = InputError(
        f"{blob.name} does not hold the {count:,} rows of {width:,} values that it declares; the "
        f"file is cut short or is not {blob.suffix}"
    )
    if len(blob.head(8 + width * dtype.itemsize)) < 8 + width * dtype.itemsize:
        raise wrong  # before a million columns are given names

    def rows(size: int) -> Iterator[NDArray[Any]]:
        with blob.open() as stream:
            stream.read(8)
            for start in range(0, count, size):
                length = min(size, count - start) * width * dtype.itemsize
                if len(data := stream.read(length)) < length:
                    raise wrong
                yield np.frombuffer(data, dtype).reshape(-1, width)
            if stream.read(1):
                raise wrong

    notes.append(f"{blob.suffix[1:]} vectors")
    matrix = Matrix(blob.name, width, rows)
    return held_matrix(blob.name, np.concatenate(list(matrix.blocks())).T) if transpose else matrix


def npy_ids(blob: Blob) -> NDArray[Any]:
    with blob.open() as stream:
        shape, _, dtype = _header(stream)
        if dtype.kind not in "iufSU":
            raise InputError(
                f"{blob.name} holds {dtype}, and pickled objects are never loaded; save the ids "
                "as integers, or with .astype(str)"
            )
        return np.frombuffer(stream.read(), dtype).reshape(shape)


def held_matrix(name: str, values: NDArray[Any]) -> Matrix:
    count, width = values.shape
    check_width(name, width)
    return Matrix(name, width, lambda size: (values[i : i + size] for i in range(0, count, size)))


def check_width(name: str, width: int) -> None:
    if not 1 <= width <= WIDEST:
        raise InputError(
            f"{name} has rows of {width:,} values, where 1 to {WIDEST:,} are possible; check "
            "its format, and that each row is one record"
        )
