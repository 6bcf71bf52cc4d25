"""A rule under every goal, with its global signals. The engine and the recorder work from this."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

from pdrsim.agents.declaration import Parameter
from pdrsim.agents.messages import Messages
from pdrsim.agents.model.delays import rescaled
from pdrsim.agents.model.model import Curve, Model
from pdrsim.agents.sharing import Sharing
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.problem import Problem
from pdrsim.rules.outline import Outline
from pdrsim.rules.users.code import UsersCode
from pdrsim.support.arrays import Array

Values = dict[str, float]
# A pursuit is what a goal asks of the agents. Every rule has this one, which is to lower z.
FIT = "fit"
# After an event, either the agents that it touches take it in, or all begin again from their flow.
ON_EVENT = LOCAL, RESTART = "local", "restart"


class Survey(NamedTuple):
    """The whole network, as a rule sees it when it tunes its global signals."""

    problem: Problem
    expansion: Expansion
    load: Array
    price: Array
    # This reads a report, or a piece of state that is one number for each agent.
    numbers: Callable[[str], Array]
    # This gives each agent's sum of squares in one of its rows, with a weight for each commodity.

    squares: Callable[[str, Array | float], Array]


class Tuning(NamedTuple):
    """Global signals that change now and then, by their names in agents/clock.py."""

    first: Callable[[Problem, Model], Values]
    # Given a round, this returns the next one that tunes. Both count from the last event.
    due: Callable[[int], int]
    adapt: Callable[[Values, Survey], Values]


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


class Setup(NamedTuple):
    """A rule for one pursuit, and what the engine does for it beyond running its steps."""

    outline: Outline
    explanation: Explanation
    any_height: "Setup | None" = None  # These are used if the height is not linear.

    # Global signals.
    tuning: Tuning | None = None
    restarts: bool = False  # The momentum restarts when the edges' votes exceed 0.
    tabulates: bool = False  # The vertices read their height from tables.
    sharing: type[Sharing] = Sharing
    sizes: Callable[[Problem], Array | float] = lambda problem: problem.demands.commodity_sizes
    # This function turns the terms of the delays into those that the agents use.
    delay_terms: Callable[[Array, Curve], Array] = rescaled
    # A commodity that shrinks has its flow scaled down, as its smaller steps would be slow to.
    shrinks_flow: bool = False

    # These save memory or time, and change no flow.
    alternating: str = ""  # The edges' state of this name trades places with the flow each round.
    keeps_imbalance: str = ""  # The vertices save the imbalance in the state of this name.
    follows_from_flow: bool = False  # The flow decides the vertices' state, so it is not stored.
    interpretable: bool = False  # A small run may be interpreted until its kernels are compiled.


class Prices(Enum):
    """What an edge's congestion says of the worth of its capacity."""

    SHARP = "sharp"
    # The price comes from a small difference of large loads, so rounding blurs it.
    BLURRED = "blurred"
    ABSENT = "absent"  # The rule caps the load, so even a full edge has no congestion.


@dataclass(frozen=True, eq=False)
class Definition:
    name: str
    version: int  # The version is stored with a run. Any change to the algorithm needs a new one.
    agents: Mapping[str, Setup]  # The key is the pursuit that a goal asks for.
    diverges: Callable[[Values, Messages], bool] = lambda values, messages: False
    user_code: UsersCode | None = None
    only_to_fit: tuple[str, ...] = ()  # The agents of other pursuits ignore these parameters.

    @property
    def parameters(self) -> dict[str, tuple[str, Parameter]]:
        """The kind and the range of each parameter."""
        return self.agents[FIT].outline.declared_parameters

    @property
    def prices(self) -> Prices:
        outline = self.agents[FIT].outline
        if outline.share == "capacity":
            return Prices.ABSENT
        return Prices.SHARP if outline.two_way and outline.share == "congestion" else Prices.BLURRED
