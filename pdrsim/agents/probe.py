"""The residual: how far each edge's exact step would move its flow, whatever the rule."""

from pdrsim.agents.edge import EdgeView, copy, own_congestion, own_height, sign_of
from pdrsim.agents.linear import exact_step
from pdrsim.agents.ports import directions, lanes, larger, largest
from pdrsim.agents.state import MOVE, Constants, Graph, State
from pdrsim.agents.vertex import state_to_tell
from pdrsim.support.arrays import Array
from pdrsim.support.precision import real

SCRATCH_ROWS = 3  # The last ones, after those of the exact step.


def edge_probe(link: int, graph: Graph, state: State, constants: Constants, scratch: Array) -> None:
    """It sees the true imbalances, and moves nothing."""
    first, step = lanes()
    new, rows = scratch[0], len(scratch)
    flow, at_tail, at_head = scratch[rows - 1], scratch[rows - 2], scratch[rows - 3]
    for direction in range(directions()):
        edge, sign = directions() * link + direction, sign_of(direction)
        if graph.capacity[edge] < 0:
            continue
        ends = graph.tail[link], graph.head[link]
        tail, head = ends[direction], ends[1 - direction]
        heights = own_height(tail, graph, constants), own_height(head, graph, constants)
        for commodity in range(first, len(flow), step):
            flow[commodity] = max(sign * state.flow[link, commodity], real(0))
            at_tail[commodity] = state_to_tell(state.imbalance[tail, commodity], heights[0])
            at_head[commodity] = state_to_tell(state.imbalance[head, commodity], heights[1])
        copy(flow, new)
        own = own_congestion(edge, graph, constants)
        view = EdgeView(
            flow, at_tail, at_head, heights, own, graph.capacity[edge], state.price[edge]
        )
        exact_step(view, real(0), new, constants, scratch)
        move = real(0)
        for commodity in range(first, len(flow), step):
            move = larger(move, abs(new[commodity] - flow[commodity]))
        move = largest(move)
        if first == 0:
            state.edge_report[MOVE, edge] = move
