"""Sixteen AES blocks as one value inside a kernel, and the processor's AES rounds on them.

OpenSSL encrypts one buffer under one key a call. An OT extension wants 512 keys on a few blocks
each, and a hash wants its XORs between two encryptions, so those spend more time around OpenSSL
than in it. With these instructions the blocks stay in registers. `AVAILABLE` is false on processors
without them, and OpenSSL then does the same work, with the same results.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from slsi.protocol.primitives.jit import kernel, still_works

BLOCKS = 16
WORDS = 2 * BLOCKS


def _blocks_an_instruction() -> int:
    """0 without x86's AES, or where numba has been told to compile for another processor."""
    if numba.config.CPU_NAME or numba.config.CPU_FEATURES or os.environ.get("SLSI_OPENSSL_ONLY"):
        return 0
    if numba.config.DISABLE_JIT or not binding.get_process_triple().startswith("x86_64"):
        return 0
    has = binding.get_host_cpu_features()
    if has.get("vaes") and has.get("avx2") and numba.config.ENABLE_AVX:
        return 4 if has.get("avx512f") else 2
    return 1 if has.get("aes") else 0


_AT_ONCE = 0
with suppress(Exception):  # a newer numba or llvmlite may lack any of these
    from llvmlite import binding, ir
    from numba.core import cgutils
    from numba.extending import models, register_model

    _I32, _I64 = ir.IntType(32), ir.IntType(64)
    _VECTOR = ir.VectorType(_I64, WORDS)

    class _Lanes(types.Type):  # type: ignore[misc]
        def __init__(self) -> None:
            super().__init__(name="Lanes")

    _LANES = _Lanes()

    @register_model(_Lanes)
    class _Model(models.PrimitiveModel):  # type: ignore[misc]
        def __init__(self, manager: Any, kind: Any) -> None:
            super().__init__(manager, kind, _VECTOR)

    _AT_ONCE = _blocks_an_instruction()


def _intrinsic(typed: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], intrinsic(typed))


def _pick(builder: Any, a: Any, b: Any, words: Any) -> Any:
    words = list(words)
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_I32, len(words)), words))


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any, words: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [at]), ir.VectorType(_I64, words).as_pointer())


def _loaded(builder: Any, where: Any, words: int) -> Any:
    found = builder.load(where, align=8)
    return _pick(builder, found, found, (n % words for n in range(WORDS)))


def _load(words: int) -> Callable[..., Any]:
    def typed(_: Any, array: Any, at: Any) -> Any:
        def make(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _loaded(
                builder, _address(context, builder, array, values[0], values[1], words), words
            )

        return _LANES(array, types.intp), make

    return _intrinsic(typed)


def _store(step: int) -> Callable[..., Any]:
    def typed(_: Any, array: Any, at: Any, value: Any) -> Any:
        def make(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            where = _address(context, builder, array, values[0], values[1], WORDS // step)
            words = _pick(builder, values[2], values[2], range(0, WORDS, step))
            width = array.dtype.bitwidth
            if width < 64:
                words = builder.trunc(words, ir.VectorType(ir.IntType(width), WORDS // step))
                where = builder.bitcast(where, words.type.as_pointer())
            builder.store(words, where, align=width // 8)
            return context.get_dummy_value()

        return types.none(array, types.intp, _LANES), make

    return _intrinsic(typed)


def _binary(make: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    def typed(_: Any, a: Any, b: Any) -> Any:
        return _LANES(_LANES, _LANES), lambda _, builder, __, values: make(builder, *values)

    return _intrinsic(typed)


def _round(builder: Any, state: Any, key: Any, last: bool = True) -> Any:
    words = 2 * _AT_ONCE
    part = ir.VectorType(_I64, words)
    name = "llvm.x86.aesni.aesenc" + "last" * last + f".{64 * words}" * (_AT_ONCE > 1)
    call = cgutils.get_or_insert_function(builder.module, ir.FunctionType(part, [part, part]), name)
    parts = [
        builder.call(call, [_pick(builder, v, v, range(at, at + words)) for v in (state, key)])
        for at in range(0, WORDS, words)
    ]
    # An empty statement that the compiler may not move. Without it, LLVM runs all the rounds of
    # one register before the next, where each waits for the last, and spills the round keys.
    in_order = ir.FunctionType(part, [part]), "", "=v,0" if _AT_ONCE == 4 else "=x,0"
    parts = [builder.asm(*in_order, [each], side_effect=True) for each in parts]
    while len(parts) > 1:
        words *= 2
        parts = [
            _pick(builder, a, b, range(words)) for a, b in zip(parts[::2], parts[1::2], strict=True)
        ]
    return parts[0]


def _encrypted(
    context: Any, builder: Any, kind: Any, keys: Any, at: Any, states: list[Any]
) -> list[Any]:
    first = _address(context, builder, kind, keys, at, 2)
    own = [_loaded(builder, builder.gep(first, [_I64(n)]), 2) for n in range(11)]
    states = [builder.xor(state, own[0]) for state in states]
    for key in own[1:]:
        states = [_round(builder, state, key, last=key is own[-1]) for state in states]
    return states


def _encrypt(_: Any, blocks: Any, keys: Any, at: Any) -> Any:
    def make(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _encrypted(context, builder, keys, values[1], values[2], [values[0]])[0]

    return _LANES(_LANES, keys, types.intp), make


def _encrypt_both(_: Any, first: Any, second: Any, keys: Any, at: Any) -> Any:
    both = types.UniTuple(_LANES, 2)

    def make(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        states = _encrypted(context, builder, keys, values[2], values[3], list(values[:2]))
        return context.make_tuple(builder, both, states)

    return both(_LANES, _LANES, keys, types.intp), make


load = _load(WORDS)
"""load(words, at): the sixteen blocks from word `at` of a contiguous array of uint64."""
repeat = _load(2)
"""repeat(words, at): the block at word `at`, sixteen times."""
store = _store(1)
"""store(words, at, lanes)"""
store_low = _store(2)
"""store_low(words, at, lanes): only the low word of each block, cut to the array's type."""
xor = _binary(lambda builder, a, b: builder.xor(a, b))
add = _binary(lambda builder, a, b: builder.add(a, b))
last_round = _binary(_round)
encrypt = _intrinsic(_encrypt)
"""encrypt(lanes, keys, at): AES-128, under the eleven round keys from word `at`."""
encrypt_both = _intrinsic(_encrypt_both)
"""encrypt_both(lanes, lanes, keys, at): with their rounds in turn, so that neither waits."""


@kernel
def _use_each(words: Any, low: Any) -> None:
    a, b = encrypt_both(load(words, 0), repeat(words, 2), words, 0)
    mixed = last_round(add(a, b), xor(a, encrypt(b, words, 4)))
    store(words, 0, mixed)
    store_low(low, 0, mixed)


def _trial() -> bool:
    words, low = np.arange(WORDS, dtype=np.uint64), np.zeros(BLOCKS, np.uint16)
    _use_each(words, low)
    return int(words.sum()) == 0xE6294226B9D6A855 and bool((low == words[::2] & 0xFFFF).all())


AVAILABLE = _AT_ONCE > 0 and still_works("the processor's AES", _trial)
