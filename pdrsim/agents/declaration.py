"""What a class of agents declares by its annotations, and the members that stand for that.

An annotation with no value, or with `state(...)`, is state. One with another value is a parameter.
"""

import inspect
import math
from collections.abc import Iterable
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from pdrsim.agents.agent import INDEX, ROW, WORKER, Link, Port, Vertex
from pdrsim.compiler import views
from pdrsim.compiler.views import BOOL, DIGITS, INT, REAL, Member, View
from pdrsim.support import arrays

Row: TypeAlias = Annotated[arrays.Array, "Row"]  # One number for each commodity.
Array: TypeAlias = Annotated[arrays.Array, "Array"]  # A few numbers, as many as `state` says.
Scratch: TypeAlias = Annotated[arrays.Array, "Scratch"]  # A row that lasts for one step alone.

ROW_KIND, ARRAY, SCRATCH = "Row", "Array", "Scratch"
KINDS = {"float": REAL, "int": INT, "bool": BOOL}  # The kinds of single numbers, by annotation.
READERS: dict[str, Any] = {"float": float, "int": int, "bool": bool}
OWN_SCRATCH = "scratch.own "  # The keys of a rule's rows to work in begin so.


class Parameter(NamedTuple):
    """A parameter, with the range that a scenario may set it in."""

    default: Any = None  # A default of None is left to the rule's `defaults` function.
    least: float = -math.inf
    most: float = math.inf
    exclusive: tuple[float, ...] = ()  # These ends of the range are not allowed.
    name: str = ""  # A scenario calls it so. By default that is its name in the class.


class StateDeclaration(NamedTuple):
    """What `state` was given."""

    first: Any = 0
    length: int | None = None
    lasts: bool = False
    distortable: bool = True


def parameter(
    default: Any = None,
    *,
    least: float = -math.inf,
    above: float | None = None,
    most: float = math.inf,
    below: float | None = None,
    name: str = "",
) -> Any:
    """Declare a parameter that has a range, another name in scenarios, or no fixed default."""
    exclusive = tuple(end for end in (above, below) if end is not None)
    least, most = least if above is None else above, most if below is None else below
    return Parameter(default, least, most, exclusive, name)


def state(
    first: Any = 0, length: int | None = None, *, lasts: bool = False, distortable: bool = True
) -> Any:
    """Declare state that starts at `first`, which may be a `parameter`.

    A pdrsim.Array has a `length`. State that `lasts` is kept through a restart. Unless it is
    `distortable`, a faulty vertex tells it truly.
    """
    return StateDeclaration(first, length, lasts, distortable)


class StatePiece(NamedTuple):
    """One piece of named state, as the engine and a trajectory see it."""

    side: str  # The side is "vertex" or "edge".
    name: str
    kind: str
    first: Any = 0  # A string is the name of the parameter that gives it.
    length: int | None = None  # Only an Array has one.
    lasts: bool = False  # A restart leaves it as it is.
    distortable: bool = True
    told: bool = False  # The piece is part of a vertex's message.
    derived: bool = False  # The flow decides it, so a trajectory need not store it.
    end: int | None = None  # A port's state is listed twice among the edges', for TAIL and HEAD.
    shown: bool = True  # Hidden state is the engine's, such as the height that an edge is told.

    @property
    def key(self) -> str:
        return f"{self.side}/{self.name}"

    @property
    def is_row(self) -> bool:
        return self.kind == ROW_KIND

    @property
    def is_port(self) -> bool:
        return self.end is not None

    @property
    def is_distortable(self) -> bool:
        """Counts and flags are never distorted."""
        return self.distortable and self.kind not in ("int", "bool")

    def shape(self, commodities: int) -> tuple[int, ...]:
        """The shape of one agent's value."""
        if self.is_row:
            return (commodities,)
        return (self.length,) if self.length else ()

    def columns(self, width: int) -> int:
        """The columns that it takes in an array whose rows of commodities have this width."""
        return DIGITS if self.kind == "int" else math.prod(self.shape(width))


class Annotation(NamedTuple):
    kind: str  # The kind is a key of KINDS, ROW_KIND, ARRAY or SCRATCH, or else what was written.
    owner: type
    value: StateDeclaration | Parameter

    @property
    def parameter(self) -> Parameter | None:
        """The parameter that is declared, which may be the first value of state."""
        value = self.value.first if isinstance(self.value, StateDeclaration) else self.value
        return value if isinstance(value, Parameter) else None


def own_bases(agent: type) -> list[type]:
    """The class and those of its bases that are not ours, from the last base to the class."""
    ours = Port, *Vertex.__mro__, *Link.__mro__
    return [base for base in agent.__mro__[::-1] if base not in ours]


def annotations(agent: type) -> dict[str, Annotation]:
    """Collect the annotations of the class and its bases, in the order of their declaration."""
    found: dict[str, Annotation] = {}
    for owner in own_bases(agent):
        written = inspect.get_annotations(owner)
        written = {name: kind for name, kind in written.items() if "ClassVar" not in str(kind)}
        for name, kind in written.items():
            value = vars(owner).get(name, StateDeclaration())
            if not isinstance(value, StateDeclaration | Parameter):
                value = Parameter(value)
            found[name] = Annotation(_kind(kind), owner, value)
        for name in vars(owner).keys() & found.keys() - written.keys():
            value = _with_value(found[name].value, vars(owner)[name])
            found[name] = Annotation(found[name].kind, owner, value)
    return found


def _with_value(declared: StateDeclaration | Parameter, value: Any) -> StateDeclaration | Parameter:
    """A subclass may give state another first value, or a parameter another default."""
    if isinstance(value, StateDeclaration | Parameter):
        return value
    if isinstance(declared, StateDeclaration):
        if isinstance(declared.first, Parameter):
            value = declared.first._replace(default=value)
        return declared._replace(first=value)
    return declared._replace(default=value)


def _kind(written: Any) -> str:
    """Name an annotation's kind. Under `from __future__ import annotations` it is a string."""
    if isinstance(written, str):
        return written.rpartition(".")[2]
    return getattr(written, "__metadata__", [getattr(written, "__name__", str(written))])[0]


def declared(agent: type) -> dict[str, Any]:
    """The class's state and parameters as plain data, which a trajectory can hold."""
    tables = "state", "starts", "parameters", "kinds", "limits", "attributes"
    found: dict[str, Any] = {"scratch": [], **{table: {} for table in tables}}
    for attribute, item in annotations(agent).items():
        if own := item.parameter:
            name, kind = own.name or attribute, item.kind if item.kind in KINDS else "float"
            found["parameters"][name] = None if own.default is None else READERS[kind](own.default)
            found["kinds"][name] = kind
            found["limits"][name] = [own.least, own.most, list(own.exclusive)]
        if isinstance(item.value, Parameter):
            found["attributes"][attribute] = name
        elif item.kind == SCRATCH:
            found["scratch"].append(attribute)
        else:
            start = item.value._replace(first=name) if own else item.value
            found["state"][attribute] = item.kind
            found["starts"][attribute] = [np.asarray(value).item() for value in start]
    return found


def state_member(piece: StatePiece, writable: bool) -> Member:
    """What a vertex tells, through a port too, lives in its message."""
    by = ROW if piece.told or piece.is_port else INDEX
    if piece.kind in (ROW_KIND, ARRAY):
        row = views.Commodities if piece.is_row else views.NumberRow
        return row(by, key=piece.key, writable=writable)
    single = views.Whole if piece.kind == "int" else views.Number
    return single(by, KINDS[piece.kind], piece.key, stored=REAL, writable=writable)


def scratch_members(names: Iterable[str]) -> dict[str, Member]:
    return {name: views.Scratch(WORKER, key=OWN_SCRATCH + name, writable=True) for name in names}


def extended(base: type[View], *mixins: type, **members: Any) -> Any:
    """A subclass with members that only a run can know, such as those for a rule's state."""
    return type(base.__name__, (*mixins, base), {"__module__": base.__module__, **members})
