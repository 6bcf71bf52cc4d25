"""Copy a Python function together with all that it calls, for one back end and one precision.

In the copies a binding takes the place of a name such as `real`, and each callee is a routine to
compile. The originals are untouched, so one source serves every back end and precision.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, TypeAlias

import numpy as np

from pdrsim.compiler.origin import ORIGIN, PRECISION, is_agents_code, origin_of
from pdrsim.compiler.views import View
from pdrsim.support.arrays import real

Function: TypeAlias = Callable[..., Any]


class Namespace(ModuleType):
    """A stand-in for a module or an object, with those of its attributes that the code reads."""


def source_function(value: Any) -> Any:
    """The Python function under one of Numba's decorators."""
    return getattr(value, "py_func", value)


def names_used(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_used(constant)


class Linker:
    """`jit` makes a copy callable from compiled code. Agents' floats take the type `agents_float`.

    With no `jit`, the copies are for Python to run, and a user's functions stay as they are.
    """

    def __init__(
        self, jit: Function | None, bindings: Mapping[Any, Any], agents_float: Any = None
    ) -> None:
        self._jit, self.bindings, self._agents_float = jit, bindings, agents_float
        self._linked: dict[Function, Any] = {}

    def link(self, value: Any) -> Any:
        """The compiled form of a function. Other values pass through."""
        if callable(value) and isinstance(value, Hashable):
            bound = self.bindings.get(value, value)
            if bound is not value:
                return self.link(bound)
        value = source_function(value)
        if not isinstance(value, FunctionType) or (self._jit is None and origin_of(value)):
            return value
        if value not in self._linked:
            copy = self._blank_copy(value)
            self._linked[value] = self._jit(copy) if self._jit else copy
            self._link_names(value, copy)
        return self._linked[value]

    def entry(self, function: Function) -> FunctionType:
        """An uncompiled copy of `function` whose callees are compiled."""
        function = source_function(self.bindings.get(function, function))
        self._link_names(function, copy := self._blank_copy(function))
        return copy

    def _blank_copy(self, function: Any) -> FunctionType:
        cells = tuple(CellType() for _ in function.__closure__ or ())
        code = self._in_precision(function.__code__, function)
        return FunctionType(code, dict(function.__globals__), None, None, cells)

    def _in_precision(self, value: Any, function: FunctionType) -> Any:
        """Numba takes 0.5 and float(2) for float64, and either makes a float32 sum a float64.

        In an agent's code they take the run's precision instead. Other code keeps Numba's meaning,
        also where Python runs it.
        """
        own = self._agents_float
        if own is None:
            return value
        if isinstance(value, CodeType):
            return value.replace(co_consts=self._in_precision(value.co_consts, function))
        if type(value) is tuple:
            return tuple(self._in_precision(item, function) for item in value)
        if value is float and is_agents_code(function) and not origin_of(function):
            return own
        if type(value) is not float:
            return value
        size, limits = abs(value), np.finfo(own)
        is_beyond = 0 < size <= float(limits.tiny) or float(limits.max) <= size < np.inf
        if is_agents_code(function) and not is_beyond:
            return own(value)
        return value if self._jit else np.float64(value)

    def _link_names(self, function: Any, copy: FunctionType) -> None:
        names, scope = list(names_used(function.__code__)), {"float": float} | function.__globals__

        def linked(value: Any) -> Any:
            if not (origin_of(function) and _holds_users_names(value)):
                return self._in_precision(self.link(value), function)
            # Compiled code can read the attributes of a module, but not those of a class.
            module, read = ModuleType(value.__name__), (ORIGIN, *names)
            vars(module).update({n: linked(getattr(value, n)) for n in read if hasattr(value, n)})
            return module

        copy.__globals__.update({name: linked(scope[name]) for name in names if name in scope})
        copy.__globals__[PRECISION] = self.bindings.get(real, real).__name__
        for cell, own in zip(function.__closure__ or (), copy.__closure__ or (), strict=True):
            own.cell_contents = linked(cell.cell_contents)
        copy.__defaults__ = tuple(map(linked, function.__defaults__ or ())) or None
        copy.__kwdefaults__ = {n: linked(v) for n, v in (function.__kwdefaults__ or {}).items()}


def _holds_users_names(value: Any) -> bool:
    if isinstance(value, type):
        return issubclass(value, View) or hasattr(value, ORIGIN)
    return isinstance(value, Namespace)


def python_linker(bindings: Mapping[Any, Any], agents_float: Any = np.float64) -> Linker:
    """Python gives its copies the bits of compiled code, unless that may reorder or fuse sums."""
    return Linker(None, bindings, agents_float)
