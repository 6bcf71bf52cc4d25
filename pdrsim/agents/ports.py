"""The functions that agents call but do not own. The linker binds them for each kernel.

The bodies here are the defaults: a single lane and the linear model.
"""

from pdrsim.agents.state import Constants, Graph, State
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real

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


def height(imbalance: Real, degree: Real) -> Real:
    return imbalance / degree


def congestion(overload: Real, capacity: Real) -> Real:
    return overload


def height_is_linear() -> bool:
    return True
