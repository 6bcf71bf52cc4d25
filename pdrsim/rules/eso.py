"""Exact subproblem optimisation (Algorithm 1): each edge takes its best step, given its ends."""

from pdrsim.agents.edge import copy, report_load
from pdrsim.agents.linear import exact_step
from pdrsim.agents.ports import lanes, larger, largest
from pdrsim.agents.state import MOVE, Constants, Graph, State
from pdrsim.rules.definition import Rule
from pdrsim.support.arrays import Array
from pdrsim.support.precision import real


def edge_round(
    edge: int, graph: Graph, state: State, constants: Constants, parameters: Array, scratch: Array
) -> None:
    flow, new = state.flow[edge], scratch[0]
    copy(flow, new)
    load, pressure, _ = exact_step(edge, real(0), new, graph, state, constants, scratch)
    copy(new, flow)
    report_load(edge, load, pressure, graph, state, constants)


def edge_probe(edge: int, graph: Graph, state: State, constants: Constants, scratch: Array) -> None:
    """Report the most that an eso round would move any flow, and move nothing."""
    first, step = lanes()
    flow, new = state.flow[edge], scratch[0]
    copy(flow, new)
    exact_step(edge, real(0), new, graph, state, constants, scratch)
    move = real(0)
    for commodity in range(first, len(flow), step):
        move = larger(move, abs(new[commodity] - flow[commodity]))
    move = largest(move)
    if first == 0:
        state.edge_report[MOVE, edge] = move


RULE = Rule("eso", 1, edge_round)
