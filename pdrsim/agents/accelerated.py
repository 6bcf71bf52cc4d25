"""The eso step, taken from a point ahead of the flow, with restarts.

In the nth round since a restart the edge steps from y = x + θ(x − x_before), with
θ = (n − 1) / (n − 1 + damping). Imbalance is linear in the flow, so y is never stored. The
momentum restarts when the steps of all edges together turn against it.
"""

from pdrsim.agents.edge import above, ahead, report_load
from pdrsim.agents.linear import exact_step
from pdrsim.agents.ports import lanes, total
from pdrsim.agents.rule import Memory, Parameter, Rule
from pdrsim.agents.state import STREAK, TURNING, Constants, Graph, State
from pdrsim.support.arrays import Array
from pdrsim.support.precision import real

DAMPING = 0


def edge_round(
    edge: int, graph: Graph, state: State, constants: Constants, parameters: Array, scratch: Array
) -> None:
    first, step = lanes()
    streak = real(state.clock[STREAK])
    momentum = streak / (streak + parameters[DAMPING])
    level, pressure = exact_step(edge, momentum, graph, state, constants, scratch)

    load = turning = real(0)
    for commodity in range(first, scratch.shape[1], step):
        flow = state.flow[edge, commodity]
        start = ahead(flow, state.memory[edge, commodity], momentum)
        new = above(scratch[0, commodity], level, constants)
        state.memory[edge, commodity] = new
        load += new
        turning += (start - new) * constants.per_unit * (new - flow)
    load, turning = total(load), total(turning)
    report_load(edge, load, pressure, graph, state, constants)
    if first == 0:
        state.edge_report[TURNING, edge] = turning


RULE = Rule("accelerated", 1, edge_round, Memory.EARLIER_FLOW, {"damping": Parameter(3, least=1)})
