"""Exact subproblem optimisation (Algorithm 1): each edge takes its best step, given its ends."""

from pdrsim.agents.edge import above, report_load
from pdrsim.agents.linear import exact_step
from pdrsim.agents.ports import lanes, larger, largest, total
from pdrsim.agents.rule import Rule
from pdrsim.agents.state import MOVE, Constants, Graph, State
from pdrsim.support.arrays import Array
from pdrsim.support.precision import real


def edge_round(
    edge: int, graph: Graph, state: State, constants: Constants, parameters: Array, scratch: Array
) -> None:
    first, step = lanes()
    level, pressure = exact_step(edge, real(0), graph, state, constants, scratch)
    load = real(0)
    for commodity in range(first, scratch.shape[1], step):
        flow = above(scratch[0, commodity], level, constants)
        state.flow[edge, commodity] = flow
        load += flow
    report_load(edge, total(load), pressure, graph, state, constants)


def edge_probe(edge: int, graph: Graph, state: State, constants: Constants, scratch: Array) -> None:
    """Report the most that an eso round would move any flow, and move nothing."""
    first, step = lanes()
    level, _ = exact_step(edge, real(0), graph, state, constants, scratch)
    move = real(0)
    for commodity in range(first, scratch.shape[1], step):
        flow = above(scratch[0, commodity], level, constants)
        move = larger(move, abs(flow - state.flow[edge, commodity]))
    move = largest(move)
    if first == 0:
        state.edge_report[MOVE, edge] = move


RULE = Rule("eso", 1, edge_round)
