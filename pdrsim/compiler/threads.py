"""Threads for kernels, borrowed from Numba's pool."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils

from pdrsim.compiler.calls import WORD, Emitter, Value, primitive
from pdrsim.compiler.vectors import WIDEST_VECTORS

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


def taking_turns(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's workqueue layer aborts the process if two Python threads use it at once."""

    def in_turn(*arguments: Any) -> Any:
        with _FREE if _one_thread.get() else _pool_in_use:
            return kernel(*arguments)

    return in_turn if numba.threading_layer() == "workqueue" else kernel


def thread_count() -> int:
    return 1 if _one_thread.get() or numba.config.DISABLE_JIT else int(numba.get_num_threads())


def threads_for(values: int) -> int:
    """How many threads a call that touches so many values should use."""
    if values < SMALLEST_THREADED:
        return 1
    return min(thread_count(), 2 * values // SMALLEST_THREADED)


def _one_by_one(function: Any, threads: int, arguments: tuple[Any, ...]) -> None:
    for thread in range(threads):
        function(thread, *arguments)


@primitive(in_python=_one_by_one)
def on_threads(emit: Emitter, function: Value, threads: Value, arguments: Value) -> None:
    """In a kernel, call function(thread, *arguments) on each thread. An exception is dropped.

    `prange` would compile the work twice, for one thread and for many, and cannot pass nested
    tuples. Here all thread counts run the same machine code, so they give the same bits.
    """
    compiled = function.kind.compiled(types.intp, *map(types.unliteral, arguments.kind))
    builder, pointer, count = emit.builder, cgutils.voidptr_t, emit.word(threads)
    parcel = cgutils.alloca_once_value(builder, arguments.code)

    # The pool calls `share` as a ufunc loop over an array of bytes at address 0, one per thread.
    slots = [pointer.as_pointer(), WORD.as_pointer(), WORD.as_pointer(), pointer]
    name = builder.module.get_unique_name("share")
    share = ir.Function(builder.module, ir.FunctionType(ir.VoidType(), slots), name)
    share.linkage = "internal"
    share.attributes.add("noinline")
    set.add(share.attributes, WIDEST_VECTORS)
    inner = ir.IRBuilder(share.append_basic_block())
    first, opened = inner.load(share.args[0]), inner.bitcast(share.args[3], parcel.type)
    unpacked = cgutils.unpack_tuple(inner, inner.load(opened))
    with cgutils.for_range(inner, inner.load(share.args[1])) as loop:
        thread = inner.add(inner.ptrtoint(first, WORD), loop.index)
        Emitter(emit.context, inner).status_of_call(compiled, [thread, *unpacked])
    inner.ret_void()

    loop = [cgutils.alloca_once_value(builder, v) for v in (pointer(None), count, WORD(1))]
    loop.append(builder.bitcast(parcel, pointer))
    with builder.if_else(builder.icmp_signed(">", count, WORD(1))) as (many, one):
        with many:
            kind = ir.FunctionType(ir.VoidType(), [share.type, *slots, WORD, WORD, WORD])
            pool = cgutils.get_or_insert_function(builder.module, kind, "numba_parallel_for")
            builder.call(pool, [share, *loop, WORD(0), WORD(1), count])
        with one:
            builder.call(share, loop)
