"""A set of view classes that are compiled together, and that share one header."""

import ast
import hashlib
import json
from collections.abc import Callable, Mapping
from enum import IntEnum
from functools import cached_property
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from pdrsim.compiler import origin
from pdrsim.compiler.kernels import compile_routine, routine
from pdrsim.compiler.linker import Function, Linker, python_linker
from pdrsim.compiler.views import PLACES, REAL, ArrayMember, Header, Member, Setting, View, members
from pdrsim.support.arrays import real

KERNELS = "pdrsim.engine.kernels"
PROGRAMS: dict[str, "Program"] = {}  # A Numba type names its program, so that it can be pickled.
Slot = IntEnum("Slot", "ADDRESS ROW_STRIDE COLUMN_STRIDE COLUMNS", start=0)  # An array's words.


class Part(NamedTuple):
    """Some columns of an array. An array with one axis counts as one row, or else one column."""

    array: Any
    first: int = 0
    width: int | None = None

    @property
    def columns(self) -> slice:
        return slice(self.first, None if self.width is None else self.first + self.width)


class Target(NamedTuple):
    """What a back end compiles with."""

    name: str
    jit: Callable[[Function], Any]  # Makes a function that compiled code can call.
    compiled: Callable[[Function, tuple[Any, ...]], Any]  # Compiles a method for these types.
    contiguous: bool = True  # The numbers of a row are next to each other in memory.


def _reordering(function: Function) -> tuple[str, ...]:
    """The engine may reorder sums, which lets them vectorise. A rule's arithmetic is as written."""
    may_reorder = origin.is_engines_agent(function) or function.__module__ == f"{KERNELS}.trees"
    return ("reassoc", "nsz", "contract") if may_reorder else ()


def _compile_method(method: Function, kinds: tuple[Any, ...]) -> Any:
    """Compile a view's method. In float32, an agent's may fuse a multiplication and an addition."""
    may_fuse = method.__globals__[origin.PRECISION] == "float32" and origin.is_agents_code(method)
    fusing = ("contract",) if may_fuse else ()
    return compile_routine(method, kinds, _reordering(method) or fusing)


CPU = Target("cpu", lambda function: routine(function, _reordering(function)), _compile_method)
CPU_AS_WRITTEN = Target("cpu as written", routine, compile_routine)


class Program:
    """`code` must tell apart any two programs whose users' code differs.

    `rewrites` gives the functions that are compiled in the place of some of the classes' own.
    """

    def __init__(
        self,
        classes: Mapping[str, type[View]],
        precision: str,
        target: Target,
        code: str = "",
        bindings: Mapping[Any, Any] | None = None,
        rewrites: Callable[[], Mapping[Function, Function]] = dict,
    ) -> None:
        self.classes, self.precision, self.target = dict(classes), precision, target
        self.real = getattr(np, precision)
        self.members = {role: members(kind) for role, kind in classes.items()}
        self._bindings, self._rewrites = {real: self.real, **(bindings or {})}, rewrites
        self._linked: dict[tuple[str, Function], Function] = {}
        self.offsets: dict[str, int] = {}
        self.entries: dict[str, ArrayMember | Setting] = {}
        self.words = 0
        for member in (item for own in self.members.values() for item in own.values()):
            if not isinstance(member, ArrayMember | Setting):
                continue
            if member.key not in self.offsets:
                self.offsets[member.key], self.entries[member.key] = self.words, member
                self.words += 1 if isinstance(member, Setting) else len(Slot)
            # The header gives a flat array's strides by its `by`, so all who share it must agree.
            assert bool(member.by) == bool(self.entries[member.key].by), member.key
        outline = [precision, target.name, code, *map(_outline, classes.items())]
        self.name = hashlib.sha256(json.dumps(outline).encode()).hexdigest()[:16]

    def register(self) -> "Program":
        """Let compiled code find the program. If an equal one is known already, that one serves."""
        return PROGRAMS.setdefault(self.name, self)

    def dtype(self, kind: str) -> str:
        return self.precision if kind == REAL else kind

    def header(self, values: Mapping[str, Any], address_of: Callable[[Any], int]) -> Any:
        """The header as compiled code reads it. An array whose value is None must go unused."""
        words = np.zeros(self.words + 1, np.int64)
        for key, entry in self.entries.items():
            value, at = values[key], self.offsets[key]
            if isinstance(entry, Setting):
                words[at : at + 1].view(self.dtype(entry.kind))[0] = value
            elif value is not None:
                array, first, width = value if isinstance(value, Part) else Part(value)
                assert array.dtype == self.dtype(entry.stored), key
                (_, columns), strides = _two_axes(array.shape, array.strides, entry)
                start = address_of(array) + first * strides[1]
                words[at : at + len(Slot)] = start, *strides, width or columns - first
        return words

    def python_view(self, role: str, values: Mapping[str, Any], as_numpy: Any = np.asarray) -> Any:
        """An object with no places yet, whose methods Python runs."""
        found = {}
        for key, entry in self.entries.items():
            found[key] = value = values[key]
            if isinstance(entry, ArrayMember) and value is not None:
                part = value if isinstance(value, Part) else Part(value)
                array = as_numpy(part.array)
                shape, _ = _two_axes(array.shape, array.strides, entry)
                found[key] = array.reshape(shape)[:, part.columns]
        header = Header(found, self._python_classes, self.real)
        return header.classes[role](header, (0,) * PLACES)

    @cached_property
    def _python_classes(self) -> dict[str, type[View]]:
        """The classes with methods that round as the compiled ones do."""
        linker = python_linker({**self._bindings, **self._rewrites()}, self.real)

        def linked(member: Any) -> Any:
            copy = linker.link(function := function_of(member))
            return copy if member is function else type(member)(copy)

        def in_python(role: str, kind: type[View]) -> type[View]:
            own = {name: linked(m) for name, m in self.members[role].items() if _is_ours(m)}
            return type(kind.__name__, (kind,), own)

        return {role: in_python(role, kind) for role, kind in self.classes.items()}

    @cached_property
    def linker(self) -> Linker:
        return Linker(self.target.jit, {**self._bindings, **self._rewrites()}, self.real)

    def linked(self, role: str, method: FunctionType) -> Any:
        if (role, method) not in self._linked:
            folded = _with_constants_folded(method, self.members[role])
            self._linked[role, method] = self.linker.entry(folded)
        return self._linked[role, method]


def _is_ours(member: Any) -> bool:
    """A back end's own methods are left out, because CUDA's simulator patches their module."""
    if (function := function_of(member)) is None:
        return False
    return not (origin.origin_of(function) or function.__module__.startswith(KERNELS))


def _with_constants_folded(method: FunctionType, members: Mapping[str, Any]) -> FunctionType:
    """Write the class's constants into one of the engine's methods, as in `if self.two_way`.

    Python then drops the branches that the class never takes, and Numba need not compile them.
    """
    names = method.__code__.co_names
    constants = {name: members[name] for name in names if type(members.get(name)) in (bool, int)}
    if not (constants and origin.is_engines_agent(method) and origin.definition_of(method)):
        return method

    class Folder(ast.NodeTransformer):
        def visit_Attribute(self, node: ast.Attribute) -> Any:
            if getattr(node.value, "id", None) == "self" and node.attr in constants:
                return ast.copy_location(ast.Constant(constants[node.attr]), node)
            return self.generic_visit(node)

    return origin.rewritten(method, Folder())


def function_of(member: Any) -> FunctionType | None:
    """The function of a method, a property or a static method."""
    function = getattr(member, "fget", getattr(member, "__func__", member))
    return function if isinstance(function, FunctionType) else None


def _two_axes(shape: Any, strides: Any, member: ArrayMember) -> tuple[Any, Any]:
    if len(shape) == 2:
        return shape, strides
    return ((shape[0], 1), (strides[0], 0)) if member.by else ((1, shape[0]), (0, strides[0]))


def _outline(item: tuple[str, type[View]]) -> Any:
    """All that decides how a class compiles, apart from the text of its methods."""

    def shown(member: Any) -> Any:
        if isinstance(member, Member):
            return [type(member).__name__, *map(shown, vars(member).values())]
        if function := function_of(member):
            return f"{function.__module__}.{function.__qualname__}"
        return repr(member) if isinstance(member, bool | int | float | str) else ""

    role, kind = item
    return [role, {name: shown(member) for name, member in members(kind).items()}]
