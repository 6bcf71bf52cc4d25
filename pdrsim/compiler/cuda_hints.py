"""What a GPU's loops need and Numba lacks: a hint to the cache, and ways to save registers.

Numba's simulator calls the forms for Python.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import register_model

from pdrsim.compiler.calls import Emitter, Value, primitive
from pdrsim.compiler.view_types import Counted, words_model

INT64, INT32 = ir.IntType(64), ir.IntType(32)


@primitive(in_python=lambda values: None)
def prefetch_on_device(emit: Emitter, values: Value) -> None:
    """Ask for the first of these values. The hint takes no register, and changes no result."""
    address = emit.builder.ptrtoint(emit.part(values, "data"), INT64)
    kind = ir.FunctionType(ir.VoidType(), [INT64])
    emit.builder.asm(kind, "prefetch.L2 [$0];", "l", [address], True)


@primitive(types.int64)
def place_in_block(emit: Emitter) -> Any:
    """Read threadIdx.x afresh, so that nothing that follows from it waits in a register.

    The compiler would work all that out before the loop over agents, and then spill.
    """
    place = emit.builder.asm(ir.FunctionType(INT32, []), "mov.u32 $0, %tid.x;", "=r", [], True)
    return emit.builder.zext(place, INT64)


@primitive(lambda _, view: view, lambda view: view)
def afresh(emit: Emitter, view: Value) -> Any:
    """Return the view, whose header the compiler must then read again, and not hold in registers.

    Holding it through the whole loop over agents makes a kernel spill.
    """
    kind, header = ir.FunctionType(INT64, [INT64]), emit.builder.extract_value(view.code, 0)
    header = emit.builder.asm(kind, "mov.u64 $0, $1;", "=l,l", [header], True)
    return emit.builder.insert_value(view.code, header, 0)


class StepsType(Counted):
    item_type = types.int64

    def first(self, emit: Emitter, bounds: Any) -> Any:
        return emit.builder.extract_value(bounds, 0)

    def advance(self, emit: Emitter, bounds: Any, counter: Any, result: Any) -> None:
        builder, (_, end, step) = emit.builder, cgutils.unpack_tuple(emit.builder, bounds)
        # No row has 2³¹ values, and no kernel as many items, so 32 bits will do, in one register.
        place, end, step = (builder.trunc(v, INT32) for v in (builder.load(counter), end, step))
        result.first = builder.zext(place, INT64)
        result.second = builder.icmp_unsigned("<", place, end)
        kind = ir.FunctionType(INT32, [INT32, INT32])
        following = builder.asm(kind, "add.u32 $0, $1, $2;", "=r,r,r", [place, step], False)
        builder.store(builder.zext(following, INT64), counter)


register_model(StepsType)(words_model(3))


@primitive(StepsType("steps"), range)
def steps(emit: Emitter, first: Value, end: Value, step: Value) -> Any:
    """A range, with a step above 0, that the compiler can neither count nor unroll.

    A lane's loop has only a few turns. Counting them takes a division of 64 bits, and unrolling
    them takes registers, so that fewer threads fit on the device.
    """
    return cgutils.pack_array(emit.builder, [emit.word(value) for value in (first, end, step)])
