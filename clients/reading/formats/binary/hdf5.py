"""HDF5, as ann-benchmarks and many instruments write it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from numpy.typing import NDArray

from slsi.clients.reading.formats.binary.arrays import Array
from slsi.clients.reading.formats.container import Blob
from slsi.protocol.errors import InputError


def hdf5_arrays(blob: Blob) -> dict[str, Array]:
    arrays = {}

    def visit(name: str, item: Any) -> None:
        if getattr(item, "shape", None):
            arrays[name] = Array(item.shape, item.dtype.kind in "biuf", partial(_read, blob, name))

    with _opened(blob) as file:
        file.visititems(visit)  # follows no link to another file
    if {"train", "size_train"} <= arrays.keys():
        raise InputError(
            f"{blob.name} holds sets laid end to end; write one set a line, cut by 'size_train'"
        )
    return arrays


@contextmanager
def _opened(blob: Blob) -> Iterator[Any]:
    try:
        import h5py
    except ImportError:
        raise InputError(
            f"{blob.name} is HDF5, which needs the hdf5 extra: install 'slsi[hdf5]', or save the "
            "array as npy"
        ) from None
    with blob.seekable() as stream, h5py.File(stream, "r") as file:
        yield file


def _read(blob: Blob, name: str, size: int) -> Iterator[NDArray[Any]]:
    with _opened(blob) as file:
        array = file[name]
        if array.external or array.is_virtual:
            raise InputError(
                f"{blob.name} keeps {name!r} in other files, which are never opened; save the "
                "array in the file itself"
            )
        for shape in (array.shape, array.chunks or ()):
            blob.bound(math.prod(shape) * array.dtype.itemsize)
        if not array.id.get_storage_size():
            raise InputError(f"{blob.name} declares {name!r} but holds no values; save it again")
        held = 0
        for start in range(0, len(array), size):
            part = array[start : start + size]
            if part.dtype.hasobject:  # strings of any length, which may share their bytes
                blob.bound(held := held + sum(map(len, part.ravel())))
            yield part
