"""safetensors: a JSON header, then raw arrays. Its library reads no bfloat16 into NumPy."""

import json
import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slsi.clients.reading.formats.binary.arrays import Array
from slsi.clients.reading.formats.container import Blob
from slsi.protocol.errors import InputError

_TYPES = {"BOOL": "?", "BF16": "<u2"}
_TYPES |= {f"{kind}{8 * n}": f"<{kind.lower()}{n}" for kind in "IU" for n in (1, 2, 4, 8)}
_TYPES |= {f"F{8 * n}": f"<f{n}" for n in (2, 4, 8)}
_LONGEST_HEADER = 16 << 20


def is_safetensors(head: bytes) -> bool:
    return head[4:10] == b'\0\0\0\0{"'


def tensor_arrays(blob: Blob) -> dict[str, Array]:
    with blob.open() as stream:
        length = int.from_bytes(stream.read(8), "little")
        text = stream.read(min(length, _LONGEST_HEADER))
    arrays = {}
    try:
        if len(text) != length:
            raise ValueError
        for name, entry in json.loads(text).items():
            if name != "__metadata__":
                shape, (start, stop) = tuple(entry["shape"]), entry["data_offsets"]
                if not all(type(n) is int and n >= 0 for n in (*shape, start, stop)):
                    raise ValueError
                span = range(8 + length + start, 8 + length + stop)
                arrays[name] = Array(shape, True, partial(_read, blob, entry["dtype"], shape, span))
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise InputError(f"{blob.name} has no whole safetensors header; copy it again") from None
    return arrays


def _read(
    blob: Blob, kind: str, shape: tuple[int, ...], span: range, size: int
) -> Iterator[NDArray[Any]]:
    if kind not in _TYPES:
        raise InputError(f"{blob.name} holds values of the type {kind!r:.20}; save them as F32")
    dtype = np.dtype(_TYPES[kind])
    row = math.prod(shape[1:]) * dtype.itemsize
    if shape[0] * row != span.stop - span.start:
        raise InputError(f"{blob.name} has an array whose shape and size disagree; copy it again")
    with blob.seekable() as stream:
        if stream.seek(0, 2) < span.stop:
            raise InputError(f"{blob.name} is cut short of its {shape[0]:,} rows; copy it again")
        stream.seek(span.start)
        for start in range(0, shape[0], size):
            values = np.frombuffer(stream.read(min(size, shape[0] - start) * row), dtype)
            if kind == "BF16":  # the upper half of a 32-bit float
                values = (values.astype(np.uint32) << 16).view(np.float32)
            yield values.reshape(-1, *shape[1:])
