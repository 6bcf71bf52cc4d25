"""A set of view classes that are compiled together, and that share one header."""

import hashlib
import json
from collections.abc import Callable, Mapping
from functools import cached_property
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from pdrsim.compiler import routines
from pdrsim.compiler.interpreter import plain_linker
from pdrsim.compiler.linker import Function, Linker
from pdrsim.compiler.literals import (
    is_agents_code,
    is_engines_agent,
    narrowing,
    with_constants_folded,
)
from pdrsim.compiler.origin import PRECISION, origin_of
from pdrsim.compiler.views import PLACES, REAL, Field, Header, Member, Setting, View, members
from pdrsim.support.precision import real

ADDRESS, ROW_STRIDE, COLUMN_STRIDE, COLUMNS = range(4)  # The words of a field, in a header.
PROGRAMS: dict[str, "Program"] = {}  # A Numba type names its program, so that it can be pickled.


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
    jit: Callable[[Function], Any]  # This makes a function that compiled code can call.
    compiled: Callable[[Function, tuple[Any, ...]], Any]  # This compiles one for these types.
    contiguous: bool = True  # The numbers of a row are next to each other in memory.


def _on_cpu(name: str, liberties: Callable[[Function], tuple[str, ...]]) -> Target:
    return Target(
        name,
        lambda function: routines.routine(function, liberties(function)),
        lambda function, kinds: routines.compiled(function, kinds, liberties(function)),
    )


def _usual_liberties(function: Function) -> tuple[str, ...]:
    """The engine may reorder sums, which lets them vectorise. A rule's arithmetic is as written,
    except that float32 need not round a product before it is added."""
    if is_engines_agent(function) or function.__module__ == f"{KERNELS}.trees":
        return "reassoc", "nsz", "contract"
    is_single = function.__globals__.get(PRECISION) == "float32"
    return ("contract",) if is_single and is_agents_code(function) else ()


CPU = _on_cpu("cpu", _usual_liberties)
CPU_AS_WRITTEN = _on_cpu("cpu as written", lambda function: ())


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
        self.entries: dict[str, Field | Setting] = {}
        self.words = 0
        for member in (item for own in self.members.values() for item in own.values()):
            if isinstance(member, Field | Setting) and member.key not in self.offsets:
                self.offsets[member.key], self.entries[member.key] = self.words, member
                self.words += 1 if isinstance(member, Setting) else COLUMNS + 1
            if isinstance(member, Field):  # The header gives a flat array's strides by its `by`.
                assert bool(member.by) == bool(self.entries[member.key].by), member.key  # type: ignore[union-attr]
        outline = [precision, target.name, code, *map(_outline, classes.items())]
        self.name = hashlib.sha256(json.dumps(outline).encode()).hexdigest()[:16]

    def register(self) -> "Program":
        """Let compiled code find it. If an equal one is known already, that one serves."""
        return PROGRAMS.setdefault(self.name, self)

    def dtype(self, kind: str) -> str:
        return self.precision if kind == REAL else kind

    def header(self, values: Mapping[str, Any], address_of: Callable[[Any], int]) -> Any:
        """The header as compiled code reads it. A field whose value is None must go unused."""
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
                words[at : at + COLUMNS + 1] = start, *strides, width or columns - first
        return words

    def python_view(self, role: str, values: Mapping[str, Any], as_numpy: Any = np.asarray) -> Any:
        """An object with no places yet, whose methods run as plain Python."""
        found = {}
        for key, entry in self.entries.items():
            found[key] = value = values[key]
            if isinstance(entry, Field) and value is not None:
                part = value if isinstance(value, Part) else Part(value)
                array = as_numpy(part.array)
                shape, _ = _two_axes(array.shape, array.strides, entry)
                found[key] = array.reshape(shape)[:, part.columns]
        header = Header(found, self._python_classes, self.real)
        return header.classes[role](header, (0,) * PLACES)

    @cached_property
    def _python_classes(self) -> dict[str, type[View]]:
        """The classes with methods that round as the compiled ones do."""
        linker = plain_linker({**self._bindings, **self._rewrites()}, self.real)

        def linked(item: Any) -> Any:
            if isinstance(item, property):
                return property(linker.link(item.fget))
            if isinstance(item, staticmethod):
                return staticmethod(linker.link(item.__func__))
            return linker.link(item)

        def copy(role: str, kind: type[View]) -> type[View]:
            own = {
                name: linked(item) for name, item in self.members[role].items() if _is_ours(item)
            }
            return type(kind.__name__, (kind,), own)

        return {role: copy(role, kind) for role, kind in self.classes.items()}

    @cached_property
    def linker(self) -> Linker:
        bindings = {**self._bindings, **self._rewrites()}
        return Linker(self.target.jit, bindings, narrowing(self.real, plain=False))

    def linked(self, role: str, method: Function) -> Any:
        if (role, method) not in self._linked:
            folded = with_constants_folded(method, self.members[role])
            self._linked[role, method] = self.linker.entry(folded)
        return self._linked[role, method]


KERNELS = "pdrsim.engine.kernels"


def _is_ours(member: Any) -> bool:
    """A back end's own methods are left out, because CUDA's simulator patches their module."""
    function = function_of(member)
    return bool(
        function and not origin_of(function) and not function.__module__.startswith(KERNELS)
    )


def function_of(member: Any) -> FunctionType | None:
    """The function of a method, a property or a static method."""
    function = getattr(member, "fget", getattr(member, "__func__", member))
    return function if isinstance(function, FunctionType) else None


def _two_axes(shape: Any, strides: Any, field: Field) -> tuple[Any, Any]:
    if len(shape) == 2:
        return shape, strides
    return ((shape[0], 1), (strides[0], 0)) if field.by else ((1, shape[0]), (0, strides[0]))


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
