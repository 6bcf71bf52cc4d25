"""Adaptive gradient descent (Algorithm 3): each edge steps along φ at a rate of its own.

It takes the step only if its bound on z falls. A refusal shrinks the rate, and every few rounds
all rates grow.
"""

import numpy as np

from pdrsim.agents.edge import (
    above,
    congestion_energy,
    copy,
    lower,
    paper_sharing,
    report_load,
    view_of,
    water_level,
)
from pdrsim.agents.linear import mean_drop, prepare_drops
from pdrsim.agents.ports import lanes, total
from pdrsim.agents.state import ROUND, Constants, Graph, State
from pdrsim.rules.definition import (
    FIT,
    Conditions,
    Definition,
    Explanation,
    Halves,
    Parameter,
    Values,
)
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real, real

RATE, MIN_RATE, MAX_RATE, GROWTH, SHRINK, PERIOD = range(6)


def edge_round(edge: int, graph: Graph, state: State, constants: Constants, scratch: Array) -> None:
    taken, load, pressure = gradient_step(edge, graph, state, constants, scratch)
    if taken:
        copy(scratch[0], state.flow[edge])
    report_load(edge, load, pressure, graph, state, constants)


def gradient_step(
    edge: int, graph: Graph, state: State, constants: Constants, scratch: Array
) -> tuple[bool, Real, Real]:
    """Propose a flow in row 0, and adapt the rate. Returns if it is taken, its load and
    pressure."""
    first, step = lanes()
    view = view_of(edge, 0, graph, state, constants)
    flow, capacity, rate = view.flow, view.capacity, state.edge_scalar[edge]
    old_load, proposal = state.load[edge], scratch[0]
    prepare_drops(view, flow, scratch)
    congestion = real(0) if constants.hard else state.price[edge]
    for commodity in range(first, len(flow), step):
        drop = mean_drop(view, commodity, real(0), scratch)
        proposal[commodity] = above(
            flow[commodity] + rate * (drop - congestion), real(0), constants
        )
    level = real(0)
    if constants.hard:
        level = water_level(proposal, paper_sharing(view, constants), real(0), constants)
        lower(proposal, level, capacity, constants)
    pressure = level / rate

    load = gain = real(0)
    prepare_drops(view, proposal, scratch)
    for commodity in range(first, len(flow), step):
        change = proposal[commodity] - flow[commodity]
        drop = mean_drop(view, commodity, change, scratch)
        gain += change * constants.per_unit * drop
        load += proposal[commodity]
    load, gain = total(load), total(gain)
    if not constants.hard:
        gain += congestion_energy(old_load - capacity, view.own, constants)
        gain -= congestion_energy(load - capacity, view.own, constants)
    taken = gain >= 0

    round = int(state.clock[ROUND])
    if round > 0 and round % int(graph.parameters[PERIOD]) == 0:
        rate *= graph.parameters[GROWTH]
    if not taken:
        rate *= graph.parameters[SHRINK]
    if first == 0:
        state.edge_scalar[edge] = min(
            max(rate, graph.parameters[MIN_RATE]), graph.parameters[MAX_RATE]
        )
    return taken, load if taken else old_load, pressure


def rate_parameters(rate: float, max_rate: float) -> dict[str, Parameter]:
    return {
        "rate": Parameter(rate, exclusive=(0,)),
        "min_rate": Parameter(None, exclusive=(0,)),
        "max_rate": Parameter(max_rate, exclusive=(0,)),
        "growth": Parameter(2, least=1),
        "shrink": Parameter(0.5, most=1, exclusive=(0,)),
        "period": Parameter(10, least=1, most=1e7, whole=True),
    }


def with_floor(values: Values, conditions: Conditions) -> Values:
    """The least rate is 1 / K, or less where an edge could refuse even that step for ever."""
    gains = (
        np.max(curve.parameters["gain"]) if curve.linear else 1e24
        for curve in conditions.model.curves
    )
    floor = values.get("min_rate", 1 / (max(conditions.commodities, 1) * max(1.0, *gains)))
    return {**values, "min_rate": min(floor, values["max_rate"])}


GRADIENT = Explanation(
    "An edge adds its rate times the potential difference, unless that would raise its bound on z."
)
RULE = Definition(
    "agd", 1, {FIT: Halves(GRADIENT, edge_round)}, rate_parameters(0.25, 0.5), with_floor
)
