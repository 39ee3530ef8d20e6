"""A fast, fixed hash of strings. Stored fingerprints depend on it, and it is not cryptographic.

Copying the strings into an array would take longer than hashing them. So the kernel reads each
where it lies, through CPython's stable API, whose functions check every type and index.
"""

from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from slsi.protocol.primitives.arrays import Bytes
from slsi.protocol.primitives.jit import inlined, kernel, still_works, with_gil
from slsi.protocol.primitives.mixing import GOLDEN, Longs, Offsets, mix

STRING_BIT = np.uint64(1 << 63)

with suppress(AttributeError):  # then the trial fails
    _size = types.ExternalFunction("PyList_Size", types.intp(types.intp))
    _item = types.ExternalFunction("PyList_GetItem", types.intp(types.intp, types.intp))
    _utf8 = types.ExternalFunction("PyUnicode_AsUTF8AndSize", types.intp(types.intp, types.intp))
    _clear_error = types.ExternalFunction("PyErr_Clear", types.void())


def hash_strings(*groups: Collection[str]) -> Longs:
    """A word with the top bit set for the UTF-8 of each string. Anything else is a TypeError."""
    lists = [group if type(group) is list else list(group) for group in groups]
    out = np.empty(sum(map(len, lists)), np.uint64)
    if _IN_PLACE and _hash_lists(id(lists), out, np.zeros(1, np.int64)):
        return out
    # Perhaps something is no string, or holds a lone surrogate, which CPython's own UTF-8 refuses.
    encoded = (str.encode(text, errors="surrogatepass") for group in lists for text in group)
    return np.array([_hash_array(np.frombuffer(text, np.uint8)) for text in encoded], np.uint64)


@with_gil
def _hash_lists(lists: int, out: Longs, size: Offsets) -> bool:
    """Under the GIL, no list changes meanwhile. False unless `out` was filled exactly."""
    count = 0
    for row in range(_size(lists)):
        group = _item(lists, row)
        length = _size(group)
        if count + length > len(out):
            return False
        for place in range(length):
            start = _utf8(_item(group, place), size.ctypes.data)
            if not start:
                _clear_error()
                return False
            out[count + place] = _hash_bytes(start, size[0])
        count += length
    return count == len(out)


@kernel
def _hash_array(text: Bytes) -> np.uint64:
    """`_hash_bytes`, without an intrinsic."""
    state, word = GOLDEN, np.uint64(0)
    for at in range(len(text)):
        word |= np.uint64(text[at]) << np.uint64(8 * (at & 7))
        if at & 7 == 7:
            state, word = mix(state ^ word), np.uint64(0)
    return np.uint64(mix(state ^ word ^ np.uint64(len(text) & 7) << np.uint64(56)) | STRING_BIT)


@inlined
def _hash_bytes(start: Any, size: int) -> np.uint64:
    """Mix in each whole word, then the bytes left over with their count. Reads nothing outside."""
    state, tail, spare = GOLDEN, np.uint64(0), size & 7
    for at in range(start, start + size - spare, 8):
        state = mix(state ^ _load(at, np.uint64))
    if size >= 8:
        tail = _load(start + size - 8, np.uint64) >> np.uint64(8) >> np.uint64(56 - 8 * spare)
    else:
        for n in range(size):
            tail |= np.uint64(_load(start + n, np.uint8)) << np.uint64(8 * n)
    return np.uint64(mix(state ^ tail ^ np.uint64(spare) << np.uint64(56)) | STRING_BIT)


def _loader(_typing_context: Any, _address: Any, kind: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pointer = context.get_value_type(kind.dtype).as_pointer()
        return builder.load(builder.inttoptr(arguments[0], pointer), align=1)

    return kind.dtype(types.intp, kind), generate


_load: Callable[[int, type], np.uint64] = intrinsic(_loader)
"""The value of this type at this address, which need not be aligned."""


def _trial() -> bool:
    lists, out = [["short", "over eight bytes."]], np.zeros(2, np.uint64)
    expected = [_hash_array(np.frombuffer(text.encode(), np.uint8)) for text in lists[0]]
    return _hash_lists(id(lists), out, np.zeros(1, np.int64)) and out.tolist() == expected


_IN_PLACE = still_works("the reading of strings in place", _trial)
