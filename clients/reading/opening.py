"""Opening a file of numbers."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from slsi.clients.reading.dataset import Chunk, Dataset
from slsi.clients.reading.names import numbered
from slsi.clients.reading.options import DataOptions
from slsi.clients.reading.schema import Schema
from slsi.protocol.errors import InputError

_DEFAULTS = DataOptions()


def open_data(
    path: str | Path,
    options: DataOptions = _DEFAULTS,
    *,
    schema: Schema | None = None,
    want: str | None = None,
    need_ids: bool = True,
) -> Dataset:
    path = Path(path)
    try:
        if not path.stat().st_size:
            raise ValueError("it is empty")
        if path.suffix == ".npy":
            matrix = np.atleast_2d(np.load(path, mmap_mode="r", allow_pickle=False))
        else:
            matrix = np.loadtxt(path, delimiter=",", ndmin=2)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    dim = matrix.shape[1]
    if schema and schema.dim != dim:
        raise InputError(f"{path} has {dim} columns, where {schema.dim} are expected")

    def chunks(size: int) -> Iterator[Chunk]:
        for start in range(0, len(matrix), size):
            block = np.array(matrix[start : start + size], float)
            rows = np.flatnonzero(~np.isfinite(block).all(axis=1)).tolist()
            bad = dict.fromkeys(rows, "holds NaN or an infinite value")
            records = [np.flatnonzero(row) for row in block] if want == "sets" else block
            yield Chunk(
                range(start, start + len(block)), records, bad, block.T.tolist().__getitem__
            )

    schema = schema or Schema(dim=dim)
    return Dataset(str(path), "row", schema, numbered(dim), [], chunks, options.skip_bad)
