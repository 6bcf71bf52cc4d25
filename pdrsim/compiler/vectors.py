"""Vector code that LLVM does not find by itself, and hints to a CPU's cache.

LLVM unrolls a loop over a row of LANES values into scalar code, so such rows have primitives.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from pdrsim.compiler.calls import WORD, Emitter, Value, primitive
from pdrsim.support.arrays import CACHE_LINE, Array

# AMD's Zen 3 reads ahead better when it is left alone: hints add 8% to a round.
PREFETCH_HELPS = binding.get_host_cpu_name() != "znver3"
WIDEST_VECTORS = '"prefer-vector-width"="512"'  # LLVM avoids them by default.
PAGE = 4096  # Bytes.
LANES = 16  # These are the places in one vector, and not the threads of lanes.py.
_VECTOR, _INT32 = ir.VectorType(ir.DoubleType(), LANES), cgutils.int32_t


class _VectorType(types.Type):
    pass


register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
_ROW = _VectorType("vector")


def _address(emit: Emitter, array: Value, row: Value) -> Any:
    rows = emit.builder.bitcast(emit.part(array, "data"), _VECTOR.as_pointer())
    return emit.builder.gep(rows, [emit.word(row)])


@primitive(_ROW, lambda array, row: array[row].copy())
def load_row(emit: Emitter, array: Value, row: Value) -> Any:
    return emit.builder.load(_address(emit, array, row), align=8)


@primitive(in_python=operator.setitem)
def store_row(emit: Emitter, array: Value, row: Value, value: Value) -> None:
    emit.builder.store(value.code, _address(emit, array, row), align=8)


@primitive(_ROW, lambda best, row, length: np.fmin(best, row + length))
def relaxed(emit: Emitter, best: Value, row: Value, length: Value) -> Any:
    builder = emit.builder
    first = builder.insert_element(_VECTOR(None), emit.cast(length, types.float64).code, _INT32(0))
    spread = builder.shuffle_vector(first, first, ir.VectorType(_INT32, LANES)(None))
    through = builder.fadd(row.code, spread)
    return builder.select(builder.fcmp_ordered("<", through, best.code), through, best.code)


@primitive(types.boolean, lambda first, second: (first < second).any())
def any_less(emit: Emitter, first: Value, second: Value) -> Any:
    flags = emit.builder.fcmp_ordered("<", first.code, second.code)
    return cgutils.is_true(emit.builder, emit.builder.bitcast(flags, ir.IntType(LANES)))


def _common_type(typing: Any, *kinds: Any) -> Any:
    return typing.unify_types(*map(types.unliteral, kinds), types.int8)


@primitive(_common_type, max)
def larger(emit: Emitter, first: Value, second: Value) -> Any:
    """LLVM vectorises a running maximum only in this form."""
    builder, kind = emit.builder, _common_type(emit.context.typing_context, first.kind, second.kind)
    codes = [emit.cast(value, kind).code for value in (first, second)]
    if isinstance(kind, types.Integer):
        return builder.select(builder.icmp_signed(">", *codes), *codes)
    real = codes[0].type
    maximum = builder.module.declare_intrinsic(
        "llvm.maxnum", [real], ir.FunctionType(real, [real] * 2)
    )
    return builder.call(maximum, codes, fastmath=("nnan", "nsz"))


@primitive(in_python=lambda: None)
def use_widest_vectors(emit: Emitter) -> None:
    """Let the calling function use vectors of 512 bits."""
    set.add(emit.builder.function.attributes, WIDEST_VECTORS)


@primitive(in_python=lambda address: None)
def prefetch(emit: Emitter, address: Value) -> None:
    """Ask for the cache line at an address. The hint cannot fault, and changes no result."""
    pointer = emit.builder.inttoptr(emit.word(address), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT32, _INT32, _INT32])
    hint = cgutils.get_or_insert_function(emit.builder.module, kind, "llvm.prefetch.p0")
    reading, second_level, data = map(_INT32, (0, 2, 1))
    emit.builder.call(hint, [pointer, reading, second_level, data])


def prefetch_row(row: Array) -> None:
    """A processor reads ahead only within a page, so start it on all of a row's pages at once."""
    start = np.intp(row.ctypes.data)
    for page in range(start + -start % PAGE, start + row.nbytes, PAGE):
        for line in range(4):
            prefetch(page + line * CACHE_LINE)


def prefetch_values(values: Array) -> None:
    """A processor does not read ahead in a short piece of a row, so ask for all of it."""
    start = np.intp(values.ctypes.data)
    for line in range(start, start + values.nbytes, CACHE_LINE):
        prefetch(line)


@primitive()
def _fetch_eight(emit: Emitter, table: Value, entries: Value, start: Value, rows: Value) -> None:
    """Load eight whole entries and transpose them, which is several times quicker than a gather."""
    builder, real = emit.builder, emit.context.get_data_type(table.kind.dtype)
    width, eight = len(rows.kind) + len(rows.kind) % 2, ir.VectorType(_INT32, 8)

    def vector(array: Value, place: Any, length: int) -> Any:
        first = builder.gep(emit.part(array, "data"), [place])
        return builder.bitcast(first, ir.VectorType(real, length).as_pointer())

    def shuffled(first: Any, second: Any, order: range) -> Any:
        return builder.shuffle_vector(first, second, ir.VectorType(_INT32, len(order))(list(order)))

    places = builder.load(vector(entries, emit.word(start), 8), align=4)
    places = builder.mul(builder.fptosi(places, eight), eight([width] * 8))
    starts = (builder.zext(builder.extract_element(places, _INT32(n)), WORD) for n in range(8))
    parts = [builder.load(vector(table, place, width), align=4) for place in starts]
    while len(parts) > 2:
        both = range(2 * parts[0].type.count)
        parts = [shuffled(a, b, both) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    for term, row in enumerate(emit.items(rows)):
        column = shuffled(parts[0], parts[1], range(term, 8 * width, width))
        builder.store(column, vector(row, emit.word(start), 8), align=4)


def fetch(table: Array, entries: Array, rows: tuple[Array, ...]) -> None:
    """The same as `fetch` in agents/tables.py, for a CPU."""
    whole, width = len(entries) - len(entries) % 8, len(rows) + len(rows) % 2
    for start in range(0, whole, 8):
        _fetch_eight(table, entries, start, rows)
    for place in range(whole, len(entries)):
        for term in range(len(rows)):
            rows[term][place] = table[int(entries[place]) * width + term]
