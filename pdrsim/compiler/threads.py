"""Threads for kernels, borrowed from Numba's pool."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# Below this many values a call is over before a second thread has woken.
SMALLEST_THREADED = 12_000

_one_thread = ContextVar("one_thread", default=False)
_pool_in_use, _FREE = threading.Lock(), nullcontext()


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep this thread's kernels to itself, because the other cores have work of their own."""
    token = _one_thread.set(True)
    try:
        yield
    finally:
        _one_thread.reset(token)


def turn_at_pool() -> AbstractContextManager[Any]:
    """Numba's workqueue layer aborts the process if two Python threads use it at once."""
    return _FREE if _one_thread.get() or numba.threading_layer() != "workqueue" else _pool_in_use


def thread_count() -> int:
    return 1 if _one_thread.get() or numba.config.DISABLE_JIT else int(numba.get_num_threads())


def threads_for(values: int) -> int:
    """How many threads a call that touches so many values should use."""
    if values < SMALLEST_THREADED:
        return 1
    return min(thread_count(), 2 * values // SMALLEST_THREADED)


@intrinsic
def on_threads(typing: Any, function: Any, threads: Any, arguments: Any) -> Any:
    """In a kernel, call function(thread, *arguments) on each thread. An exception is dropped.

    `prange` would compile the work twice, for one thread and for many, and cannot pass nested
    tuples. Here all thread counts run the same machine code, so they give the same bits.
    """
    compiled = function.typing_key._defn.compiled((types.intp, *map(types.unliteral, arguments)))

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        word, pointer = cgutils.intp_t, cgutils.voidptr_t
        count = context.cast(builder, values[1], threads, types.intp)
        parcel = cgutils.alloca_once_value(builder, values[2])

        # The pool calls this as a ufunc loop over an array of bytes at address 0, one per thread.
        slots = [pointer.as_pointer(), word.as_pointer(), word.as_pointer(), pointer]
        name = builder.module.get_unique_name("share")
        share = ir.Function(builder.module, ir.FunctionType(ir.VoidType(), slots), name)
        share.linkage = "internal"
        share.attributes.add("noinline")
        set.add(share.attributes, '"prefer-vector-width"="512"')  # LLVM holds back by default.
        inner = ir.IRBuilder(share.append_basic_block())
        first, opened = inner.load(share.args[0]), inner.bitcast(share.args[3], parcel.type)
        unpacked = cgutils.unpack_tuple(inner, inner.load(opened))
        context.add_linking_libs([compiled.library])
        with cgutils.for_range(inner, inner.load(share.args[1])) as loop:
            thread = inner.add(inner.ptrtoint(first, word), loop.index)
            context.call_internal_no_propagate(
                inner, compiled.fndesc, compiled.signature, [thread, *unpacked]
            )
        inner.ret_void()

        loop = [cgutils.alloca_once_value(builder, v) for v in (pointer(None), count, word(1))]
        loop.append(builder.bitcast(parcel, pointer))
        with builder.if_else(builder.icmp_signed(">", count, word(1))) as (many, one):
            with many:
                kind = ir.FunctionType(ir.VoidType(), [share.type, *slots, word, word, word])
                pool = cgutils.get_or_insert_function(builder.module, kind, "numba_parallel_for")
                builder.call(pool, [share, *loop, word(0), word(1), count])
            with one:
                builder.call(share, loop)
        return context.get_dummy_value()

    return types.none(function, threads, arguments), generate
