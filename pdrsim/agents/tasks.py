"""The four things that a back end can ask of an agent, behind one signature."""

from pdrsim.agents.edge import edge_reset
from pdrsim.agents.state import Constants, Graph, State
from pdrsim.agents.vertex import vertex_round
from pdrsim.rules.eso import edge_probe, edge_round
from pdrsim.support.arrays import Array

EDGE_ROUND, VERTEX_ROUND, EDGE_PROBE, EDGE_RESET = TASKS = range(4)


def perform(
    task: int,
    agent: int,
    graph: Graph,
    state: State,
    constants: Constants,
    parameters: Array,
    scratch: Array,
) -> None:
    """`edge_round` is bound to the rule's."""
    if task == VERTEX_ROUND:
        vertex_round(agent, graph, state, constants, parameters, scratch)
    elif task == EDGE_RESET:
        edge_reset(agent, graph, state, constants, scratch)
    elif graph.capacity[agent] < 0:
        return
    elif task == EDGE_ROUND:
        edge_round(agent, graph, state, constants, parameters, scratch)
    else:
        edge_probe(agent, graph, state, constants, scratch)
