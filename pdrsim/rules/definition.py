"""How a rule declares itself. The engine and the recorder work from this alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

from pdrsim.agents.declaration import Parameter
from pdrsim.agents.edge import BuiltInEdge
from pdrsim.agents.messages import Messages
from pdrsim.agents.vertex import BuiltInVertex
from pdrsim.model.model import Model
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.problem import Problem
from pdrsim.rules.users.code import UsersCode
from pdrsim.support.arrays import Array

Values = dict[str, float]
Pair = tuple[type[BuiltInVertex], type[BuiltInEdge]]
# A pursuit is what a goal asks of the agents. Every rule has this one, which is to lower z.
FIT = "fit"
# After an event, either the agents that it touches take it in, or all begin again from their flow.
ON_EVENT = LOCAL, RESTART = "local", "restart"


class Conditions(NamedTuple):
    """What a rule may derive its parameters from."""

    commodities: int
    model: Model
    messages: Messages
    pursuit: str
    to_verdict: bool  # The run stops at a verdict, so z need not be exact on the way.


class Survey(NamedTuple):
    """The whole network, as a rule sees it when it tunes its global signals."""

    problem: Problem
    expansion: Expansion
    load: Array
    price: Array
    # This reads a report, or a piece of state that is one number for each agent.
    numbers: Callable[[str], Array]
    # It gives each agent's sum of squares in one of its rows, with a weight for each commodity.
    squares: Callable[[str, Array | float], Array]


class Tuning(NamedTuple):
    """Global signals that change now and then, by their names in agents/clock.py."""

    first: Callable[[Problem, Model], Values]
    # Given a round, this returns the next one that tunes. Both count from the last event.
    due: Callable[[int], int]
    adapt: Callable[[Values, Survey], Values]
    applies: Callable[[Model], bool] = lambda model: True


class Explanation(NamedTuple):
    """How a rule acts, for those who inspect a run."""

    move: str  # What an edge does, in a sentence.
    # What a vertex tells. None stands for its height, or the imbalance that gives the height.
    message: str | None = None
    # The flow that a unit of drop in the message moves, where that is all that pushes. It is given
    # the parameters, the global signals, the commodities' "sizes", what was heard from the "tail"
    # and the "head", and "gains": their sum at both ends, if they are linear.
    reach: Callable[[dict[str, Any]], float | Array | None] = lambda values: None
    # This names which of a vertex's rows its edges read, given the rounds since a restart.
    heard: Callable[[int], str] | None = None


class Agents(NamedTuple):
    """A class of vertices and a class of edges, for one pursuit."""

    vertex: type[BuiltInVertex]
    edge: type[BuiltInEdge]
    explanation: Explanation
    any_height: Pair | None = None  # These classes are used if the height is not linear.
    tuning: Tuning | None = None
    restarts: bool = False  # A global signal restarts the momentum when the edges' votes exceed 0.
    # With few commodities, sums are compiled in their written order, to match Python's bits.
    interpretable: bool = False
    equal_sizes: bool = False  # Every commodity counts as having the size 1.
    # A commodity that shrinks has its flow scaled down, as its smaller steps would be slow to do
    # so.
    shrinks_flow: bool = False
    rescales_delays: bool = True  # Delays are rescaled so that float32 can hold a very steep one.


class Prices(Enum):
    """What an edge's congestion says of the worth of its capacity."""

    SHARP = "sharp"
    BLURRED = "blurred"  # It comes from a small difference of large loads, so rounding blurs it.
    ABSENT = "absent"  # The rule caps the load, so even a full edge has no congestion.


@dataclass(frozen=True, eq=False)
class Definition:
    name: str
    version: int  # It is stored with a run. Any change to the algorithm needs a new one.
    agents: Mapping[str, Agents]  # The key is the pursuit that a goal asks for.
    # A piece of state that has the name of a parameter starts at that parameter's value.
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    # This adds the parameters that have no fixed default, and the constants of this version.
    complete: Callable[[Values, Conditions], Values] = lambda values, conditions: values
    diverges: Callable[[Values, Messages], bool] = lambda values, messages: False
    prices: Prices = Prices.BLURRED
    user_code: UsersCode | None = None
    only_to_fit: tuple[str, ...] = ()  # The agents of other pursuits ignore these parameters.

    def values(self, given: Mapping[str, float], conditions: Conditions) -> Values:
        known = {name: item.default for name, item in self.parameters.items()}
        defaults = {name: value for name, value in known.items() if value is not None}
        return self.complete({**defaults, **given}, conditions)
