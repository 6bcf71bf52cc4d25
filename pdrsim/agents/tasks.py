"""What a back end can ask of an agent, behind one signature."""

from pdrsim.agents.edge import copy, edge_reset, report_price
from pdrsim.agents.messages import listen
from pdrsim.agents.ports import alternates, directions, edge_round, lanes, vertex_round
from pdrsim.agents.probe import edge_probe
from pdrsim.agents.state import VOTE, Constants, Graph, State
from pdrsim.agents.vertex import GATHERED, gather_imbalance, keep_imbalance, report_imbalance
from pdrsim.compiler.linker import Function, left_out
from pdrsim.support.arrays import Array

EDGE_ROUND, VERTEX_ROUND, EDGE_PROBE, EDGE_RESET, VERTEX_OBSERVE = TASKS = range(5)
VERTEX_TASKS = VERTEX_ROUND, VERTEX_OBSERVE


def perform(
    task: int,
    agent: int,
    graph: Graph,
    state: State,
    constants: Constants,
    parameters: Array,
    scratch: Array,
) -> None:
    if task == VERTEX_ROUND or task == VERTEX_OBSERVE:  # noqa: SIM109 (it compiles faster)
        gather_imbalance(agent, graph, state, scratch[GATHERED])
        if task == VERTEX_ROUND:
            report_imbalance(agent, graph, state, constants, scratch[GATHERED])
            vertex_round(agent, graph, state, constants, parameters, scratch)
        if task == VERTEX_OBSERVE or constants.observing:
            keep_imbalance(agent, state, scratch)
    elif task == EDGE_RESET:
        edge_reset(agent, graph, state, constants)
    elif task == EDGE_PROBE:
        edge_probe(agent, graph, state, constants, scratch)
    else:
        link_task(agent, graph, state, constants, parameters, scratch)


def without(*tasks: int) -> dict[Function, Function]:
    """Bindings that leave these tasks' code out of a kernel, which then compiles sooner."""
    return left_out(function for task in tasks for function in _CODE[task])


def link_task(
    link: int, graph: Graph, state: State, constants: Constants, parameters: Array, scratch: Array
) -> None:
    edges = directions() * link, directions() * (link + 1) - 1
    awake = listen(link, graph, state, constants)
    if awake and max(graph.capacity[edges[0]], graph.capacity[edges[1]]) >= 0:
        edge_round(link, graph, state, constants, parameters, scratch)
    else:
        _stand_still(link, graph, state, constants)


def _stand_still(link: int, graph: Graph, state: State, constants: Constants) -> None:
    """It reports again, because a stored frame holds no reports."""
    if alternates():
        copy(state.flow[link], state.edge_memory[link])
    if lanes()[0] == 0:
        for edge in range(directions() * link, directions() * (link + 1)):
            report_price(edge, state.load[edge], state.price[edge], graph, state, constants)
            state.edge_report[VOTE, edge] = 0


_CODE: dict[int, tuple[Function, ...]] = {
    EDGE_ROUND: (link_task,),
    VERTEX_ROUND: (report_imbalance, vertex_round),
    EDGE_PROBE: (edge_probe,),
    EDGE_RESET: (edge_reset,),
    VERTEX_OBSERVE: (),
}
