"""Exact subproblem optimisation (Algorithm 1): each edge takes its best step, given its ends."""

from pdrsim.agents.edge import copy, report_load, view_of
from pdrsim.agents.linear import exact_step
from pdrsim.agents.state import Constants, Graph, State
from pdrsim.rules.definition import FIT, Definition, Explanation, Halves
from pdrsim.support.arrays import Array
from pdrsim.support.precision import real


def edge_round(edge: int, graph: Graph, state: State, constants: Constants, scratch: Array) -> None:
    view, new = view_of(edge, 0, graph, state, constants), scratch[0]
    copy(view.flow, new)
    load, pressure, _ = exact_step(view, real(0), new, constants, scratch)
    copy(new, view.flow)
    report_load(edge, load, pressure, graph, state, constants)


EXACT = Explanation(
    "An edge moves the flow that would level its two ends, less what its congestion holds back.",
    reach=lambda values: 1 / values["gains"] if "gains" in values else None,
)
RULE = Definition(
    "eso",
    1,
    {FIT: Halves(EXACT, edge_round)},
    diverges=lambda values, messages: messages.staleness > 2.5,
)
