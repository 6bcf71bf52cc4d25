"""Compile a plain Python function together with all the plain functions that it calls.

Linking copies them, and puts a binding in the place of a name such as `real`. The originals are
untouched, so one source serves every back end and precision.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, TypeAlias

from pdrsim.compiler.origin import ORIGIN, PRECISION, origin_of
from pdrsim.compiler.views import View
from pdrsim.support.precision import real

Function: TypeAlias = Callable[..., Any]
Literals: TypeAlias = Callable[[Any, FunctionType], Any]


class Helpers(ModuleType):
    """A stand-in for a module or an object, with those of its attributes that the code reads."""


def source_function(value: Any) -> Any:
    """The plain function under one of Numba's decorators."""
    return getattr(value, "py_func", value)


def names_used(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_used(constant)


class Linker:
    """`literals` says what to put in the place of each number that a function uses.

    With no `jit`, the copies are for Python to run, and a user's functions stay as they are.
    """

    def __init__(
        self,
        jit: Callable[[Function], Any] | None,
        bindings: Mapping[Any, Any],
        literals: Literals = lambda value, function: value,
    ) -> None:
        self._jit, self.bindings, self._literals = jit, bindings, literals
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
        def with_literals(code: CodeType) -> CodeType:
            constants = (
                with_literals(item)
                if isinstance(item, CodeType)
                else self._literals(item, function)
                for item in code.co_consts
            )
            return code.replace(co_consts=tuple(constants))

        cells = tuple(CellType() for _ in function.__closure__ or ())
        return FunctionType(
            with_literals(function.__code__), dict(function.__globals__), None, None, cells
        )

    def _link_names(self, function: Any, copy: FunctionType) -> None:
        def linked(value: Any) -> Any:
            is_class = isinstance(value, type) and (
                issubclass(value, View) or hasattr(value, ORIGIN)
            )
            if origin_of(function) and (is_class or isinstance(value, Helpers)):
                return namespace(value)
            return self._literals(self.link(value), function)

        def namespace(owner: Any) -> ModuleType:
            """Compiled code can read the attributes of a module, but not those of a class."""
            module, names = ModuleType(owner.__name__), (ORIGIN, *names_used(function.__code__))
            vars(module).update({n: linked(getattr(owner, n)) for n in names if hasattr(owner, n)})
            return module

        scope = {"float": float} | function.__globals__
        copy.__globals__.update(
            {n: linked(scope[n]) for n in names_used(function.__code__) if n in scope}
        )
        copy.__globals__[PRECISION] = self.bindings.get(real, real).__name__
        for cell, own in zip(function.__closure__ or (), copy.__closure__ or (), strict=True):
            own.cell_contents = linked(cell.cell_contents)
        copy.__defaults__ = tuple(map(linked, function.__defaults__ or ())) or None
        copy.__kwdefaults__ = {
            n: linked(v) for n, v in (function.__kwdefaults__ or {}).items()
        } or None
