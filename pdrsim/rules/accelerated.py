"""The eso step, taken from a point ahead of the flow, with restarts.

In the nth round since a restart the edge steps from y = x + θ(x − x_before), with
θ = (n − 1) / (n − 1 + damping). Imbalance is linear in the flow, so each vertex can tell its edges
its imbalance at y, and y is never stored. The momentum restarts when the steps of all edges
together turn against it.
"""

from pdrsim.agents.edge import ahead, own_height, report_load, view_of
from pdrsim.agents.linear import exact_step
from pdrsim.agents.messages import message_row
from pdrsim.agents.ports import lanes
from pdrsim.agents.state import ROUND, STREAK, VOTE, Constants, Graph, State
from pdrsim.agents.vertex import GATHERED, state_to_tell
from pdrsim.rules.definition import (
    FIT,
    Definition,
    EdgeMemory,
    Explanation,
    Halves,
    Memory,
    Parameter,
)
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real, real

DAMPING = 0
NOW, AHEAD = range(2)  # A vertex tells both, because it cannot know if the momentum will restart.


def momentum(streak: Real, graph: Graph) -> Real:
    return streak / (streak + graph.parameters[DAMPING])


def vertex_round(
    vertex: int, graph: Graph, state: State, constants: Constants, scratch: Array
) -> None:
    first, step = lanes()
    imbalance, own = scratch[GATHERED], own_height(vertex, graph, constants)
    round = int(state.clock[ROUND]) + 1
    now = state.message[message_row(vertex, round, NOW, graph, constants)]
    forecast = state.message[message_row(vertex, round, AHEAD, graph, constants)]
    before = state.message[message_row(vertex, round - 1, NOW, graph, constants)]
    lead = momentum(real(state.clock[STREAK] + 1), graph)
    for commodity in range(first, len(imbalance), step):
        forecast[commodity] = ahead(
            state_to_tell(imbalance[commodity], own), before[commodity], lead
        )
    for commodity in range(first, len(imbalance), step):  # `before` may be this very row.
        now[commodity] = state_to_tell(imbalance[commodity], own)


def edge_round(edge: int, graph: Graph, state: State, constants: Constants, scratch: Array) -> None:
    lead, new = momentum(real(state.clock[STREAK]), graph), state.edge_memory[edge]
    view = view_of(edge, AHEAD if lead > 0 else NOW, graph, state, constants)
    load, pressure, turning = exact_step(view, lead, new, constants, scratch)
    report_load(edge, load, pressure, graph, state, constants)
    if lanes()[0] == 0:
        state.edge_report[VOTE, edge] = turning


FROM_AHEAD = Explanation(
    "An edge carries on its last move, and from there levels the forecasts of its two ends.",
    "forecast",
    channel=lambda streak: AHEAD if streak else NOW,
)
RULE = Definition(
    "accelerated",
    1,
    {FIT: Halves(FROM_AHEAD, edge_round, vertex_round, restarts=True)},
    {"damping": Parameter(3, least=1)},
    diverges=lambda values, messages: messages.staleness > 0,
    memory=Memory(edge=EdgeMemory.ALTERNATING, channels=2),
)
