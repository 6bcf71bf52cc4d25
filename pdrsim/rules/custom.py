"""A user's rule: two plain functions, each called once for each agent and commodity."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pdrsim.agents.edge import (
    Sharing,
    above,
    copy,
    lower,
    own_height,
    paper_sharing,
    report_load,
    view_of,
    water_level,
)
from pdrsim.agents.messages import message_row
from pdrsim.agents.ports import heights, lanes, total
from pdrsim.agents.state import ENERGY, ROUND, Constants, Graph, State
from pdrsim.agents.vertex import GATHERED
from pdrsim.compiler.interpreter import interpreted
from pdrsim.model.model import with_arguments
from pdrsim.model.recipe import essence, rebuild
from pdrsim.model.separate import Separate
from pdrsim.rules.definition import (
    FIT,
    Definition,
    EdgeMemory,
    Explanation,
    Halves,
    Memory,
    Parameter,
    Prices,
    UserCode,
)
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, quote, suggest
from pdrsim.support.precision import Real, real

VERSION = 1
SHARES = ("congestion", "capacity", "none")
HALVES = ("vertex", "edge")


@dataclass(frozen=True, kw_only=True)
class Rule:
    """What a vertex tells its edges, the flow that an edge wants, and how capacity is shared.

    Each function returns a number, or that and its new memory. By default a vertex tells its
    height. `share` is congestion, capacity or none.
    """

    edge: Callable[..., Any]
    vertex: Callable[..., Any] | None = None
    share: str = "congestion"

    def __post_init__(self) -> None:
        if self.share not in SHARES:
            raise InputError(
                f"Rule: share is {quote(self.share)}. {suggest(str(self.share), SHARES)}"
            )
        for half, function in (("edge", self.edge), ("vertex", self.vertex or len)):
            if not callable(function):
                raise InputError(
                    f"Rule: {half} is {quote(function)}. Give a function, def f({half})."
                )

    @property
    def __name__(self) -> str:
        return getattr(getattr(self.edge, "func", self.edge), "__name__", "rule")


class Vertex(NamedTuple):
    imbalance: Real
    height: Real
    degree: Real
    memory: Real
    round: int


class Edge(NamedTuple):
    flow: Real
    tail: Real
    head: Real
    load: Real
    capacity: Real
    congestion: Real
    cost: Real
    memory: Real
    round: int


SHARE = 0  # The first of the rule's parameters. The edge's own follow, and then the vertex's.
CONGESTION, CAPACITY, NONE = range(len(SHARES))


def vertex_function(vertex: Vertex, parameters: Array) -> tuple[Real, Real]:
    """Bound to the user's, if there is one. It gives its result and its new memory."""
    return vertex.height, real(0)


def edge_function(edge: Edge, parameters: Array) -> tuple[Real, Real]:
    return edge.flow, real(0)


def vertex_remembers() -> bool:
    return False


def edge_remembers() -> bool:
    return False


def ask_vertex(
    address: int,
    message: Array,
    rows: tuple[Array, Array],
    known: tuple[Any, ...],
    parameters: Array,
) -> None:
    """Turn the heights in `message` into what the vertex tells."""
    (imbalance, memory), (degree, round, commodities), (first, step) = rows, known, lanes()
    for commodity in range(first, commodities, step):
        kept = memory[commodity] if vertex_remembers() else real(0)
        seen = Vertex(imbalance[commodity], message[commodity], degree, kept, round)
        message[commodity], kept = vertex_function(seen, parameters)
        if vertex_remembers():
            memory[commodity] = kept


def ask_edge(
    address: int, flow: Array, rows: tuple[Array, ...], known: tuple[Any, ...], parameters: Array
) -> None:
    """Turn the flow into the one that the edge wants."""
    (at_tail, at_head, memory), (first, step) = rows, lanes()
    load, capacity, price, cost, round, commodities = known
    for commodity in range(first, commodities, step):
        now, kept = flow[commodity], memory[commodity] if edge_remembers() else real(0)
        tail, head = at_tail[commodity], at_head[commodity]
        seen = Edge(now, tail, head, load, capacity, price, cost, kept, round)
        flow[commodity], kept = edge_function(seen, parameters)
        if edge_remembers():
            memory[commodity] = kept


def vertex_round(
    vertex: int, graph: Graph, state: State, constants: Constants, scratch: Array
) -> None:
    first, step = lanes()
    imbalance, round = scratch[GATHERED], int(state.clock[ROUND]) + 1
    message = state.message[message_row(vertex, round, 0, graph, constants)]
    memory = state.vertex_memory[min(vertex, len(state.vertex_memory) - 1)]
    copy(imbalance, message)
    heights(message, own_height(vertex, graph, constants), False)
    known, address = (
        (graph.degree[vertex], round, constants.commodities),
        constants.callees.vertex.address,
    )
    ask_vertex(address, message, (imbalance, memory), known, graph.parameters)
    poison = real(0)  # It becomes NaN if any value is not finite.
    for commodity in range(first, len(message), step):
        poison += real(0) * (message[commodity] + memory[commodity])
    poison = total(poison)
    if first == 0:
        state.vertex_report[ENERGY, vertex] += poison


def edge_round(edge: int, graph: Graph, state: State, constants: Constants, scratch: Array) -> None:
    first, step = lanes()
    view, round = view_of(edge, 0, graph, state, constants), int(state.clock[ROUND]) + 1
    flow, memory = view.flow, state.edge_memory[min(edge, len(state.edge_memory) - 1)]
    known = (
        state.load[edge],
        view.capacity,
        view.price,
        graph.cost[edge],
        round,
        constants.commodities,
    )
    rows = view.at_tail, view.at_head, memory
    ask_edge(constants.callees.edge.address, flow, rows, known, graph.parameters)
    load = poison = real(0)
    for commodity in range(first, constants.commodities, step):
        wanted = flow[commodity]
        flow[commodity] = value = above(wanted, real(0), constants)
        load += value
        poison += real(0) * (wanted + memory[commodity])
    load, poison, level, share = total(load), total(poison), real(0), graph.parameters[SHARE]

    stiffness, hard = paper_sharing(view, constants).stiffness, constants.hard or share == CAPACITY
    if (hard or share != NONE) and poison == 0 and load > view.capacity * constants.safe_share:
        sharing = Sharing(view.capacity, stiffness, hard, real(1), view.own)
        level = water_level(flow, sharing, view.price / stiffness, constants)
        load = lower(flow, level, view.capacity, constants)
    report_load(edge, load, level * stiffness, graph, state, constants)
    if first == 0:
        state.edge_report[ENERGY, edge] += poison


def _ports(half: str, function: dict[str, Any] | None, first: int, plain: bool) -> dict[Any, Any]:
    """This runs the user's code."""
    if not function:
        return {}
    kinds = [type(value).__name__ for value in function["parameters"].values()]
    call = with_arguments(rebuild(function["recipe"], plain), kinds, first)
    call = partial(call) if plain else call  # The linker leaves a partial as it is.

    def paired(agent: Any, parameters: Array) -> tuple[Real, Real]:
        result = call(agent, parameters)
        return real(result[0]), real(result[1])

    def single(agent: Any, parameters: Array) -> tuple[Real, Real]:
        return real(call(agent, parameters)), real(0)

    ports = (
        (edge_function, edge_remembers) if half == "edge" else (vertex_function, vertex_remembers)
    )
    return (
        {ports[0]: paired, ports[1]: lambda: True} if function["remembers"] else {ports[0]: single}
    )


def _separate(name: str, half: str, function: dict[str, Any] | None, first: int) -> Separate:
    def example(cast: Any) -> tuple[Any, ...]:
        row, number = np.zeros(1, cast), cast(0)
        rows, numbers = (3, 4) if half == "edge" else (2, 1)
        return 0, row, (row,) * rows, (*[number] * numbers, 0, 0), row

    loop = ask_edge if half == "edge" else ask_vertex
    kinds = function and [type(value).__name__ for value in function["parameters"].values()]
    shape = function and [essence(function["recipe"]), kinds, function["remembers"], first]
    return Separate(
        f"The {half} function of {name}",
        function["recipe"] if function else [],
        json.dumps([half, shape]),
        loop,
        partial(_ports, half, function, first, False),
        lambda: interpreted(loop, _ports(half, function, first, True)),
        example,
    )


OWN_MOVE = Explanation("An edge does what the rule's own function says.", "message")


def definition(name: str, source: dict[str, Any]) -> Definition:
    """`source` has the share, and each function's recipe, parameters and whether it remembers."""
    vertex, edge = source["vertex"], source["edge"]
    parameters = {"share": Parameter(SHARES.index(source["share"]))} | {
        f"{half}.{key}": Parameter(float(value or 0))
        for half in ("edge", "vertex")
        for key, value in (source[half] or {"parameters": {}})["parameters"].items()
    }
    return Definition(
        name,
        VERSION,
        {FIT: Halves(OWN_MOVE, edge_round, vertex_round)},
        parameters,
        memory=Memory(
            edge=EdgeMemory.OWN if edge["remembers"] else EdgeMemory.NONE,
            vertex=bool(vertex and vertex["remembers"]),
        ),
        prices=Prices.ABSENT if source["share"] == "capacity" else Prices.BLURRED,
        user_code=UserCode(
            source,
            _separate(name, "vertex", vertex, SHARE + 1 + len(edge["parameters"])),
            _separate(name, "edge", edge, SHARE + 1),
        ),
    )
