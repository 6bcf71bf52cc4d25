"""The eso step, taken from a point ahead of the flow, with restarts.

In the nth round since a restart the edge steps from y = x + θ(x − x_before), with
θ = (n − 1) / (n − 1 + damping). Imbalance is linear in the flow, so each vertex can tell its edges
its imbalance at y, and y is never stored. The momentum restarts when the steps of all edges
together turn against it.
"""

from pdrsim.agents.edge import report_load
from pdrsim.agents.linear import exact_step
from pdrsim.agents.ports import lanes
from pdrsim.agents.state import STREAK, TURNING, Constants, Graph, State
from pdrsim.rules.definition import Memory, Parameter, Rule
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real, real

DAMPING = 0


def momentum(streak: Real, parameters: Array) -> Real:
    return streak / (streak + parameters[DAMPING])


def edge_round(
    edge: int, graph: Graph, state: State, constants: Constants, parameters: Array, scratch: Array
) -> None:
    lead, new = momentum(real(state.clock[STREAK]), parameters), state.memory[edge]
    load, pressure, turning = exact_step(edge, lead, new, graph, state, constants, scratch)
    report_load(edge, load, pressure, graph, state, constants)
    if lanes()[0] == 0:
        state.edge_report[TURNING, edge] = turning


PARAMETERS = {"damping": Parameter(3, least=1)}
RULE = Rule("accelerated", 1, edge_round, Memory.EARLIER_FLOW, PARAMETERS, momentum=momentum)
