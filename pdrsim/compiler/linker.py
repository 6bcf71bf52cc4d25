"""Turn plain Python functions into compiled ones, with chosen functions swapped in.

Kernels are written as ordinary module-level functions that call each other. Linking copies a
function and all that it calls, replaces each port by its binding, and compiles the copies. The
originals are untouched, so one source serves any number of back ends, models and precisions.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from numbers import Number
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, TypeAlias

Function: TypeAlias = Callable[..., Any]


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


_shared: dict[Hashable, Any] = {}


def _identity(linked: FunctionType) -> Hashable:
    """Equal for two copies of a function that call the same callees and see the same numbers."""
    code, scope = linked.__code__, linked.__globals__
    seen = [scope[name] for name in names_used(code) if name in scope]
    seen += [cell.cell_contents for cell in linked.__closure__ or ()]
    values = (repr(item) if isinstance(item, Number) else id(item) for item in seen)
    return id(code), linked.__defaults__, *values


class Linker:
    """With `sharing`, what the bindings leave alike is compiled once for all kernels."""

    def __init__(
        self,
        jit: Callable[[Function], Any],
        bindings: Mapping[Function, Any],
        sharing: bool = False,
    ) -> None:
        self._jit, self._sharing = jit, sharing
        self.bindings: Mapping[Any, Any] = bindings
        self._linked: dict[Function, Any] = {}
        # Copies from one module share their globals, which the CUDA simulator relies on.
        self._namespaces: dict[int, dict[str, Any]] = {}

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
            if self._sharing and value.__module__.startswith("pdrsim."):
                key = self._jit, _identity(copy)
                self._linked[value] = _shared.setdefault(key, self._linked[value])
        return self._linked[value]

    def entry(self, function: Function) -> FunctionType:
        """An uncompiled copy of `function` whose callees are compiled."""
        copy = self._blank_copy(function := source_function(function))
        self._link_globals(function, copy)
        return copy

    def _blank_copy(self, function: Function) -> FunctionType:
        home = function.__globals__
        namespace = self._namespaces.setdefault(id(home), dict(home))
        cells = tuple(
            CellType(self.link(cell.cell_contents)) for cell in function.__closure__ or ()
        )
        code, defaults = function.__code__, function.__defaults__
        return FunctionType(code, namespace, function.__name__, defaults, cells)

    def _link_globals(self, function: Function, copy: FunctionType) -> None:
        for name in names_used(function.__code__):
            if name in function.__globals__:
                copy.__globals__[name] = self.link(function.__globals__[name])
