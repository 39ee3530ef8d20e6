"""Keeps compiled kernels on disk, under a name that says all that went into them.

numba alone looks only at a kernel's own file, though the machine code also holds the kernels,
intrinsics and constants of other files. It also raises on a damaged entry, and where it has no
folder to write to. Here each of those costs a compilation, and nothing else. So does a change
to the private parts of numba that this uses.
"""

import hashlib
import inspect
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """Does no work until the kernel is first called."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, *given: Any, **named: Any) -> Any:
        with suppress(Exception):  # a damaged file can raise anything
            signature, context = given[:2]
            return self._entry(signature, context.codegen()).load_overload(*given, **named)
        return None

    def save_overload(self, *given: Any, **named: Any) -> None:
        with suppress(Exception):
            signature, compiled = given[:2]
            entry = self._entry(signature, compiled.codegen)
            entry.flush()
            entry.save_overload(*given, **named)

    def _entry(self, signature: Any, codegen: Any) -> Any:
        """One pair of files for each key, so that two processes never mix up their entries."""
        versions = numba.__version__, llvmlite.__version__, np.__version__
        target = signature, codegen.magic_tuple(), versions
        key = _digest(f"{recipe(self._function)} {target} {numba.config.BOUNDSCHECK}".encode())
        entry = caching.FunctionCache(self._function)
        name = f"{entry._impl.filename_base}.{key[:16]}"
        del entry._cache_file  # raises if numba has moved it, and would then load stale code
        entry._cache_file = _CheckedFile(entry.cache_path, name, key)
        return entry


class _CheckedFile(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Damaged machine code would load, and then crash or give wrong answers."""

    def save(self, key: Any, data: Any) -> None:
        raw = serialize.dumps(data)
        super().save(key, (_digest(raw), raw))

    def load(self, key: Any) -> Any:
        digest, raw = super().load(key) or (None, b"")
        return serialize.loads(raw) if digest == _digest(raw) else None


def recipe(function: Callable[..., Any]) -> str:
    """A digest of the source files, the code and the constants that a kernel reaches.

    The code counts beside its source, because a file may be edited after its import.
    """
    packages = {"slsi", _package(function.__module__)}
    seen: set[object] = set()

    def parts(value: Any, names: tuple[str, ...] = ()) -> Iterator[object]:
        if isinstance(value, ModuleType):
            yield value.__name__
            if _package(value.__name__) in packages and (value, names) not in seen:
                seen.add((value, names))
                for name in names:
                    if name in vars(value):
                        yield from parts(vars(value)[name], names)
        elif callable(value) and isinstance(inner := inspect.unwrap(value), FunctionType):
            yield inner.__qualname__, getattr(value, "targetoptions", None)
            if _package(inner.__module__) in packages and inner not in seen:
                seen.add(inner)
                used = tuple(_names(inner.__code__))
                cells = tuple(cell.cell_contents for cell in inner.__closure__ or ())
                known = tuple(inner.__globals__.get(name) for name in used)
                yield _source(inner.__module__)
                yield from parts((inner.__code__, inner.__defaults__, cells, known), used)
        elif isinstance(value, CodeType):
            yield value.co_code, value.co_names
            yield from parts(value.co_consts)
        elif isinstance(value, tuple):
            yield len(value)
            for item in value:
                yield from parts(item, names)
        elif isinstance(value, np.ndarray):
            yield value.dtype, value.shape, _digest(value.tobytes())
        elif isinstance(value, set | frozenset):
            yield sorted(map(repr, value))
        else:
            yield re.sub(r" at 0x\w+", "", repr(value))

    return _digest(repr(list(parts(function))).encode())


def _names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that the code names, in its inner functions too."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _source(name: str) -> str:
    module: Any = sys.modules.get(name)
    try:
        return _digest(module.__loader__.get_data(module.__file__))
    except (AttributeError, OSError):
        return ""


def _package(module: str | None) -> str:
    return (module or "").partition(".")[0]


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
