"""The one way in which slsi compiles a kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, keep the machine code on disk, and run without the GIL.

    Kernels do not check bounds: their callers check every shape that came from outside.
    """
    return cast(F, numba.njit(cache=True, nogil=True)(function))


def with_gil(function: F) -> F:
    """A kernel that may call CPython."""
    return cast(F, numba.njit(cache=True)(function))


def inlined(function: F) -> F:
    """A part of a kernel. It is copied into its caller, whose constants it then sees."""
    return cast(F, numba.njit(inline="always")(function))
