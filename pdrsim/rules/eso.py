"""Exact subproblem optimisation (Algorithm 1): each edge takes its best step, given its ends."""

from pdrsim.agents.edge import copy, report_load, view_of
from pdrsim.agents.linear import exact_step
from pdrsim.agents.state import Constants, Graph, State
from pdrsim.rules.definition import FIT, Definition, Halves
from pdrsim.support.arrays import Array
from pdrsim.support.precision import real


def edge_round(edge: int, graph: Graph, state: State, constants: Constants, scratch: Array) -> None:
    view, new = view_of(edge, 0, graph, state, constants), scratch[0]
    copy(view.flow, new)
    load, pressure, _ = exact_step(view, real(0), new, constants, scratch)
    copy(new, view.flow)
    report_load(edge, load, pressure, graph, state, constants)


RULE = Definition(
    "eso", 1, {FIT: Halves(edge_round)}, diverges=lambda values, messages: messages.staleness > 2.5
)
