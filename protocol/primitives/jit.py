"""The one way in which slsi compiles a kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from slsi.protocol.primitives.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, keep the machine code on disk, and run without the GIL.

    Kernels do not check bounds: their callers check every shape that came from outside.
    """
    return _cached(function, nogil=True)


def with_gil(function: F) -> F:
    """A kernel that may call CPython."""
    return _cached(function, nogil=False)


def inlined(function: F) -> F:
    """A part of a kernel. It is copied into its caller, whose constants it then sees."""
    return cast(F, numba.njit(inline="always")(function))


def _cached(function: F, nogil: bool) -> F:
    compiled = numba.njit(nogil=nogil)(function)
    compiled._cache = KernelCache(function)  # where `cache=True` would put numba's own
    return cast(F, compiled)
