"""What a rule is: an edge agent, its parameters, and the memory that it needs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum

from pdrsim.agents import ports
from pdrsim.compiler.linker import Function


class Memory(Enum):
    NONE = "none"
    EARLIER_FLOW = "earlier flow"  # The agent writes its new flow there, and the arrays swap.
    VELOCITY = "velocity"


@dataclass(frozen=True)
class Parameter:
    default: float | None  # None: worked out from the problem, by the rule's `complete`.
    least: float = 0.0
    most: float = math.inf
    exclusive: tuple[float, ...] = ()  # Ends of the range that are not allowed.
    whole: bool = False


@dataclass(frozen=True)
class Rule:
    name: str
    version: int  # Stored with a run. Any change to the arithmetic needs a new one.
    edge_round: Function
    memory: Memory = Memory.NONE
    parameters: Mapping[str, Parameter] = field(default_factory=dict)  # In the agent's order.
    complete: Callable[[dict[str, float], float], dict[str, float]] = lambda values, safe: values
    momentum: Function = ports.momentum

    def values(self, given: Mapping[str, float], safe_rate: float) -> dict[str, float]:
        """All parameters. `safe_rate` is a gradient rate that no edge would refuse."""
        known = {name: item.default for name, item in self.parameters.items()}
        defaults = {name: value for name, value in known.items() if value is not None}
        values = self.complete({**defaults, **given}, safe_rate)
        return {name: values[name] for name in self.parameters}
