"""An edge's view of its two ends when the height is linear: everything has a closed form."""

from pdrsim.agents.edge import above, ahead, lower, turn, turning_of, water_level
from pdrsim.agents.ports import lanes, total
from pdrsim.agents.state import Constants, Graph, State
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real, real

SCRATCH_ROWS = 2
START = 1  # Row 0 is the caller's.


def exact_step(
    edge: int,
    momentum: Real,
    new: Array,
    graph: Graph,
    state: State,
    constants: Constants,
    scratch: Array,
) -> tuple[Real, Real, Real]:
    """Solve the edge's subproblem (Algorithm 2), starting `momentum` ahead of the flow.

    `new` holds the flow of the round before, and is overwritten. Returns the new load, the pipe
    pressure, and how far the step turned against the momentum.
    """
    first, step = lanes()
    flow, capacity, start = state.flow[edge], graph.capacity[edge], scratch[START]
    heights = state.ahead if momentum > 0 else state.height
    at_tail, at_head = heights[graph.tail[edge]], heights[graph.head[edge]]
    stiffness = real(2) * constants.height_gain
    reach = real(1) / stiffness

    # Most edges are within capacity, and for them this one pass is the whole step.
    load = turning = real(0)
    for commodity in range(first, len(flow), step):
        now = flow[commodity]
        start[commodity] = begun = ahead(now, new[commodity], momentum)
        wanted = begun + reach * (at_tail[commodity] - at_head[commodity])
        new[commodity] = value = above(wanted, real(0), constants)
        load += value
        turning += turn(now, begun, value, constants)
    load = total(load)
    if not load > capacity * constants.safe_share:
        return load, real(0), total(turning)

    level = water_level(new, capacity, state.price[edge] * reach, constants)
    load = lower(new, level, capacity, constants)
    return load, level * stiffness, turning_of(flow, start, new, constants)


def mean_drop(
    edge: int, commodity: int, change: Real, graph: Graph, state: State, constants: Constants
) -> Real:
    """The mean drop in height while every edge of both ends makes the same change."""
    drop = state.height[graph.tail[edge], commodity] - state.height[graph.head[edge], commodity]
    return drop - constants.height_gain * change
