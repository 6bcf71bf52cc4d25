"""The functions that agents call but do not own. The linker binds them for each kernel.

The bodies here are the defaults: a single lane of a CPU, and a linear height.
"""

from pdrsim.agents.state import Constants, Graph, State
from pdrsim.model.calling import (
    Own,
    linear_height,
    linear_mean_height,
    mean_by_address,
    value_by_address,
)
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real, real

# From the back end.


def lanes() -> tuple[int, int]:
    """The first commodity of this lane's share, and the step to its next."""
    return 0, 1


def total(value: Real) -> Real:
    """The sum across the lanes. All lanes must call it together."""
    return value


def largest(value: Real) -> Real:
    """The maximum across the lanes. All lanes must call it together."""
    return value


def barrier() -> None:
    """Wait for the other lanes. After it, each sees what all have written."""


def larger(first: Real, second: Real) -> Real:
    """A running maximum that a compiler may vectorise."""
    return first if first > second else second


# From the rule.


def edge_round(link: int, graph: Graph, state: State, constants: Constants, scratch: Array) -> None:
    """Move the link's flow, and report its load. Each file in rules/ has one of this name."""


def vertex_round(
    vertex: int, graph: Graph, state: State, constants: Constants, scratch: Array
) -> None:
    """Turn the imbalance in scratch into what the vertex tells its edges."""


def directions() -> int:
    """The edges of one link agent."""
    return 1


def channels() -> int:
    """The numbers that a vertex tells for each commodity."""
    return 1


def alternates() -> bool:
    """Whether an edge writes its new flow over that of the round before."""
    return False


# From the model.


def height(imbalance: Real, own: Own) -> Real:
    return linear_height(imbalance, own)


def mean_height(imbalance: Real, own: Own) -> Real:
    """Between 0 and the imbalance. Only a built-in has it."""
    return linear_mean_height(imbalance, own)


def heights(values: Array, own: Own, mean: bool) -> None:
    """Turn a row of imbalances into heights, or into their means."""
    first, step = lanes()
    for commodity in range(first, len(values), step):
        excess = values[commodity]
        values[commodity] = mean_height(excess, own) if mean else height(excess, own)


def height_is_linear() -> bool:
    return True


def other_energy(vertex: int, graph: Graph, constants: Constants, scratch: Array) -> Real:
    """The vertex's term in z, per unit, under a height that is not linear."""
    return real(0)


def congestion_is_linear(own: Own) -> bool:
    return own.callee.linear


def other_congestion(overload: Real, own: Own) -> Real:
    return value_by_address(overload, own)


def other_mean_congestion(overload: Real, own: Own) -> Real:
    return mean_by_address(overload, own)
