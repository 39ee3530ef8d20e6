"""Two processor instructions that numba does not offer. Only kernels can call them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from slsi.protocol.primitives.jit import kernel, still_works


def _popcount(_typing_context: Any, _word: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), generate


def _prefetch(_typing_context: Any, array: Any, _index: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        from llvmlite import ir
        from numba.core import cgutils

        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        flag = ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        for_reading, into_every_cache, as_data = flag(0), flag(3), flag(1)
        builder.call(function, [address, for_reading, into_every_cache, as_data])
        return context.get_dummy_value()

    return types.void(array, types.int64), generate


popcount: Callable[[Any], int] = intrinsic(_popcount)
"""The number of ones in a 64-bit word."""

prefetch: Callable[[NDArray[Any], Any], None] = intrinsic(_prefetch)
"""Start to load `array.flat[index]` of a contiguous array, without waiting. It never faults."""


@kernel
def _count_ones(words: NDArray[np.uint64]) -> int:
    prefetch(words, 0)
    return popcount(words[0])


def _plain_popcount(word: Any) -> int:
    count = 0
    while word:
        word &= word - np.uint64(1)
        count += 1
    return count


def _no_prefetch(_array: NDArray[Any], _index: Any) -> None:
    """A prefetch is only a hint."""


if not still_works("popcount and prefetch", lambda: _count_ones(np.array([22], np.uint64)) == 3):
    popcount, prefetch = kernel(_plain_popcount), kernel(_no_prefetch)
