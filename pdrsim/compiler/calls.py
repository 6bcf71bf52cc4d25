"""The two kinds of function that compiled code calls.

A routine is a Python function, which Numba compiles for the types of its arguments. A primitive is
written in LLVM's instructions, for what Numba has no words for. Some primitives call a function
through its address, so that a kernel need not be compiled again when that function changes.
"""

import ctypes
import inspect
import pickle
from collections.abc import Callable, Sequence
from functools import cache
from types import FunctionType
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import typeof, types
from numba.core import cgutils
from numba.core.typing.templates import signature
from numba.extending import lower_builtin, models, register_model

WORD = cgutils.intp_t
CALLEES: dict[int, Any] = {}  # What each address stands for, as Python can call it.
_kept: list[Any] = []  # An address is good only while its code lives.


class Value(NamedTuple):
    kind: Any  # Numba's type.
    code: Any  # LLVM's value.


class Site(NamedTuple):
    """A line of a user's code, which stays the same when the function moves within its file."""

    function: int  # The function's place in its recipe.
    line: int  # The lines since the function's first.


class Emitter:
    """Writes instructions into the function that Numba is compiling."""

    def __init__(self, context: Any, builder: Any, site: Site | None = None) -> None:
        self.context, self.builder, self.site = context, builder, site

    def cast(self, value: Value, kind: Any) -> Value:
        return Value(kind, self.context.cast(self.builder, value.code, value.kind, kind))

    def word(self, value: Value) -> Any:
        return self.cast(value, types.intp).code

    def constant(self, kind: Any, value: Any) -> Value:
        return Value(kind, self.context.get_constant_generic(self.builder, kind, value))

    def part(self, value: Value, name: str) -> Any:
        """A part of a structure, such as an array's `data`."""
        return self.context.data_model_manager[value.kind].get(self.builder, value.code, name)

    def items(self, group: Value) -> list[Value]:
        return list(map(Value, group.kind, cgutils.unpack_tuple(self.builder, group.code)))

    def row(self, kind: Any, start: Any, length: Any, stride: Any = None) -> Value:
        """An array with one axis, in memory that it does not own."""
        context, insert = self.context, self.builder.insert_value
        size = WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
        model, row = context.data_model_manager[kind], context.get_constant_null(kind)
        for name, code in (("nitems", length), ("itemsize", size), ("data", start)):
            row = insert(row, code, model.get_field_position(name))
        for name, code in (("shape", length), ("strides", size if stride is None else stride)):
            row = insert(row, code, [model.get_field_position(name), 0])
        return Value(kind, row)

    def apply(self, function: Any, *values: Value) -> Value:
        """Apply an operator or a function as Numba has it."""
        typing = self.context.typing_context
        callee = typing.resolve_value_type(function)
        called = typing.resolve_function_type(callee, [value.kind for value in values], {})
        codes = [value.code for value in map(self.cast, values, called.args)]
        code = self.context.get_function(callee, called)(self.builder, codes)
        return Value(called.return_type, code)

    def status_of_call(self, compiled: Any, codes: Sequence[Any]) -> Any:
        """Call a compiled function, and go on even if it raises an exception."""
        self.context.add_linking_libs([compiled.library])
        call = self.context.call_internal_no_propagate
        return call(self.builder, compiled.fndesc, compiled.signature, codes)[0]

    def raise_if(self, condition: Any, fault: tuple[type, str]) -> None:
        """The exception's last argument is the site, from which a message names the line."""
        with cgutils.if_unlikely(self.builder, condition):
            convention = getattr(self.context.fndesc, "call_conv", None) or self.context.call_conv
            convention.return_user_exc(self.builder, fault[0], (fault[1], self.site))


class Typed:
    """A value that compiled code sees as having this type. Python calls `in_python` for it."""

    def __init__(self, kind: Any, in_python: Any = None) -> None:
        self._numba_type_, self._in_python = kind, in_python

    def __call__(self, *arguments: Any) -> Any:
        return self._in_python(*arguments)


class KnownFunction(types.Dummy, types.Callable):
    """The type of a function that is known when compiling, and so needs no value."""

    site: Site | None = None

    def __init_subclass__(cls) -> None:
        register_model(cls)(models.OpaqueModel)

    def generate(self, emit: Emitter, itself: Any, *arguments: Value) -> Any:
        raise NotImplementedError

    def get_call_signatures(self) -> Any:
        return (), True

    def get_impl_key(self, _: Any) -> Any:
        return KnownFunction


@lower_builtin(KnownFunction, KnownFunction, types.VarArg(types.Any))
def _call(context: Any, builder: Any, called: Any, codes: Any) -> Any:
    callee, arguments = called.args[0], map(Value, called.args[1:], codes[1:])
    code = callee.generate(Emitter(context, builder, callee.site), codes[0], *arguments)
    return context.get_dummy_value() if code is None else code


class Primitive(KnownFunction):
    """`instructions` is given an Emitter and the arguments, and returns the result's code, if any.

    `result` is a type, or a function of the typing context and the arguments' types that gives one.
    """

    def __init__(self, instructions: Any, result: Any, site: Site | None = None) -> None:
        self._instructions, self._result, self.site = instructions, result, site
        super().__init__("primitive")

    @property
    def key(self) -> Any:
        return self._instructions, self.site

    def get_call_type(self, typing: Any, arguments: Any, keywords: Any) -> Any:
        is_fixed = isinstance(self._result, types.Type)
        result = self._result if is_fixed else self._result(typing, *arguments)
        return None if result is None else signature(result, *arguments, recvr=self)

    def generate(self, emit: Emitter, itself: Any, *arguments: Value) -> Any:
        return self._instructions(emit, *arguments)


def primitive(result: Any = types.none, in_python: Any = None) -> Callable[[Any], Typed]:
    """Make a Primitive of the decorated instructions, with the form that uncompiled code calls."""
    return lambda instructions: Typed(Primitive(instructions, result), in_python)


class Routine(KnownFunction):
    """A Python function, which `compile` compiles for some types. A method also has an `owner`.

    Numba mixes up keyword-only arguments. So it hands them over as written, with the `keywords`
    last, and Python binds them here.
    """

    def __init__(
        self, function: Any, compile: Any, owner: Any = None, keywords: tuple[str, ...] = ()
    ) -> None:
        self._function, self._compile = function, compile
        self._owner, self._keywords = owner, keywords
        super().__init__(f"routine {function.__name__}")

    @property
    def key(self) -> Any:
        return self._function, self._owner, self._keywords

    def get_call_type(self, typing: Any, arguments: Any, keywords: Any) -> Any:
        named = dict(keywords)
        kinds = [types.unliteral(kind) for kind in (*arguments, *named.values())]
        called = type(self)(self._function, self._compile, self._owner, tuple(named))
        names = [*(f"_{place}" for place in range(len(arguments))), *named]
        written = [inspect.Parameter(n, inspect.Parameter.POSITIONAL_OR_KEYWORD) for n in names]
        found = signature(called.compiled(*kinds).signature.return_type, *kinds, recvr=called)
        return found.replace(pysig=inspect.Signature(written))

    def compiled(self, *kinds: Any) -> Any:
        bound = self._bound(self._owner, kinds, typeof, types.BaseTuple.from_types)
        return self._compile(_all_positional(self._function), tuple(bound))

    def generate(self, emit: Emitter, itself: Any, *arguments: Value) -> Any:
        compiled, codes = self.callee_and_codes(emit, itself, *arguments)
        emit.context.add_linking_libs([compiled.library])
        return emit.context.call_internal(emit.builder, compiled.fndesc, compiled.signature, codes)

    def callee_and_codes(self, emit: Emitter, itself: Any, *arguments: Value) -> tuple[Any, Any]:
        compiled = self.compiled(*(value.kind for value in arguments))
        return compiled, self._bound(
            itself,
            [value.code for value in arguments],
            lambda default: emit.constant(typeof(default), default).code,
            lambda rest: emit.context.make_tuple(emit.builder, compiled.signature.args[-1], rest),
        )

    def _bound(self, owner: Any, arguments: Sequence[Any], default: Any, packed: Any) -> list[Any]:
        """One type or value for each parameter, with that of `*args` last."""
        arguments = [owner, *arguments] if self._owner else arguments
        declared, count = inspect.signature(self._function), len(arguments) - len(self._keywords)
        named = dict(zip(self._keywords, arguments[count:], strict=True))
        given = declared.bind(*arguments[:count], **named).arguments
        single, rest = [], []
        for name, parameter in declared.parameters.items():
            if parameter.kind is parameter.VAR_POSITIONAL:
                rest.append(packed(given.get(name, ())))
            else:
                single.append(given[name] if name in given else default(parameter.default))
        return single + rest


@cache
def _all_positional(function: FunctionType) -> FunctionType:
    code = function.__code__
    if code.co_flags & inspect.CO_VARKEYWORDS:
        raise TypeError(f"Numba cannot compile the **keywords of {function.__name__}.")
    count, flags = len(inspect.signature(function).parameters), code.co_flags & ~inspect.CO_VARARGS
    code = code.replace(
        co_argcount=count, co_kwonlyargcount=0, co_posonlyargcount=0, co_flags=flags
    )
    return FunctionType(code, function.__globals__, None, None, function.__closure__)


# Calls that survive an exception, and calls by address.


def _fault_in_python(function: Any, *arguments: Any) -> int:
    try:
        function(*arguments)
    except Exception:  # The function may raise anything.
        return 1
    return 0


@primitive(types.intp, lambda agent: _fault_in_python(agent.step))
def fault_of_step(emit: Emitter, agent: Value) -> Any:
    """Call the agent's step, and return 1 if it has raised an exception, or else 0."""
    status = emit.status_of_call(*agent.kind.method("step").callee_and_codes(emit, agent.code))
    return emit.builder.zext(status.is_error, WORD)


def _status_at(emit: Emitter, address: Value, *arguments: Value) -> Any:
    convention, kinds = emit.context.call_conv, [types.unliteral(a.kind) for a in arguments]
    kind = convention.get_function_type(types.none, kinds)
    callee = emit.builder.inttoptr(address.code, kind.as_pointer())
    codes = [argument.code for argument in arguments]
    return convention.call_function(emit.builder, callee, types.none, kinds, codes)[0]


@primitive(in_python=lambda address, *arguments: CALLEES[address](*arguments))
def call_at(emit: Emitter, address: Value, *arguments: Value) -> None:
    status = _status_at(emit, address, *arguments)
    with cgutils.if_unlikely(emit.builder, status.is_error):
        emit.context.call_conv.return_status_propagate(emit.builder, status)


@primitive(types.intp, lambda address, *arguments: _fault_in_python(CALLEES[address], *arguments))
def fault_of_call_at(emit: Emitter, address: Value, *arguments: Value) -> Any:
    """Return 0, or else the address of the exception for `raised_at`, or 1 if it has none."""
    builder, status = emit.builder, _status_at(emit, address, *arguments)
    fault = builder.select(status.is_user_exc, builder.ptrtoint(status.excinfoptr, WORD), WORD(1))
    return builder.select(status.is_error, fault, WORD(0))


def raised_at(address: int) -> tuple[type, tuple[Any, ...]]:
    """The class and the arguments of an exception. Numba keeps them in the code as a pickle."""
    start, size = ctypes.c_void_p.from_address(address), ctypes.c_int32.from_address(address + 8)
    return pickle.loads(ctypes.string_at(start, size.value))[:2]


@primitive(lambda _, kind: types.Array(kind, 1, "C"), lambda value: np.array([value]))
def one_value(emit: Emitter, value: Value) -> Any:
    """An array of one value, which lasts until the calling function returns."""
    start = cgutils.alloca_once_value(emit.builder, value.code)
    return emit.row(types.Array(value.kind, 1, "C"), start, WORD(1)).code


def address_of(dispatcher: Any, in_python: Callable[..., Any] | None = None) -> int:
    address = id(dispatcher)
    if not numba.config.DISABLE_JIT:
        (compiled,) = dispatcher.overloads.values()
        address = int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
    CALLEES[address] = in_python or dispatcher
    _kept.append(dispatcher)
    return address


def python_address(function: Callable[..., None], example: tuple[Any, ...]) -> int:
    """An address for a function that Numba cannot compile. Each call takes Python's lock."""
    key = id(function)
    CALLEES[key] = function
    if numba.config.DISABLE_JIT:
        return key

    def run(arguments: tuple[Any, ...]) -> None:  # A tuple is passed as its items are.
        with numba.objmode(fault="intp"):  # No Python exception may cross a kernel's threads.
            fault = _fault_at(key, arguments)
        if fault:
            raise RuntimeError

    kinds = (types.Tuple(tuple(map(numba.typeof, example))),)
    return address_of(numba.njit(kinds)(run), function)


def _fault_at(key: int, arguments: tuple[Any, ...]) -> int:
    return _fault_in_python(CALLEES[key], *arguments)
