"""Gradient descent with momentum (Algorithm 4): agd's step feeds a velocity."""

from pdrsim.agents.edge import above, lower, paper_sharing, report_load, view_of, water_level
from pdrsim.agents.ports import lanes, total
from pdrsim.agents.state import Constants, Graph, State
from pdrsim.rules.agd import PERIOD, gradient_step, rate_parameters, with_floor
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
from pdrsim.support.precision import real

MOMENTUM = PERIOD + 1


def edge_round(edge: int, graph: Graph, state: State, constants: Constants, scratch: Array) -> None:
    first, step = lanes()
    flow, velocity, proposal = state.flow[edge], state.edge_memory[edge], scratch[0]
    taken, load, pressure = gradient_step(edge, graph, state, constants, scratch)
    if taken:
        momentum, load = graph.parameters[MOMENTUM], real(0)
        for commodity in range(first, len(flow), step):
            speed = momentum * velocity[commodity] + (proposal[commodity] - flow[commodity])
            velocity[commodity] = speed if abs(speed) > constants.negligible else real(0)
            flow[commodity] = above(flow[commodity] + speed, real(0), constants)
            load += flow[commodity]
        load = total(load)
        if constants.hard:  # Momentum would overshoot the capacity.
            sharing = paper_sharing(view_of(edge, 0, graph, state, constants), constants)
            level = water_level(flow, sharing, real(0), constants)
            load = lower(flow, level, sharing.capacity, constants)
    report_load(edge, load, pressure, graph, state, constants)


WITH_MOMENTUM = Explanation(
    "An edge adds its rate times the potential difference, and its momentum from earlier rounds."
)
PARAMETERS = {**rate_parameters(0.1, 0.2), "momentum": Parameter(0.9, most=1, exclusive=(1,))}
RULE = Definition(
    "gdm",
    1,
    {FIT: Halves(WITH_MOMENTUM, edge_round)},
    PARAMETERS,
    with_floor,
    diverges=lambda values, messages: messages.staleness > 0,
    memory=Memory(edge=EdgeMemory.OWN),
)
