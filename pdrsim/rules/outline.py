"""What the engine needs to know of any rule, as plain data that it can read without running it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from pdrsim.agents.agent import Link, Vertex
from pdrsim.agents.declaration import WHOLE_ROW, Parameter, Piece, declared, own_bases
from pdrsim.compiler.linker import names_used
from pdrsim.compiler.program import function_of
from pdrsim.rules.rule import SIDES, Conditions, Rule

ALWAYS_AT_HAND = ("height", "imbalance")  # An edge may read these of any vertex.
EVERY_NAME = "*"  # Code that may name anything, as under a debugger, mentions this.


def outline_of(agent: type, mentions: Iterable[str]) -> dict[str, Any]:
    """One side of a rule. `mentions` are the names in its code, which say what it needs."""
    found = {"class": agent.__name__, "is_link": issubclass(agent, Link)}
    return found | declared(agent) | {"mentions": sorted(mentions)}


class Outline(ABC):
    """`sides` has what `outline_of` gives for the vertices and for the edges."""

    sides: dict[str, dict[str, Any]]
    share: str
    steps_at_events: bool

    @abstractmethod
    def agent_class(self, side: str, plain: bool) -> type:
        """A `plain` class is for Python to run. This runs a user's code."""

    @abstractmethod
    def with_defaults(self, values: dict[str, Any], conditions: Conditions) -> dict[str, Any]:
        """Add the parameters that have no fixed default. This runs a user's code."""

    @cached_property
    def plans(self) -> dict[str, Any]:
        """The engine keeps here, by side, how each step's loops are shared among lanes."""
        return {}

    @property
    def two_way(self) -> bool:
        return self.sides["edge"]["is_link"]

    def mentions(self, side: str, name: str) -> bool:
        return not {name, EVERY_NAME}.isdisjoint(self.sides[side]["mentions"])

    def parameters(self, side: str) -> dict[str, Any]:
        """The values of the parameters, apart from those that `with_defaults` has to give."""
        return {n: v for n, v in self.sides[side]["parameters"].items() if v is not None}

    @cached_property
    def declared_parameters(self) -> dict[str, tuple[str, Parameter]]:
        """The kind and the range of each parameter, by its name in a scenario."""
        return {
            name: (side["kinds"][name], Parameter(default, *side["limits"][name]))
            for side in self.sides.values()
            for name, default in side["parameters"].items()
            if name in side["kinds"]
        }

    @cached_property
    def pieces(self) -> list[Piece]:
        """A vertex tells all of its state that the edges' code names."""
        found = [
            Piece(side, name, kind, *own["starts"][name])
            for side, own in self.sides.items()
            for name, kind in own["state"].items()
        ]
        found = [
            p._replace(told=p.side == "vertex" and self.mentions("edge", p.name)) for p in found
        ]
        at_hand = (name for name in ALWAYS_AT_HAND if self.mentions("edge", name))
        found += [Piece("vertex", name, WHOLE_ROW, told=True, shown=False) for name in at_hand]
        return sorted(found, key=lambda piece: SIDES.index(piece.side))


class BuiltInOutline(Outline):
    def __init__(self, rule: Rule) -> None:
        self._rule, self.share, self.steps_at_events = rule, rule.share, rule.steps_at_events

    @cached_property
    def sides(self) -> dict[str, dict[str, Any]]:  # type: ignore[override]
        classes = {side: self.agent_class(side, False) for side in SIDES}
        return {side: outline_of(agent, _names_in(agent)) for side, agent in classes.items()}

    def agent_class(self, side: str, plain: bool) -> type:
        return getattr(self._rule, side) or Vertex

    def with_defaults(self, values: dict[str, Any], conditions: Conditions) -> dict[str, Any]:
        return self._rule.defaults(values, conditions) if self._rule.defaults else values


def _names_in(agent: type) -> set[str]:
    methods = (function_of(member) for base in own_bases(agent) for member in vars(base).values())
    return {name for method in methods if method for name in names_used(method.__code__)}
