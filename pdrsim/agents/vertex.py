"""The vertex agent, which is the same under every rule."""

from pdrsim.agents.edge import ahead
from pdrsim.agents.integrals import mean_height, refined_mean_height
from pdrsim.agents.ports import (
    height,
    height_is_linear,
    lanes,
    larger,
    largest,
    looks_ahead,
    momentum,
    total,
)
from pdrsim.agents.state import ENERGY, STREAK, WORST, Constants, Graph, State
from pdrsim.support.arrays import Array
from pdrsim.support.precision import real


def vertex_round(
    vertex: int, graph: Graph, state: State, constants: Constants, parameters: Array, scratch: Array
) -> None:
    """Turn the vertex's imbalance into a height, for each commodity."""
    first, step = lanes()
    imbalance, degree = scratch[0], graph.degree[vertex]
    gather_imbalance(vertex, graph, state, imbalance)

    lead, before = momentum(real(state.clock[STREAK] + 1), parameters), state.imbalance[vertex]
    energy = doubt = worst = real(0)
    for commodity in range(first, len(imbalance), step):
        excess = imbalance[commodity]
        told = height(excess, degree) if height_is_linear() else excess
        if looks_ahead():  # If the momentum restarts instead, the edges will not read this.
            state.ahead[vertex, commodity] = ahead(told, before[commodity], lead)
        before[commodity] = told
        if not height_is_linear():
            state.height[vertex, commodity] = height(excess, degree)
        mean, error = mean_height(excess, degree)
        energy += excess * constants.per_unit * mean
        doubt += abs(excess * constants.per_unit * error)
        worst = larger(worst, abs(excess))
    energy = total(energy)

    if not height_is_linear() and total(doubt) > constants.accuracy * energy:
        energy = real(0)
        for commodity in range(first, len(imbalance), step):
            excess = imbalance[commodity]
            mean = refined_mean_height(excess, degree, constants.accuracy)
            energy += excess * constants.per_unit * mean
        energy = total(energy)

    worst = largest(worst)
    if first == 0:
        state.vertex_report[ENERGY, vertex] = energy
        state.vertex_report[WORST, vertex] = worst


def gather_imbalance(vertex: int, graph: Graph, state: State, imbalance: Array) -> None:
    """Inflow − outflow + supply."""
    first, step = lanes()
    commodities, flow, incident = len(imbalance), state.flow, graph.incident
    for commodity in range(first, commodities, step):
        imbalance[commodity] = 0
    for entry in range(graph.supply_start[vertex], graph.supply_start[vertex + 1]):
        if graph.supply_commodity[entry] % step == first:
            imbalance[graph.supply_commodity[entry]] += graph.supply[entry]

    ins, outs = graph.incident_start[2 * vertex], graph.incident_start[2 * vertex + 1]
    end = graph.incident_start[2 * vertex + 2]
    # Reading four rows at once keeps more requests to memory in flight.
    pairs = min(outs - ins, end - outs)
    for pair in range(0, pairs, 2):
        second = min(pair + 1, pairs - 1)
        weight = real(second - pair)
        in_a, out_a = flow[incident[ins + pair]], flow[incident[outs + pair]]
        in_b, out_b = flow[incident[ins + second]], flow[incident[outs + second]]
        for commodity in range(first, commodities, step):
            net = in_a[commodity] - out_a[commodity]
            imbalance[commodity] += net + weight * (in_b[commodity] - out_b[commodity])
    more_in = ins + pairs < outs
    sign = real(1) if more_in else real(-1)
    for entry in range((ins if more_in else outs) + pairs, outs if more_in else end):
        row = flow[incident[entry]]
        for commodity in range(first, commodities, step):
            imbalance[commodity] += sign * row[commodity]
