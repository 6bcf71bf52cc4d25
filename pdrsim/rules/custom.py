"""A user's rule: two plain functions, each called once for each agent and commodity."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from pdrsim.agents.edge import (
    Sharing,
    above,
    lower,
    paper_sharing,
    report_load,
    view_of,
    water_level,
)
from pdrsim.agents.messages import message_row
from pdrsim.agents.ports import height, lanes, total
from pdrsim.agents.state import ENERGY, ROUND, Constants, Graph, State
from pdrsim.agents.vertex import GATHERED
from pdrsim.compiler.linker import Function
from pdrsim.model.delays import COST
from pdrsim.model.recipe import rebuild
from pdrsim.rules.definition import (
    FIT,
    Definition,
    EdgeMemory,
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


# Ports, which `_bindings` replaces. Each function gives its result and its new memory.


def vertex_function(vertex: Vertex, parameters: Array) -> tuple[Real, Real]:
    return vertex.height, real(0)


def edge_function(edge: Edge, parameters: Array) -> tuple[Real, Real]:
    return edge.flow, real(0)


def vertex_remembers() -> bool:
    return False


def edge_remembers() -> bool:
    return False


def share() -> int:
    return 0


CONGESTION, CAPACITY, NONE = range(len(SHARES))


def vertex_round(
    vertex: int, graph: Graph, state: State, constants: Constants, scratch: Array
) -> None:
    first, step = lanes()
    imbalance, degree, round = scratch[GATHERED], graph.degree[vertex], int(state.clock[ROUND]) + 1
    message = state.message[message_row(vertex, round, 0, graph, constants)]
    memory, poison = state.vertex_memory[vertex if vertex_remembers() else 0], real(0)
    for commodity in range(first, len(imbalance), step):
        excess, known = imbalance[commodity], memory[commodity] if vertex_remembers() else real(0)
        seen = Vertex(excess, height(excess, degree), degree, known, round)
        said, known = vertex_function(seen, graph.parameters)
        if commodity >= constants.commodities:  # It only fills up the row.
            said = known = real(0)
        message[commodity] = said
        if vertex_remembers():
            memory[commodity] = known
        poison += real(0) * (said + known)  # It is NaN if any value is not finite.
    poison = total(poison)
    if first == 0:
        state.vertex_report[ENERGY, vertex] += poison


def edge_round(edge: int, graph: Graph, state: State, constants: Constants, scratch: Array) -> None:
    first, step = lanes()
    view, round = view_of(edge, 0, graph, state, constants), int(state.clock[ROUND]) + 1
    flow, memory = view.flow, state.edge_memory[edge if edge_remembers() else 0]
    before, cost = state.load[edge], graph.cost[COST, edge]
    load = poison = real(0)
    for commodity in range(first, constants.commodities, step):
        ends = view.at_tail[commodity], view.at_head[commodity]
        known = memory[commodity] if edge_remembers() else real(0)
        seen = Edge(
            flow[commodity], ends[0], ends[1], before, view.capacity, view.price, cost, known, round
        )
        wanted, known = edge_function(seen, graph.parameters)
        if edge_remembers():
            memory[commodity] = known
        flow[commodity] = value = above(wanted, real(0), constants)
        load += value
        poison += real(0) * (wanted + known)
    load, poison, level = total(load), total(poison), real(0)

    stiffness = paper_sharing(view.capacity, constants).stiffness
    sharing = Sharing(view.capacity, stiffness, constants.hard or share() == CAPACITY, real(1))
    if (
        (share() != NONE or constants.hard)
        and poison == 0
        and load > view.capacity * constants.safe_share
    ):
        level = water_level(flow, sharing, view.price / stiffness, constants)
        load = lower(flow, level, view.capacity, constants)
    report_load(edge, load, level * stiffness, graph, state, constants)
    if first == 0:
        state.edge_report[ENERGY, edge] += poison


def caller(function: dict[str, Any], offset: int, paired: bool = True) -> Function:
    """Call a user's function with its parameters, which an array holds so that a sweep over them
    compiles once. With `paired`, it gives a result and a memory whatever the function returns."""
    casts = {bool: "parameters[{}] != 0", int: "int(parameters[{}])", float: "parameters[{}]"}
    values = enumerate(function["parameters"].values(), offset)
    arguments = "".join(
        f", {casts.get(type(value), 'None').format(place)}" for place, value in values
    )
    call = f"function(agent{arguments})"
    if paired:
        call = f"pair({call})" if function["remembers"] else f"(real({call}), real(0))"
    names = {"function": rebuild(function["recipe"]), "real": real, "pair": _pair}
    return eval(f"lambda agent, parameters: {call}", {**names, "__name__": __name__})


def _pair(result: tuple[Any, Any]) -> tuple[Real, Real]:
    return real(result[0]), real(result[1])


def _bindings(source: dict[str, Any]) -> dict[Function, Any]:
    """This runs the user's code."""
    vertex, edge, chosen = source["vertex"], source["edge"], SHARES.index(source["share"])
    bindings: dict[Function, Any] = {edge_function: caller(edge, 0), share: lambda: chosen}
    if vertex:
        bindings[vertex_function] = caller(vertex, len(edge["parameters"]))
    for function, port in ((vertex, vertex_remembers), (edge, edge_remembers)):
        if function and function["remembers"]:
            bindings[port] = lambda: True
    return bindings


def shape_of(function: dict[str, Any] | None) -> Any:
    """A function without its parameters' values, which are not compiled in."""
    kinds = function and [type(value).__name__ for value in function["parameters"].values()]
    return function and {**function, "parameters": kinds}


def definition(name: str, source: dict[str, Any]) -> Definition:
    """`source` has the share, and each function's recipe, parameters and whether it remembers."""
    vertex, edge = source["vertex"], source["edge"]
    parameters = {
        f"{half}.{key}": Parameter(float(value or 0))
        for half in ("edge", "vertex")
        for key, value in (source[half] or {"parameters": {}})["parameters"].items()
    }
    variant = json.dumps([source["share"], shape_of(vertex), shape_of(edge)])
    return Definition(
        name,
        VERSION,
        {FIT: Halves(edge_round, vertex_round)},
        parameters,
        memory=Memory(
            edge=EdgeMemory.OWN if edge["remembers"] else EdgeMemory.NONE,
            vertex=bool(vertex and vertex["remembers"]),
        ),
        prices=Prices.ABSENT if source["share"] == "capacity" else Prices.BLURRED,
        user_code=UserCode(source, variant, lambda: _bindings(source)),
    )
