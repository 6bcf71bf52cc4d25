"""Call a function through its address, so that a kernel need not be compiled again to change it."""

import ctypes
import pickle
from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pdrsim.compiler.linker import Function

CALLEES: dict[int, Function] = {}  # What each address stands for, as Python can call it.
_kept: list[Any] = []  # An address is good only while its code lives.


def _status_of_call(context: Any, builder: Any, kinds: tuple[Any, ...], packed: Any) -> Any:
    convention, values = context.call_conv, cgutils.unpack_tuple(builder, packed[0])
    kind = convention.get_function_type(types.none, kinds[1:])
    callee = builder.inttoptr(values[0], kind.as_pointer())
    return convention.call_function(builder, callee, types.none, kinds[1:], values[1:])[0]


@intrinsic
def call_at(typing: Any, *arguments: Any) -> Any:
    """Call the function whose address is the first argument. It gets the rest, and returns None."""
    kinds = tuple(map(types.unliteral, arguments))

    def generate(context: Any, builder: Any, _: Any, packed: Any) -> Any:
        status = _status_of_call(context, builder, kinds, packed)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.StarArgTuple.from_types(kinds)), generate


@intrinsic
def fault_of_call_at(typing: Any, *arguments: Any) -> Any:
    """Like `call_at`, but it returns 0, or else the address of its error, for `raised_at`.

    An error that has no address gives 1.
    """
    kinds = tuple(map(types.unliteral, arguments))

    def generate(context: Any, builder: Any, _: Any, packed: Any) -> Any:
        status = _status_of_call(context, builder, kinds, packed)
        address = builder.ptrtoint(status.excinfoptr, cgutils.intp_t)
        address = builder.select(status.is_user_exc, address, cgutils.intp_t(1))
        return builder.select(status.is_error, address, cgutils.intp_t(0))

    return types.intp(types.StarArgTuple.from_types(kinds)), generate


def raised_at(address: int) -> tuple[type, tuple[Any, ...]]:
    """The class and the arguments of an exception. Numba keeps them in the code as a pickle."""
    start, size = ctypes.c_void_p.from_address(address), ctypes.c_int32.from_address(address + 8)
    return pickle.loads(ctypes.string_at(start, size.value))[:2]


@intrinsic
def one_value(typing: Any, value: Any) -> Any:
    """An array of one value, which lasts until the calling function returns."""
    kind = types.Array(value, 1, "C")

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        array, size = (
            context.make_array(kind)(context, builder),
            cgutils.intp_t(value.bitwidth // 8),
        )
        data = cgutils.alloca_once_value(builder, values[0])
        shape = [cgutils.intp_t(1)]
        context.populate_array(
            array, data=data, shape=shape, strides=[size], itemsize=size, meminfo=None
        )
        return array._getvalue()

    return kind(value), generate


def address_of(dispatcher: Any, in_python: Function | None = None) -> int:
    if numba.config.DISABLE_JIT:
        CALLEES[id(dispatcher)] = in_python or dispatcher
        _kept.append(dispatcher)
        return id(dispatcher)
    (compiled,) = dispatcher.overloads.values()
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    CALLEES[address] = in_python or dispatcher
    _kept.append(dispatcher)
    return int(address)


def _call_python(key: int, arguments: tuple[Any, ...]) -> bool:
    """Returns whether it failed, because no Python exception may cross a kernel's threads."""
    try:
        CALLEES[key](*arguments)
    except Exception:  # The function may raise anything.
        return True
    return False


def python_address(function: Callable[..., None], example: tuple[Any, ...]) -> int:
    """For a function that Numba cannot compile. Each call takes Python's lock."""
    CALLEES[key := id(function)] = function
    if numba.config.DISABLE_JIT:
        return key

    # notice.py knows this function by the ending of its name.
    def run_alone(arguments: tuple[Any, ...]) -> None:  # A tuple is passed as its items are.
        with numba.objmode(failed="boolean"):
            failed = _call_python(key, arguments)
        if failed:
            raise RuntimeError

    kinds = (types.Tuple(tuple(map(numba.typeof, example))),)
    return address_of(numba.njit(kinds)(run_alone), function)
