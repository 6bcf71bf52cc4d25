"""An edge's view of its two ends when the height is linear: everything has a closed form."""

from pdrsim.agents.edge import (
    EdgeView,
    above,
    ahead,
    lower,
    paper_sharing,
    turn,
    turning_of,
    water_level,
)
from pdrsim.agents.ports import lanes, total
from pdrsim.agents.state import Constants
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real, real

SCRATCH_ROWS = 2
START = 1  # Row 0 is the caller's.


def exact_step(
    edge: EdgeView, lead: Real, new: Array, constants: Constants, scratch: Array
) -> tuple[Real, Real, Real]:
    """Solve the edge's subproblem (Algorithm 2), from the point flow + lead × (flow − new).

    `new` is overwritten. Returns the new load, the pipe pressure, and how far the step turned back
    from that point.
    """
    first, step = lanes()
    flow, at_tail, at_head, start = edge.flow, edge.at_tail, edge.at_head, scratch[START]
    sharing = paper_sharing(edge, constants)
    reach = real(1) / sharing.stiffness

    # Most edges are within capacity, and for them this one pass is the whole step.
    load = turning = real(0)
    for commodity in range(first, len(flow), step):
        now = flow[commodity]
        start[commodity] = begun = ahead(now, new[commodity], lead)
        wanted = begun + reach * (at_tail[commodity] - at_head[commodity])
        new[commodity] = value = above(wanted, real(0), constants)
        load += value
        turning += turn(now, begun, value, constants)
    load = total(load)
    if not load > edge.capacity * constants.safe_share:
        return load, real(0), total(turning)

    level = water_level(new, sharing, edge.price * reach, constants)
    load = lower(new, level, edge.capacity, constants)
    return load, level * sharing.stiffness, turning_of(flow, start, new, constants)


def prepare_drops(edge: EdgeView, new: Array, scratch: Array) -> None:
    """Get `mean_drop` ready for the changes to a new flow. A linear height needs nothing."""


def mean_drop(edge: EdgeView, commodity: int, change: Real, scratch: Array) -> Real:
    """The mean drop in height while every edge of both ends makes the same change."""
    gain = real(0.5) * (edge.ends[0].gain + edge.ends[1].gain)
    return edge.at_tail[commodity] - edge.at_head[commodity] - gain * change
