"""How a rule declares itself. The engine, the back ends and the recorder work from this alone."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

from pdrsim.agents.messages import Messages
from pdrsim.agents.vertex import tell_standing
from pdrsim.compiler.linker import Function
from pdrsim.model.model import Model


class EdgeMemory(Enum):
    """What an edge remembers for each commodity. An event sets it to 0."""

    NONE = "none"
    OWN = "own"  # Whatever the rule likes.
    # The flow of the round before. The edge writes its new flow there, and the two arrays swap.
    ALTERNATING = "alternating"


@dataclass(frozen=True)
class Parameter:
    default: float | None  # None: worked out by the rule's `complete`.
    least: float = 0.0
    most: float = math.inf
    exclusive: tuple[float, ...] = ()  # Ends of the range that are not allowed.
    whole: bool = False


class Conditions(NamedTuple):
    """What a rule may derive its parameters from."""

    safe_rate: float  # A gradient step that no edge would refuse.
    model: Model
    messages: Messages
    goal: str


class Sizes(NamedTuple):
    """Of the whole network."""

    flow: float  # A Euclidean norm, as is the next.
    messages: float
    cost: float
    rent: float  # Σ load × price.


Values = dict[str, float]


@dataclass(frozen=True, eq=False)
class Definition:
    name: str
    version: int  # Stored with a run. Any change to the arithmetic needs a new one.
    edge_round: Function
    vertex_round: Function = tell_standing
    parameters: Mapping[str, Parameter] = field(default_factory=dict)  # In the agents' order.
    complete: Callable[[Values, Conditions], Values] = lambda values, conditions: values

    pairs: bool = False  # One agent holds a signed flow for each pair of opposite edges.
    edge_memory: EdgeMemory = EdgeMemory.NONE
    edge_scalar: str | None = None  # The parameter that each edge's own number starts from.
    channels: int = 1  # The numbers that a vertex tells for each commodity.
    vertex_memory: bool = False  # A vertex remembers one more.
    keeps_imbalance: bool = False  # The vertex half stores its imbalance, for the next round.
    accumulates: bool = False  # A vertex builds on all that it has told, so that must be stored.
    restarts: bool = False  # The global signal: a restart when the edges' votes add up above 0.

    sharp_prices: bool = False  # Its prices are no difference of loads, which rounding would blur.
    caps_load: bool = False  # Even under soft capacity, so that a full edge has no congestion.
    known_to_diverge: Callable[[Values, Messages], bool] = lambda values, messages: False
    # The halves to use instead for each goal beyond fitting that the rule can pursue.
    goals: Mapping[str, tuple[Function, Function]] = field(default_factory=dict)
    # Under those, a new weight and headroom, from the present weight.
    reweigh: Callable[[float, Sizes], tuple[float, float]] = lambda weight, sizes: (weight, 1)
    for_other_heights: tuple[Function, ...] = ()  # Not compiled when the height is linear.
    interpretable: bool = False  # With few commodities, its sums are added as they are written.
    # For a user's rule: all that a trajectory needs to rebuild it, and the ports that it binds.
    source: dict[str, Any] | None = None
    variant: str = ""
    bindings: Callable[[], dict[Function, Any]] = dict

    def values(self, given: Mapping[str, float], conditions: Conditions) -> Values:
        """All parameters."""
        known = {name: item.default for name, item in self.parameters.items()}
        defaults = {name: value for name, value in known.items() if value is not None}
        values = self.complete({**defaults, **given}, conditions)
        return {name: values[name] for name in self.parameters}
