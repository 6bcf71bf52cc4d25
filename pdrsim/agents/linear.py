"""An edge's view of its two ends when the height is linear: everything has a closed form."""

from pdrsim.agents.edge import ahead, lower_to_capacity, water_level
from pdrsim.agents.ports import lanes, total
from pdrsim.agents.state import Constants, Graph, State
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real, real

SCRATCH_ROWS = 1


def exact_step(
    edge: int, momentum: Real, graph: Graph, state: State, constants: Constants, scratch: Array
) -> tuple[Real, Real]:
    """Solve the edge's subproblem (Algorithm 2), starting `momentum` ahead of the flow.

    Returns a level and the pipe pressure. The new flow is max(0, scratch[0] − level).
    """
    first, step = lanes()
    tail, head, capacity = graph.tail[edge], graph.head[edge], graph.capacity[edge]
    proposal, stiffness = scratch[0], real(2) * constants.height_gain
    reach = real(1) / stiffness
    wanted = real(0)
    for commodity in range(first, len(proposal), step):
        flow = ahead(state.flow[edge, commodity], state.memory[edge, commodity], momentum)
        drop = ahead(
            state.height[tail, commodity] - state.height[head, commodity],
            state.earlier[tail, commodity] - state.earlier[head, commodity],
            momentum,
        )
        value = flow + reach * drop
        proposal[commodity] = value
        wanted += value if value > 0 else real(0)
    if not total(wanted) > capacity * constants.brim:
        return real(0), real(0)

    level = water_level(proposal, capacity, state.price[edge] * reach, constants)
    if constants.hard:
        lower_to_capacity(proposal, level, capacity, constants)
        return real(0), level * stiffness
    return level, real(0)


def mean_drop(
    edge: int, commodity: int, change: Real, graph: Graph, state: State, constants: Constants
) -> Real:
    """The mean drop in height while every edge of both ends makes the same change."""
    drop = state.height[graph.tail[edge], commodity] - state.height[graph.head[edge], commodity]
    return drop - constants.height_gain * change
