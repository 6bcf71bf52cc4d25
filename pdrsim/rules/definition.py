"""How a rule declares itself. The engine and the recorder work from this alone."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

from pdrsim.agents.messages import Messages
from pdrsim.agents.vertex import tell_state
from pdrsim.compiler.linker import Function
from pdrsim.model.model import Model
from pdrsim.model.separate import Separate
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array

Values = dict[str, float]
FIT = "fit"  # The name of the halves that every rule has, which lower z.


class Parameter(NamedTuple):
    default: float | None  # None: worked out by the rule's `complete`.
    least: float = 0.0
    most: float = math.inf
    exclusive: tuple[float, ...] = ()  # Ends of the range that are not allowed.
    whole: bool = False


class Conditions(NamedTuple):
    """What a rule may derive its parameters from."""

    commodities: int
    model: Model
    messages: Messages
    halves: str
    to_verdict: bool  # The run stops there, so z need not be exact on the way.


class Survey(NamedTuple):
    """The whole network, as a rule sees it when it tunes its global signals."""

    problem: Problem
    expansion: Expansion
    load: Array
    price: Array
    edge_scalar: Array
    # Each agent's sum of squares in one array of its state, with a weight for each commodity.
    squares: Callable[[str, Array | float], Array]
    vertex_reports: Callable[[], Array]


class Tuning(NamedTuple):
    """Global signals that change now and then, by their names in agents/state.py."""

    applies: Callable[[Model], bool]
    first: Callable[[Problem, Model], Values]
    due: Callable[[int], int]  # The next round that tunes after this one, since the last event.
    adapt: Callable[[Values, Survey], Values]


class Explanation(NamedTuple):
    """How a rule acts, for those who inspect a run."""

    move: str  # What an edge does, in a sentence.
    # What a vertex tells. None stands for its height, or the imbalance that gives the height.
    message: str | None = None
    # The flow that a unit of drop in the message moves, where that is all that pushes. It is given
    # the parameters, the global signals, the commodities' "sizes", and "gains": their sum at both
    # ends, if they are linear.
    reach: Callable[[dict[str, Any]], float | Array | None] = lambda values: None
    channel: Callable[[int], int] = lambda streak: 0  # The one heard, so long after a restart.


class EdgeMemory(Enum):
    """What an edge remembers for each commodity. An event sets it to 0."""

    NONE = "none"
    OWN = "own"  # Whatever the rule likes.
    # The flow of the round before. The edge writes its new flow there, and the two arrays swap.
    ALTERNATING = "alternating"


class Memory(NamedTuple):
    """What the agents hold for each commodity."""

    pairs: bool = False  # One agent holds a signed flow for each pair of opposite edges.
    edge: EdgeMemory = EdgeMemory.NONE
    vertex: bool = False  # A vertex remembers a number of its own.
    channels: int = 1  # The numbers that a vertex tells.
    accumulates: bool = False  # A vertex builds on its last message and its last imbalance.


class Halves(NamedTuple):
    explanation: Explanation
    edge: Function
    vertex: Function = tell_state
    tuning: Tuning | None = None
    restarts: bool = False  # A global signal: restart when the edges' votes add up above 0.
    tabulates: bool = False  # It reads a height from tables, and never calls the function.
    # With few commodities its sums are then added as written, so Python gives the same bits.
    interpretable: Callable[[Model, Messages], bool] = lambda model, messages: False
    memory: Memory | None = None  # If it is not the rule's.
    rescales_delays: bool = True  # Otherwise float32 loses a very steep one.


class Prices(Enum):
    """What an edge's congestion says of the worth of its capacity."""

    SHARP = "sharp"
    BLURRED = "blurred"  # It comes from a small difference of large loads, so rounding blurs it.
    ABSENT = "absent"  # The rule caps the load, so even a full edge has none.


class UserCode(NamedTuple):
    source: dict[str, Any]  # All that a trajectory needs to rebuild the rule.
    vertex: Separate
    edge: Separate


@dataclass(frozen=True, eq=False)
class Definition:
    name: str
    version: int  # Stored with a run. Any change to the arithmetic needs a new one.
    halves: Mapping[str, Halves]  # By the name under which a goal asks for them.
    # In the agents' order. Each edge's own number, State.edge_scalar, starts at one called rate.
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    complete: Callable[[Values, Conditions], Values] = lambda values, conditions: values
    diverges: Callable[[Values, Messages], bool] = lambda values, messages: False
    memory: Memory = field(default_factory=Memory)
    prices: Prices = Prices.BLURRED
    user_code: UserCode | None = None

    def values(self, given: Mapping[str, float], conditions: Conditions) -> Values:
        """All parameters."""
        known = {name: item.default for name, item in self.parameters.items()}
        defaults = {name: value for name, value in known.items() if value is not None}
        values = self.complete({**defaults, **given}, conditions)
        return {name: values[name] for name in self.parameters}
