"""Tables stored by column: Parquet, and Arrow's own files, also called Feather."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from slsi.clients.reading.formats.binary.indexes import Asked, as_its_frame, header
from slsi.clients.reading.formats.container import Blob
from slsi.clients.reading.formats.typed import arrow_cells
from slsi.clients.reading.sources import Row, Table
from slsi.protocol.errors import InputError

ARROW = (".arrow", ".arrows", ".feather", ".ipc")

_ROWS = 512
_FRAMES = [0x184D2204, 0xFD2FB528, *range(0x184D2A50, 0x184D2A60)]  # LZ4, zstd, and their padding


def read_parquet(blob: Blob, asked: Asked, notes: list[str]) -> Table:
    from pyarrow import parquet

    with blob.seekable() as stream:
        file = parquet.ParquetFile(stream)
        schema, facts = file.schema_arrow, file.metadata
        blob.bound(sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups)))
        step = _rows_at_once(blob, facts)
    if not schema.names:
        raise InputError(f"{blob.name} is empty: it has no columns")
    notes.append("Parquet")

    def rows() -> Iterator[Row]:
        with blob.seekable() as stream:
            file = parquet.ParquetFile(stream, buffer_size=1 << 16, pre_buffer=False)
            done = held = 0
            for batch in file.iter_batches(step, use_threads=False):
                held = batch.nbytes + (held if done % _ROWS >= step else 0)
                blob.hold(held, f"{_ROWS} rows")
                for cells in zip(*map(arrow_cells, batch.columns), strict=True):
                    yield done, list(cells)
                    done += 1

    table = Table(blob.name, header(schema), rows, unit="row")
    return as_its_frame(table, schema, lambda: facts.num_rows, asked, notes)


def _rows_at_once(blob: Blob, facts: Any) -> int:
    """Parquet stores a repeated value once, so its rows may be far larger than its pages."""
    largest = 1
    for group in map(facts.row_group, range(facts.num_row_groups)):
        chunks = list(map(group.column, range(group.num_columns)))
        values = sum(chunk.num_values for chunk in chunks)
        blob.hold(values * _ROWS // max(_ROWS, group.num_rows), f"{_ROWS} rows")
        texts = (c.total_uncompressed_size for c in chunks if c.physical_type == "BYTE_ARRAY")
        largest = max(largest, sum(texts))
    return min(_ROWS, max(16, blob.limit // (4 * largest)))


def is_arrow(blob: Blob, head: bytes) -> bool:
    is_stream = head.startswith(b"\xff" * 4) and head[6:8] == b"\0\0"
    return is_stream or head.startswith(b"ARROW1\0\0") or blob.suffix in ARROW


def read_arrow(blob: Blob, asked: Asked, notes: list[str]) -> Table:
    with blob.open() as stream:
        blob.bound(_unpacked_size(stream))
    with _batches(blob) as (schema, _):
        if not schema.names:
            raise InputError(f"{blob.name} is empty: it has no columns")
    notes.append("Arrow")

    def rows() -> Iterator[Row]:
        done = values = 0
        with _batches(blob) as (_, batches):
            for batch in batches:
                blob.bound(values := values + sum(map(_weight, batch.columns)))
                batch.validate(full=True)  # nothing else checks its offsets
                for start in range(0, batch.num_rows, _ROWS):
                    columns = batch.slice(start, _ROWS).columns
                    blob.hold(sum(map(_weight, columns)), f"{_ROWS} rows")
                    for cells in zip(*map(arrow_cells, columns), strict=True):
                        yield done, list(cells)
                        done += 1

    def count() -> int:
        with _batches(blob) as (_, batches):
            return sum(batch.num_rows for batch in batches)

    table = Table(blob.name, header(schema), rows, unit="row")
    return as_its_frame(table, schema, count, asked, notes)


@contextmanager
def _batches(blob: Blob) -> Iterator[tuple[Any, Iterator[Any]]]:
    from pyarrow import ipc

    options, is_file = ipc.IpcReadOptions(use_threads=False), blob.head(6) == b"ARROW1"
    with blob.seekable() as whole:
        stream = _Clamped(whole)
        if is_file:
            file = ipc.open_file(stream, options=options)
            yield file.schema, map(file.get_batch, range(file.num_record_batches))
        else:
            file = ipc.open_stream(stream, options=options)
            yield file.schema, iter(file)


class _Clamped:
    """Arrow asks for as many bytes as a file claims, and Python would make room for them all."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._size = stream, stream.seek(0, 2)
        stream.seek(0)

    def read(self, size: int = -1) -> bytes:
        return self._stream.read(min(size, self._size))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _unpacked_size(stream: IO[bytes]) -> int:
    """Arrow unpacks without limit. A packed buffer is its full length in 64 bits, and a frame."""
    total, last = 0, b""
    while block := stream.read(1 << 20):
        data = last + block
        words = np.frombuffer(data, "<u8", len(data) // 8)
        sizes = words[:-1][np.isin(words[1:] & 0xFFFFFFFF, _FRAMES)]
        total += sum(sizes[sizes < 1 << 48].tolist())  # larger ones are chance, and cannot be had
        last = data[-8:]
    return total


def _weight(array: Any) -> int:
    """A count of the values and characters in an array, which can be far above its bytes."""
    import pyarrow as pa
    from pyarrow import compute

    array.validate(full=True)
    if isinstance(array, pa.ExtensionArray):
        return _weight(array.storage)
    if isinstance(array, pa.StructArray):
        return len(array) + sum(_weight(array.field(i)) for i in range(array.type.num_fields))
    if isinstance(array, pa.MapArray):
        span = array.offsets[0].as_py(), array.offsets[-1].as_py()
        return len(array) + _weight(array.values[span[0] : span[1]])
    if isinstance(array, pa.ListArray | pa.LargeListArray | pa.FixedSizeListArray):
        return len(array) + _weight(array.flatten())
    if isinstance(array, pa.DictionaryArray):
        if array.type.value_type not in (pa.string(), pa.large_string()):
            return len(array) * (1 + _weight(array.dictionary) // max(1, len(array.dictionary)))
        lengths = compute.binary_length(array.dictionary).take(array.indices)
        return len(array) + int(compute.sum(lengths).as_py() or 0)
    if array.type.num_fields:
        raise ValueError(f"it has a column of the type {array.type}, which is not read")
    if isinstance(array, pa.StringViewArray | pa.BinaryViewArray) and len(array):
        views = np.frombuffer(array.buffers()[1], "<u4", 4 * len(array), 16 * array.offset)
        return len(array) + int(views[::4].sum())
    return len(array) + int(array.nbytes) // 8
