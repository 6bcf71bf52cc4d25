"""Calls in compiled code that bind their arguments as Python does.

Numba's own binding mixes up keyword-only arguments. So Python binds them here, and the function
is compiled with one plain parameter for each of its own.
"""

import inspect
from collections.abc import Callable, Sequence
from functools import cache
from types import FunctionType
from typing import Any

from numba import typeof, types
from numba.core import cgutils
from numba.core.typing.templates import signature
from numba.extending import intrinsic, lower_builtin, models, register_model

# Such a function compiles a function for these types.
Compile = Callable[[Any, tuple[Any, ...]], Any]


@cache
def _with_plain_parameters(function: FunctionType) -> FunctionType:
    code = function.__code__
    if code.co_flags & inspect.CO_VARKEYWORDS:
        raise TypeError(f"Numba cannot compile the **keywords of {function.__name__}.")
    count = code.co_argcount + code.co_kwonlyargcount + bool(code.co_flags & inspect.CO_VARARGS)
    flags = code.co_flags & ~inspect.CO_VARARGS
    code = code.replace(
        co_argcount=count, co_kwonlyargcount=0, co_posonlyargcount=0, co_flags=flags
    )
    return FunctionType(code, function.__globals__, None, None, function.__closure__)


class Binding:
    """One call of a function. Its arguments come in the order written, with the keywords last."""

    def __init__(self, function: FunctionType, keywords: tuple[str, ...], compile: Compile) -> None:
        self._function, self._keywords, self._compile = function, keywords, compile

    def _arranged(self, arguments: Sequence[Any], default: Any, packed: Any) -> list[Any]:
        declared, count = inspect.signature(self._function), len(arguments) - len(self._keywords)
        named = dict(zip(self._keywords, arguments[count:], strict=True))
        given = declared.bind(*arguments[:count], **named).arguments
        plain, rest = [], []
        for name, parameter in declared.parameters.items():
            if parameter.kind is parameter.VAR_POSITIONAL:
                rest.append(packed(given.get(name, ())))
            else:
                plain.append(given[name] if name in given else default(parameter.default))
        return plain + rest

    def compiled(self, kinds: Sequence[Any]) -> Any:
        arranged = self._arranged(kinds, typeof, types.BaseTuple.from_types)
        return self._compile(_with_plain_parameters(self._function), tuple(arranged))

    def generate(self, context: Any, builder: Any, kinds: Sequence[Any], values: Any) -> Any:
        result = self.compiled(kinds)
        arranged = self._arranged(
            values,
            lambda value: context.get_constant_generic(builder, typeof(value), value),
            lambda items: context.make_tuple(builder, result.signature.args[-1], items),
        )
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, result.signature, arranged)


def as_written(result: Any, kinds: Sequence[Any], keywords: Sequence[str], callee: Any) -> Any:
    """The signature of a call, which has Numba hand over the arguments just as they were given."""
    names = [*(f"_{place}" for place in range(len(kinds) - len(keywords))), *keywords]
    parameters = [inspect.Parameter(n, inspect.Parameter.POSITIONAL_OR_KEYWORD) for n in names]
    return signature(result, *kinds, recvr=callee).replace(pysig=inspect.Signature(parameters))


class Constant(types.Dummy, types.Callable):
    """The type of something callable that is known when compiling, and so has no value."""

    def generate(self, context: Any, builder: Any, kinds: Sequence[Any], values: Any) -> Any:
        raise NotImplementedError

    def get_call_signatures(self) -> Any:
        return (), True

    def get_impl_key(self, _: Any) -> Any:
        return Constant


class Typed:
    """A value that compiled code sees as having this type."""

    def __init__(self, kind: Any) -> None:
        self._numba_type_ = kind


@lower_builtin(Constant, Constant, types.VarArg(types.Any))
def _call(context: Any, builder: Any, called: Any, values: Any) -> Any:
    return called.args[0].generate(context, builder, called.args[1:], values[1:])


class Helper(Constant):
    """A function of the user's."""

    def __init__(self, function: Any, compile: Compile, keywords: tuple[str, ...] = ()) -> None:
        self._function, self._compile, self._keywords = function, compile, keywords
        super().__init__(f"helper {function.__name__}")

    @property
    def key(self) -> Any:
        return self._function, self._keywords

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        keywords = dict(keywords)
        kinds = [types.unliteral(kind) for kind in (*arguments, *keywords.values())]
        called = Helper(self._function, self._compile, tuple(keywords))
        result = called._binding().compiled(kinds).signature.return_type
        return as_written(result, kinds, list(keywords), called)

    def generate(self, context: Any, builder: Any, kinds: Sequence[Any], values: Any) -> Any:
        return self._binding().generate(context, builder, kinds, values)

    def _binding(self) -> Binding:
        return Binding(self._function, self._keywords, self._compile)


register_model(Helper)(models.OpaqueModel)


@intrinsic
def fault_of_step(typing: Any, agent: Any) -> Any:
    """Call the agent's step, and return 1 if it has raised an exception, or else 0."""
    result = agent.compiled("step", [agent])

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        context.add_linking_libs([result.library])
        status, _ = context.call_internal_no_propagate(
            builder, result.fndesc, result.signature, values
        )
        return builder.zext(status.is_error, cgutils.intp_t)

    return types.intp(agent), generate
