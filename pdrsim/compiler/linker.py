"""Compile a plain Python function together with all the plain functions that it calls.

Linking copies them, and puts a binding in the place of a name such as `real`. The originals are
untouched, so one source serves every back end and precision.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, TypeAlias

Function: TypeAlias = Callable[..., Any]
Literals: TypeAlias = Callable[[Any, FunctionType], Any]


class Helpers(ModuleType):
    """A stand-in for a module, whose plain functions are linked too."""


def source_function(value: Any) -> Any:
    """The plain function under one of Numba's decorators."""
    return getattr(value, "py_func", value)


def names_used(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_used(constant)


class Linker:
    """`literals` says what to put in the place of each number that a function uses."""

    def __init__(
        self,
        jit: Callable[[Function], Any],
        bindings: Mapping[Any, Any],
        literals: Literals = lambda value, function: value,
    ) -> None:
        self._jit, self.bindings, self._literals = jit, bindings, literals
        self._linked: dict[Function, Any] = {}

    def link(self, value: Any) -> Any:
        """The compiled form of a function. Other values pass through."""
        if isinstance(value, Helpers):
            module = ModuleType(value.__name__)
            vars(module).update({name: self.link(item) for name, item in vars(value).items()})
            return module
        if callable(value) and isinstance(value, Hashable):
            bound = self.bindings.get(value, value)
            if bound is not value:
                return self.link(bound)
        value = source_function(value)
        if not isinstance(value, FunctionType):
            return value
        if value not in self._linked:
            copy = self._blank_copy(value)
            self._linked[value] = self._jit(copy)
            self._link_globals(value, copy)
        return self._linked[value]

    def entry(self, function: Function) -> FunctionType:
        """An uncompiled copy of `function` whose callees are compiled."""
        copy = self._blank_copy(function := source_function(function))
        self._link_globals(function, copy)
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

        cells = (CellType(self.link(cell.cell_contents)) for cell in function.__closure__ or ())
        code, defaults = with_literals(function.__code__), function.__defaults__
        defaults = self._literals(defaults, function)
        return FunctionType(code, dict(function.__globals__), None, defaults, tuple(cells))

    def _link_globals(self, function: Any, copy: FunctionType) -> None:
        for name in names_used(function.__code__):
            if name in function.__globals__:
                value = self.link(function.__globals__[name])
                copy.__globals__[name] = self._literals(value, function)
