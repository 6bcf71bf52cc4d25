"""Vector code that LLVM does not find by itself.

It unrolls a loop over so few values into scalar code, so operations on such rows are spelled out.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

from pdrsim.support.arrays import CACHE_LINE, Array

# AMD's Zen 3 reads ahead better when it is left alone: hints add 8% to a round.
PREFETCH_HELPS = binding.get_host_cpu_name() != "znver3"
PAGE = 4096  # Bytes.
LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Row(types.Type):
    def __init__(self) -> None:
        super().__init__(name="pdrsim.Row")


@register_model(_Row)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_ROW = _Row()


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [values[1]])


@intrinsic
def load_row(typing: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _ROW(array, types.intp), generate


@intrinsic
def store_row(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return types.void(array, types.intp, value), generate


@intrinsic
def relaxed(typing: Any, best: Any, row: Any, length: Any) -> Any:
    """min(best, row + length)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), values[2], cgutils.int32_t(0))
        spread = builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None))
        through = builder.fadd(values[1], spread)
        return builder.select(builder.fcmp_ordered("<", through, values[0]), through, values[0])

    return _ROW(best, row, types.float64), generate


@intrinsic
def any_less(typing: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flags = builder.bitcast(builder.fcmp_ordered("<", *values), ir.IntType(LANES))
        return cgutils.is_true(builder, flags)

    return types.boolean(first, second), generate


@intrinsic
def larger(typing: Any, first: Any, second: Any) -> Any:
    """LLVM vectorises a running maximum only in this form."""
    kind = typing.unify_types(first, second, types.int8)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        real = values[0].type
        if isinstance(real, ir.IntType):
            return builder.select(builder.icmp_signed(">", *values), *values)
        maximum = builder.module.declare_intrinsic(
            "llvm.maxnum", [real], ir.FunctionType(real, [real, real])
        )
        return builder.call(maximum, values, fastmath=("nnan", "nsz"))

    return kind(kind, kind), generate


@intrinsic
def use_widest_vectors(typing: Any) -> Any:
    """Let the calling function use vectors of 512 bits, which LLVM avoids by default."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')

    return types.void(), generate


@intrinsic
def prefetch(typing: Any, address: Any) -> Any:
    """Ask for the cache line at an address. It cannot fault, and changes no result."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        pointer = builder.inttoptr(values[0], cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        reading, second_level, data = map(cgutils.int32_t, (0, 2, 1))
        builder.call(hint, [pointer, reading, second_level, data])

    return types.void(types.intp), generate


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


@intrinsic
def _fetch_eight(typing: Any, table: Any, entries: Any, start: Any, rows: Any) -> Any:
    """Load eight whole entries and transpose them, which is several times quicker than
    gathering."""
    width = 2 * -(-len(rows) // 2)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        real, word = context.get_data_type(table.dtype), cgutils.int32_t

        def vector(kind: Any, array: Any, place: Any, length: int) -> Any:
            data = builder.gep(context.make_array(kind)(context, builder, array).data, [place])
            return builder.bitcast(data, ir.VectorType(real, length).as_pointer())

        def shuffled(first: Any, second: Any, order: range) -> Any:
            return builder.shuffle_vector(
                first, second, ir.VectorType(word, len(order))(list(order))
            )

        places = builder.load(vector(entries, values[1], values[2], 8), align=4)
        places = builder.mul(
            builder.fptosi(places, ir.VectorType(word, 8)), ir.VectorType(word, 8)([width] * 8)
        )
        starts = (
            builder.zext(builder.extract_element(places, word(n)), cgutils.intp_t) for n in range(8)
        )
        parts = [builder.load(vector(table, values[0], place, width), align=4) for place in starts]
        while len(parts) > 2:
            both = range(2 * parts[0].type.count)
            parts = [shuffled(a, b, both) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        for term, row in enumerate(cgutils.unpack_tuple(builder, values[3])):
            column = shuffled(parts[0], parts[1], range(term, 8 * width, width))
            builder.store(column, vector(rows.dtype, row, values[2], 8), align=4)

    return types.void(table, entries, types.intp, rows), generate


def fetch(table: Array, entries: Array, rows: tuple[Array, ...]) -> None:
    """The same as `fetch` in agents/tables.py, for a CPU."""
    whole, width = len(entries) - len(entries) % 8, len(rows) + len(rows) % 2
    for start in range(0, whole, 8):
        _fetch_eight(table, entries, start, rows)
    for place in range(whole, len(entries)):
        for term in range(len(rows)):
            rows[term][place] = table[int(entries[place]) * width + term]
