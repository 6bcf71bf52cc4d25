"""pdrsim.Rule, which is a class of edges and one of vertices, and what the engine makes of it.

catalogue.py gives each rule its name and version, with one such pair of classes for each goal.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from pdrsim.agents.agent import Agent, Edge, Link, Port, Vertex
from pdrsim.agents.declaration import ROW_KIND, StatePiece, declared, own_bases
from pdrsim.agents.messages import HEAD, TAIL
from pdrsim.agents.model.delays import rescaled
from pdrsim.agents.model.model import Curve, Model
from pdrsim.agents.sharing import Sharing
from pdrsim.agents.vertex import SUPPLY_CHANGE
from pdrsim.compiler.linker import names_used
from pdrsim.compiler.program import function_of
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.support.wording import quote, suggest

Values = dict[str, float]
SHARES = ("congestion", "capacity", "none")
BASES: dict[str, Any] = {"vertex": Vertex, "edge": Edge}
SIDES = tuple(BASES)
ALWAYS_AT_HAND = ("height", "imbalance")  # An edge may read these of any vertex.
PORT_PREFIXES = {TAIL: "tail_", HEAD: "head_"}
EVERY_NAME = "*"  # Code that may name anything, as under a debugger, mentions this.


class Conditions(NamedTuple):
    """What a rule may work out its parameters' defaults from."""

    commodities: int
    staleness: float  # The mean age, in rounds, of the message that the worst edge goes by.
    sleep: float  # The mean chance that an edge sleeps through a round.
    largest_gain: float  # The height's or the congestion's gain, or infinity if one is nonlinear.
    to_verdict: bool  # The run stops at a verdict, so z need not be exact on the way.


@dataclass(frozen=True, kw_only=True)
class Rule:
    """`edge` and `vertex` are classes, or else functions that are called once for each commodity.

    `port` is a class of state that a vertex keeps for each of its edges. `share` is congestion,
    capacity or none. Tables and legends call the rule by its `name`.
    `defaults` is given the parameters that have a value and the Conditions, and returns all.
    With `steps_at_events`, a vertex that an event touches takes an extra step at once.
    """

    edge: Callable[..., Any]
    vertex: Callable[..., Any] | None = None
    port: type | None = None
    share: str = "congestion"
    name: str = ""
    defaults: Callable[[dict[str, Any], Conditions], dict[str, Any]] | None = None
    steps_at_events: bool = False

    def __post_init__(self) -> None:
        share, port = self.share, self.port
        if share not in SHARES:
            raise InputError(f"Rule: share is {quote(share)}. {suggest(str(share), SHARES)}")
        if port is not None and not (isinstance(port, type) and issubclass(port, Port)):
            raise InputError(f"Rule: port is {quote(port)}. Give a subclass of pdrsim.Port.")
        if not isinstance(self.name, str):
            raise InputError(f'Rule: name is {quote(self.name)}. Give text, as in name="gossip".')
        if self.defaults is not None and not callable(self.defaults):
            raise InputError(f"Rule: defaults is {quote(self.defaults)}. Give def f(values, run).")
        for side, given in self.sides.items():
            base = BASES[side]
            if isinstance(given, type) and not issubclass(given, base):
                kind = "is not a" if not issubclass(given, Agent) else "is the other side, not a"
                raise InputError(
                    f"Rule: {side} is the class {given.__name__}, which {kind} pdrsim."
                    f"{base.__name__}. Give a class {given.__name__}(pdrsim.{base.__name__})."
                )
            if not callable(given):
                raise InputError(
                    f"Rule: {side} is {quote(given)}. Give a function, def f({side}), or a "
                    f"subclass of pdrsim.{base.__name__}."
                )

    @property
    def sides(self) -> dict[str, Any]:
        """The class or the function of the edges and, if they have one, of the vertices."""
        vertex = {} if self.vertex is None else {"vertex": self.vertex}
        return vertex | {"edge": self.edge}

    @property
    def __name__(self) -> str:
        return self.name or getattr(getattr(self.edge, "func", self.edge), "__name__", "rule")


class NetworkSurvey(NamedTuple):
    """The whole network, as a rule sees it when it tunes its global signals."""

    problem: Problem
    expansion: Expansion
    load: Array
    price: Array
    # `numbers` reads a report, or a piece of state that is one number for each agent.
    numbers: Callable[[str], Array]
    # `squares` gives each agent's sum of squares in a row, with a weight for each commodity.
    squares: Callable[[str, Array | float], Array]


class SignalTuner(NamedTuple):
    """Global signals that change now and then, by their names in agents/signals.py."""

    first: Callable[[Problem, Model], Values]
    # Given a round, `due` returns the next one that tunes. Both count from the last event.
    due: Callable[[int], int]
    adapt: Callable[[Values, NetworkSurvey], Values]


class Explanation(NamedTuple):
    """How a rule acts, for those who inspect a run."""

    move: str  # What an edge does, in a sentence.
    # What a vertex tells. None stands for its height, or the imbalance that gives the height.
    message: str | None = None
    # `reach` gives the flow that a unit of drop in the message moves, where nothing else pushes.
    # Its argument has the parameters, the global signals, the commodities' "sizes", what was heard
    # from the "tail" and the "head", and "gains": their sum at both ends, if they are linear.
    reach: Callable[[dict[str, Any]], float | Array | None] = lambda values: None
    # `heard` names which of a vertex's rows its edges read, given the rounds since a restart.
    heard: Callable[[int], str] | None = None


@dataclass(eq=False, repr=False)
class RuleAgents:
    """A rule's agents under one goal, and what the engine does for them beyond their steps.

    What the classes declare is plain data here, so that the engine reads it without running them.
    """

    rule: Rule
    explanation: Explanation
    any_height: "RuleAgents | None" = None  # These agents act instead if the height is not linear.

    # Global signals.
    tuning: SignalTuner | None = None
    restarts: bool = False  # The momentum restarts when the edges' votes exceed 0.
    tabulates: bool = False  # The vertices read their height from tables.
    sharing: type[Sharing] = Sharing
    # A commodity that shrinks has its flow scaled down, as its smaller steps would be slow to.
    shrinks_flow: bool = False

    # These save memory or time, and change no flow.
    alternating: str = ""  # The edges' state of this name trades places with the flow each round.
    keeps_imbalance: str = ""  # The vertices save the imbalance in the state of this name.
    follows_from_flow: bool = False  # The flow decides the vertices' state, so it is not stored.
    interpretable: bool = False  # A small run may be interpreted until its kernels are compiled.

    def __post_init__(self) -> None:
        self.share, self.steps_at_events = self.rule.share, self.rule.steps_at_events
        self.port: dict[str, Any] | None = None  # What the class of ports declares.

    @cached_property
    def sides(self) -> dict[str, dict[str, Any]]:
        """What `describe_side` gives for the vertices, and for the edges."""
        classes = {side: self.agent_class(side, plain=False) for side in SIDES}
        return {side: describe_side(agent, _names_in(agent)) for side, agent in classes.items()}

    def under(self, height: Curve) -> "RuleAgents":
        """The agents that act under this height."""
        return self.any_height if self.any_height and not height.linear else self

    def agent_class(self, side: str, plain: bool) -> type:
        """A `plain` class is for Python to run."""
        return self.rule.sides.get(side, Vertex)

    def with_defaults(self, values: dict[str, Any], conditions: Conditions) -> dict[str, Any]:
        """Add the parameters that have no fixed default."""
        return self.rule.defaults(values, conditions) if self.rule.defaults else values

    def sizes(self, problem: Problem) -> Array | float:
        return problem.demands.commodity_sizes

    def delay_terms(self, terms: Array, delay: Curve) -> Array:
        """Turn the terms of the delays into those that the agents use."""
        return rescaled(terms, delay)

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
    def pieces(self) -> list[StatePiece]:
        """All named state. A vertex tells as much of its own as the edges' code names."""
        found = [
            piece._replace(told=self.mentions("edge", piece.name))
            for piece in _pieces_of("vertex", self.sides["vertex"])
        ]
        at_hand = (name for name in ALWAYS_AT_HAND if self.mentions("edge", name))
        found += [StatePiece("vertex", name, ROW_KIND, told=True, shown=False) for name in at_hand]
        if self.sets_supply:
            found.append(StatePiece("vertex", "supply", ROW_KIND))
            found.append(StatePiece("vertex", SUPPLY_CHANGE, ROW_KIND, shown=False))
        found += _pieces_of("edge", self.sides["edge"])
        for end, prefix in PORT_PREFIXES.items() if self.port else ():
            found += [piece._replace(end=end) for piece in _pieces_of("edge", self.port, prefix)]
        return found


def describe_side(agent: type, mentions: Iterable[str]) -> dict[str, Any]:
    """One side of a rule. `mentions` are the names in its code, which say what it needs."""
    found = {"class": agent.__name__, "is_link": issubclass(agent, Link)}
    return found | declared(agent) | {"mentions": sorted(mentions)}


def _pieces_of(side: str, declared: Any, prefix: str = "") -> list[StatePiece]:
    starts = declared["starts"]
    return [StatePiece(side, prefix + n, kind, *starts[n]) for n, kind in declared["state"].items()]


def _names_in(agent: type) -> set[str]:
    """The names in a built-in class's methods, apart from those that it has overridden."""
    own = {name: item for base in own_bases(agent) for name, item in vars(base).items()}
    methods = filter(None, map(function_of, own.values()))
    return {name for method in methods for name in names_used(method.__code__)}
