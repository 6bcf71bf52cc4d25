"""The vertex agent, which is the same under every rule."""

from pdrsim.agents.integrals import mean_height, refined_mean_height
from pdrsim.agents.ports import height, height_is_linear, lanes, larger, largest, total
from pdrsim.agents.state import ENERGY, WORST, Constants, Graph, State
from pdrsim.support.arrays import Array
from pdrsim.support.precision import real


def vertex_round(
    vertex: int, graph: Graph, state: State, constants: Constants, scratch: Array
) -> None:
    """Turn the vertex's imbalance into a height, for each commodity."""
    first, step = lanes()
    imbalance, degree = scratch[0], graph.degree[vertex]
    gather_imbalance(vertex, graph, state, imbalance)

    energy = doubt = worst = real(0)
    for commodity in range(first, len(imbalance), step):
        excess = imbalance[commodity]
        state.height[vertex, commodity] = height(excess, degree)
        if not height_is_linear():
            state.imbalance[vertex, commodity] = excess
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
    commodities = len(imbalance)
    for commodity in range(first, commodities, step):
        imbalance[commodity] = 0
    for entry in range(graph.supply_start[vertex], graph.supply_start[vertex + 1]):
        if graph.supply_commodity[entry] % step == first:
            imbalance[graph.supply_commodity[entry]] += graph.supply[entry]

    ins, outs = graph.incident_start[2 * vertex], graph.incident_start[2 * vertex + 1]
    end = graph.incident_start[2 * vertex + 2]
    pairs = min(outs - ins, end - outs)  # Taking an in-edge with an out-edge halves the passes.
    for pair in range(pairs):
        inflow = state.flow[graph.incident[ins + pair]]
        outflow = state.flow[graph.incident[outs + pair]]
        for commodity in range(first, commodities, step):
            imbalance[commodity] += inflow[commodity] - outflow[commodity]
    more_in = ins + pairs < outs
    sign = real(1) if more_in else real(-1)
    for entry in range((ins if more_in else outs) + pairs, outs if more_in else end):
        flow = state.flow[graph.incident[entry]]
        for commodity in range(first, commodities, step):
            imbalance[commodity] += sign * flow[commodity]
