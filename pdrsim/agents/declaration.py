"""What a class of agents declares by its annotations, and the members that stand for that.

An annotation with no value is state. One with a value is a parameter.
"""

import inspect
import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from pdrsim.agents.agent import INDEX, ROW, Agent, Row
from pdrsim.compiler.views import BOOL, INT, REAL, Commodities, Member, Number, Setting, View

WHOLE_ROW = "Row"
KINDS = {"float": REAL, "int": INT, "bool": BOOL}  # The kinds of single numbers, by annotation.


class Parameter(NamedTuple):
    """A parameter of a built-in rule, with the range that a scenario may set it in."""

    default: float | None  # With None, the rule's `complete` works it out.
    least: float = 0.0
    most: float = math.inf
    exclusive: tuple[float, ...] = ()  # These ends of the range are not allowed.
    whole: bool = False


def parameter(default: float | None = None, **limits: Any) -> Any:
    return Parameter(default, **limits)


class Piece(NamedTuple):
    """One piece of named state, as the engine and a trajectory see it."""

    side: str  # It is "vertex" or "edge".
    name: str
    kind: str
    told: bool = False  # It is part of a vertex's message.
    lasts: bool = False  # A restart leaves it as it is.
    derived: bool = False  # The flow decides it, so a trajectory need not store it.
    shown: bool = True  # Hidden state only carries a height or an imbalance to a user's edge.

    @property
    def key(self) -> str:
        return f"{self.side}/{self.name}"

    @property
    def is_row(self) -> bool:
        return self.kind == WHOLE_ROW


class Annotation(NamedTuple):
    kind: str  # It is WHOLE_ROW, a key of KINDS, or else the text of what was written.
    owner: type
    has_value: bool


def annotations(agent: type) -> dict[str, Annotation]:
    """Collect the annotations of the class and its bases, in the order of their declaration."""
    found = {}
    for owner in (base for base in agent.__mro__[::-1] if base not in Agent.__mro__):
        for name, written in inspect.get_annotations(owner).items():
            if "ClassVar" not in str(written):
                value = vars(owner).get(name, Member())
                found[name] = Annotation(_kind(written), owner, not isinstance(value, Member))
    return found


def _kind(written: Any) -> str:
    """Name an annotation's kind. Under `from __future__ import annotations` it is a string."""
    if isinstance(written, str):
        return written.rpartition(".")[2]
    return WHOLE_ROW if written is Row else getattr(written, "__name__", str(written))


def state_of(agent: type) -> dict[str, str]:
    """The kind of each piece of state, by its name."""
    return {name: item.kind for name, item in annotations(agent).items() if not item.has_value}


def parameters_of(*agents: type) -> dict[str, Any]:
    return {
        name: getattr(agent, name)
        for agent in agents
        for name, item in annotations(agent).items()
        if item.has_value
    }


def state_members(
    side: str, state: Mapping[str, str], told: Collection[str] = (), writable: bool = True
) -> dict[str, Member]:
    """Make a member for each piece of state. Those in `told` live in the vertex's message."""

    def member(name: str, kind: str) -> Member:
        key, by = f"{side}/{name}", ROW if name in told else INDEX
        if kind == WHOLE_ROW:
            return Commodities(by, key=key, writable=writable)
        return Number(by, KINDS[kind], key, stored=REAL, writable=writable)

    return {name: member(name, kind) for name, kind in state.items()}


def built_in_members(side: str, agent: type, told: Collection[str] = ()) -> dict[str, Member]:
    """A built-in rule's parameters are the same for all agents."""
    kinds = annotations(agent)
    shared = {n: Setting(KINDS[kinds[n].kind], f"rule.{n}") for n in parameters_of(agent)}
    return state_members(side, state_of(agent), told) | shared


def extended(base: type[View], *mixins: type, **members: Any) -> Any:
    return type(base.__name__, (*mixins, base), {"__module__": base.__module__, **members})
