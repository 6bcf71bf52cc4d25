"""What every vertex does, whatever its rule: add up its imbalance, and report its term in z."""

from pdrsim.agents.edge import own_height
from pdrsim.agents.integrals import height_energy
from pdrsim.agents.messages import message_row
from pdrsim.agents.ports import (
    barrier,
    height,
    height_is_linear,
    lanes,
    larger,
    largest,
    other_energy,
    total,
)
from pdrsim.agents.state import ENERGY, LINEAR_ENERGY, ROUND, WORST, Constants, Graph, State
from pdrsim.model.calling import Own, linear_mean_height
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real, real

GATHERED = 1  # The row of scratch that holds the vertex's imbalance. Edges keep it in the cache.


def state_to_tell(imbalance: Real, own: Own) -> Real:
    """What an edge needs to work out the height after any change of flow.

    That is the height itself if it is linear, and otherwise the imbalance.
    """
    return height(imbalance, own) if height_is_linear() else imbalance


def tell_state(
    vertex: int, graph: Graph, state: State, constants: Constants, scratch: Array
) -> None:
    """The vertex half of the paper's rules."""
    first, step = lanes()
    imbalance, own = scratch[GATHERED], own_height(vertex, graph, constants)
    message = state.message[message_row(vertex, int(state.clock[ROUND]) + 1, 0, graph, constants)]
    for commodity in range(first, len(imbalance), step):
        message[commodity] = state_to_tell(imbalance[commodity], own)


def report_imbalance(
    vertex: int, graph: Graph, state: State, constants: Constants, scratch: Array
) -> None:
    first, step = lanes()
    imbalance, own = scratch[GATHERED], own_height(vertex, graph, constants)
    linear = worst = real(0)
    for commodity in range(first, len(imbalance), step):
        excess = imbalance[commodity]
        linear += excess * constants.per_unit * linear_mean_height(excess, own)
        worst = larger(worst, abs(excess))
    linear, worst = total(linear), largest(worst)
    energy = linear if own.callee.linear else other_energy(vertex, graph, constants, scratch)
    if first == 0:
        state.vertex_report[ENERGY, vertex] = energy
        state.vertex_report[WORST, vertex] = worst
        state.vertex_report[LINEAR_ENERGY, vertex] = linear


def energy_by_quadrature(vertex: int, graph: Graph, constants: Constants, scratch: Array) -> Real:
    own, accuracy = own_height(vertex, graph, constants), constants.accuracy
    return height_energy(scratch[GATHERED], own, constants.per_unit, accuracy, scratch)


def gather_imbalance(vertex: int, graph: Graph, state: State, imbalance: Array) -> None:
    """Inflow − outflow + supply."""
    first, step = lanes()
    for commodity in range(first, len(imbalance), step):
        imbalance[commodity] = 0
    barrier()  # The lanes share out the supplies, of which no two have the same commodity.
    for entry in range(graph.supply_start[vertex] + first, graph.supply_start[vertex + 1], step):
        imbalance[graph.supply_commodity[entry]] += graph.supply[entry]
    barrier()

    # Reading six edges at once keeps more requests to memory in flight.
    for entry in range(graph.incident_start[2 * vertex], graph.incident_start[2 * vertex + 2], 6):
        a = signed_flow(vertex, entry, graph, state)
        b = signed_flow(vertex, entry + 1, graph, state)
        c = signed_flow(vertex, entry + 2, graph, state)
        d = signed_flow(vertex, entry + 3, graph, state)
        e = signed_flow(vertex, entry + 4, graph, state)
        f = signed_flow(vertex, entry + 5, graph, state)
        for commodity in range(first, len(imbalance), step):
            net = inflow(a, commodity) + inflow(b, commodity) + inflow(c, commodity)
            net += inflow(d, commodity) + inflow(e, commodity) + inflow(f, commodity)
            imbalance[commodity] += net


def signed_flow(vertex: int, entry: int, graph: Graph, state: State) -> tuple[Real, Array]:
    """An incident edge's flow. Its sign is 1 inwards, −1 outwards, and 0 past the last edge."""
    outs, end = graph.incident_start[2 * vertex + 1], graph.incident_start[2 * vertex + 2]
    sign = real(1) if entry < outs else real(-1) if entry < end else real(0)
    return sign, state.flow[graph.incident[min(entry, end - 1)]]


def inflow(signed: tuple[Real, Array], commodity: int) -> Real:
    return signed[0] * signed[1][commodity]
