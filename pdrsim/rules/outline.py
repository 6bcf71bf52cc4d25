"""What the engine needs to know of any rule, as plain data that it can read without running it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from pdrsim.agents.agent import Link, Vertex
from pdrsim.agents.declaration import ROW_KIND, Parameter, Piece, declared, own_bases
from pdrsim.agents.messages import HEAD, TAIL
from pdrsim.agents.vertex import SUPPLY_CHANGE
from pdrsim.compiler.linker import names_used
from pdrsim.compiler.program import function_of
from pdrsim.rules.rule import SIDES, Conditions, Rule

ALWAYS_AT_HAND = ("height", "imbalance")  # An edge may read these of any vertex.
PORT_PREFIXES = {TAIL: "tail_", HEAD: "head_"}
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
    port: dict[str, Any] | None = None  # What its class of ports declares.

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

    @property
    def sets_supply(self) -> bool:
        return self.sides["vertex"].get("sets_supply", False)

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
        found = [piece for side, own in self.sides.items() for piece in _pieces_of(side, own)]
        found = [
            p._replace(told=p.side == "vertex" and self.mentions("edge", p.name)) for p in found
        ]
        at_hand = (name for name in ALWAYS_AT_HAND if self.mentions("edge", name))
        found += [Piece("vertex", name, ROW_KIND, told=True, shown=False) for name in at_hand]
        if self.sets_supply:
            found += [
                Piece("vertex", "supply", ROW_KIND),
                Piece("vertex", SUPPLY_CHANGE, ROW_KIND, shown=False),
            ]
        for end, prefix in PORT_PREFIXES.items() if self.port else ():
            found += [piece._replace(end=end) for piece in _pieces_of("edge", self.port, prefix)]
        return sorted(found, key=lambda piece: SIDES.index(piece.side))


def _pieces_of(side: str, declared: Any, prefix: str = "") -> list[Piece]:
    starts = declared["starts"]
    return [Piece(side, prefix + n, kind, *starts[n]) for n, kind in declared["state"].items()]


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
