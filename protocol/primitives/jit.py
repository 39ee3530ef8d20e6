"""The one way in which slsi compiles a kernel."""

import logging
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import llvmlite
import numba

F = TypeVar("F", bound=Callable[..., Any])

_TESTED = {numba: (0, 68), llvmlite: (0, 50)}
"""The newest versions on which the tests have passed."""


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


def still_works(what: str, trial: Callable[[], bool]) -> bool:
    """Whether a fast path that writes LLVM's code itself may be used. Each has a plain twin.

    `trial` compiles it and checks an answer. It runs only under versions newer than those tested.
    """
    if all(_version(library) <= newest for library, newest in _TESTED.items()):
        return True
    with suppress(Exception):
        if trial():
            return True
    logging.getLogger("slsi").warning(
        f"numba {numba.__version__} with llvmlite {llvmlite.__version__} cannot compile {what}, so "
        "slower code gives the same results; a newer slsi or an older numba may mend that"
    )
    return False


def _version(library: Any) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", library.__version__)[:2]))


def _cached(function: F, nogil: bool) -> F:
    compiled = numba.njit(nogil=nogil)(function)
    with suppress(Exception):  # it rests on numba's private parts, and kernels run without it
        from slsi.protocol.primitives.kernel_cache import KernelCache

        compiled._cache = KernelCache(function)  # where `cache=True` would put numba's own
    return cast(F, compiled)
