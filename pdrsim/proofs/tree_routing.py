"""The routing that a flow and a plan of trees stand for, in plain NumPy, for `verify` and exports.

engine/kernels/trees.py describes the method. Nothing here is trusted: `verify` checks the result.
"""

from collections.abc import Callable, Iterator
from functools import partial
from graphlib import TopologicalSorter

import numpy as np

from pdrsim.problem.expansion import Expansion, pairs_of
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array, adjacency, group

MOST_VALUES = 1 << 23
# A method routes some commodities, given the problem, their slab's row of the plan, their numbers,
# and their flow on all edges.
Method = Callable[[Problem, Array, Array, Array], Array]


def outwards(edges: Array, parents: Array) -> list[int]:
    """The vertices that have an edge in a tree, each after its parent."""
    children = np.flatnonzero(edges >= 0)
    start, members = group(parents[edges[children]], len(edges))
    order = np.flatnonzero(edges < 0).tolist()
    for vertex in order:
        order += children[members[start[vertex] : start[vertex + 1]]].tolist()
    return order[len(edges) - len(children) :]


def origin_flows(
    problem: Problem, plan: Array, read: Callable[[Array], Array], method: Method | None = None
) -> Iterator[tuple[Array, Array]]:
    """Each origin's edges and amounts. `read` gives some commodities' flow on all edges."""
    demands, edges, first = problem.demands.outbound, problem.network.edge_count, 0
    origin_of = np.arange(len(demands.origins)) if demands.merged else demands.origin_of
    start, members = group(origin_of, len(demands.origins))
    width, route = -(-demands.commodity_count // len(plan)), partial(method or _routed, problem)
    while first < len(demands.origins):
        fitting = int(np.searchsorted(start, start[first] + MOST_VALUES // edges, "right")) - 1
        last = max(fitting, first + 1)
        columns = members[start[first] : start[last]]
        flow = read(columns).astype(float)
        for slab in np.unique(columns // width):
            mine = columns // width == slab
            flow[:edges, mine] = route(plan[slab], columns[mine], flow[:, mine])
        for amounts in np.add.reduceat(
            flow[:edges], start[first:last] - start[first], axis=1
        ).T.copy():
            yield np.flatnonzero(amounts), amounts[amounts != 0]
        first = last


def supply_of(problem: Problem, columns: Array) -> Array:
    """Return the supplies of these commodities, with a row for each vertex."""
    from scipy.sparse import csr_array

    vertices, commodities, amounts = Expansion(problem.network).supplies(problem.demands)
    shape = problem.network.split_vertex_count, problem.demands.commodity_count
    return csr_array((amounts * problem.scale, (vertices, commodities)), shape)[
        :, columns
    ].toarray()


def net_inflow(tails: Array, heads: Array, count: int, flow: Array) -> Array:
    from scipy.sparse import csr_array

    signs, edges = np.repeat([1.0, -1.0], len(tails)), np.tile(np.arange(len(tails)), 2)
    return csr_array((signs, (np.append(heads, tails), edges)), (count, len(tails))) @ flow


def _routed(problem: Problem, plan: Array, columns: Array, flow: Array) -> Array:
    network, count = problem.network, problem.network.split_vertex_count
    forth, back = pairs_of(network).T
    if network.shared:
        gets_back = ~network.zones[network.tails, np.newaxis]
        flow = flow[: network.edge_count] - flow[Expansion(network).turned_back] * gets_back
        flow[back[back >= 0]] = 0
    forth, back = forth[back >= 0], back[back >= 0]
    problem = problem.outbound
    tails, heads = problem.network.tails, network.arrivals[problem.network.heads]
    is_open = (problem.capacities > 0) & (tails != heads)

    def cancel_opposites() -> None:
        flow[forth] -= flow[back]
        flow[back] = -flow[forth]
        flow[~((flow > 0) & is_open[:, np.newaxis])] = 0

    cancel_opposites()
    supply, (up, down, grades) = supply_of(problem, columns), np.split(plan, [count, 2 * count])
    _balance_components(tails, heads, is_open, grades, supply, flow)
    excess, lack = supply + net_inflow(tails, heads, count, flow), np.zeros_like(supply)
    two_way = np.zeros(len(tails), bool)
    two_way[forth], two_way[back] = is_open[back], is_open[forth]
    for vertex in reversed(outwards(up, heads)):
        edge = up[vertex]
        sent = excess[vertex] if two_way[edge] else np.maximum(excess[vertex], -flow[edge])
        lack[vertex] = sent - excess[vertex]
        flow[edge] += sent
        excess[heads[edge]] += sent
    for vertex in reversed(outwards(down, tails)):
        flow[down[vertex]] += lack[vertex]
        lack[tails[down[vertex]]] += lack[vertex]
    cancel_opposites()
    return flow


def _balance_components(
    tails: Array, heads: Array, is_open: Array, grades: Array, supply: Array, flow: Array
) -> None:
    """Change the flow between strongly connected components, until each is in balance."""
    from scipy.sparse.csgraph import connected_components

    graph = adjacency(tails[is_open], heads[is_open], len(supply))
    count, part = connected_components(graph, True, "strong")
    crossing = np.flatnonzero(is_open & (part[tails] != part[heads]))
    crossing = crossing[np.argsort(grades[crossing], kind="stable")]
    start, members = group(part[heads[crossing]], count)
    into = {c: crossing[members[start[c] : start[c + 1]]] for c in np.flatnonzero(np.diff(start))}
    upstream = {component: part[tails[edges]] for component, edges in into.items()}
    order = [
        c
        for c in TopologicalSorter({c: set(u) for c, u in upstream.items()}).static_order()
        if c in into
    ]
    need, reached = np.zeros((count, supply.shape[1])), np.zeros((count, supply.shape[1]), bool)
    np.add.at(need, part, -supply)
    origins, columns = np.nonzero(supply > 0)
    reached[part[origins], columns] = True
    for component in order:
        flow[into[component]] *= reached[upstream[component]]
        reached[component] |= reached[upstream[component]].any(axis=0)
    for component in reversed(order):
        edges, usable = into[component], reached[upstream[component]]
        wanted, inflow = np.maximum(need[component], 0), flow[edges].sum(axis=0)
        flow[edges] *= np.divide(wanted, inflow, out=np.ones_like(inflow), where=inflow > wanted)
        widest = edges[len(edges) - 1 - usable[::-1].argmax(axis=0)]
        flow[widest, np.arange(len(widest))] += np.maximum(wanted - inflow, 0) * usable.any(axis=0)
        np.add.at(need, upstream[component], flow[edges])
