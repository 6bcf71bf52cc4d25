"""What a GPU's loops need and Numba lacks: a hint to the cache, and ways to save registers."""

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model

INT64, INT32 = ir.IntType(64), ir.IntType(32)


@intrinsic
def _prefetch(typing: Any, values: Any) -> Any:
    """Ask for the first of these values. It takes no register, and changes no result."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        data = context.make_array(values)(context, builder, arguments[0]).data
        kind = ir.FunctionType(ir.VoidType(), [INT64])
        builder.asm(kind, "prefetch.L2 [$0];", "l", [builder.ptrtoint(data, INT64)], True)

    return types.void(values), generate


@intrinsic
def place_in_block(typing: Any) -> Any:
    """Read threadIdx.x afresh, so that nothing that follows from it waits in a register.

    The compiler would work all that out before the loop over agents, and then spill.
    """

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        place = builder.asm(ir.FunctionType(INT32, []), "mov.u32 $0, %tid.x;", "=r", [], True)
        return builder.zext(place, INT64)

    return types.int64(), generate


@intrinsic
def _afresh(typing: Any, view: Any) -> Any:
    """Return the view, whose header the compiler must then read again, and not hold in registers.

    Holding it through the whole loop over agents makes a kernel spill.
    """

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        kind, header = ir.FunctionType(INT64, [INT64]), builder.extract_value(values[0], 0)
        header = builder.asm(kind, "mov.u64 $0, $1;", "=l,l", [header], True)
        return builder.insert_value(values[0], header, 0)

    return view(view), generate


class Steps(types.SimpleIterableType):
    def __init__(self) -> None:
        super().__init__("steps", StepsIterator("iter(steps)", types.int64))


class StepsIterator(types.SimpleIteratorType):
    pass


@register_model(Steps)
class _StepsModel(models.UniTupleModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, types.UniTuple(types.int64, 3))
        self._fe_type = kind


@register_model(StepsIterator)
class _IteratorModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        fields = [("next", types.EphemeralPointer(types.int64))]
        super().__init__(manager, kind, [*fields, ("end", types.int64), ("step", types.int64)])


@intrinsic
def _steps(typing: Any, first: Any, end: Any, step: Any) -> Any:
    """A range, with a step above 0, that the compiler can neither count nor unroll.

    A lane's loop has only a few turns. Counting them takes a division of 64 bits, and unrolling
    them takes registers, so that fewer threads fit on the device.
    """

    def generate(context: Any, builder: Any, called: Any, values: Any) -> Any:
        return cgutils.pack_array(builder, values)

    return Steps()(types.int64, types.int64, types.int64), generate


@lower_builtin("getiter", Steps)
def _iterate(context: Any, builder: Any, called: Any, values: Any) -> Any:
    loop = context.make_helper(builder, called.return_type)
    first, loop.end, loop.step = cgutils.unpack_tuple(builder, values[0])
    loop.next = cgutils.alloca_once_value(builder, first)
    return loop._getvalue()


@lower_builtin("iternext", StepsIterator)
def _next_step(context: Any, builder: Any, called: Any, values: Any) -> Any:
    loop = context.make_helper(builder, called.args[0], values[0])
    # The result is an item, and whether any.
    result = context.make_helper(builder, called.return_type)
    # No row has 2³¹ values, and no kernel as many items, so 32 bits will do, in one register.
    place, end, step = (
        builder.trunc(v, INT32) for v in (builder.load(loop.next), loop.end, loop.step)
    )
    result.first, result.second = builder.zext(place, INT64), builder.icmp_unsigned("<", place, end)
    kind = ir.FunctionType(INT32, [INT32, INT32])
    following = builder.asm(kind, "add.u32 $0, $1, $2;", "=r,r,r", [place, step], False)
    builder.store(builder.zext(following, INT64), loop.next)
    return result._getvalue()


# Numba's simulator runs plain Python, and has no cache.
steps: Any = range if config.ENABLE_CUDASIM else _steps
prefetch_on_device: Any = (lambda values: None) if config.ENABLE_CUDASIM else _prefetch
afresh: Any = (lambda view: view) if config.ENABLE_CUDASIM else _afresh
