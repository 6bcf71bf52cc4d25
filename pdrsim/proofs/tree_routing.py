"""The routing that a flow and a plan of trees stand for, rebuilt for `verify` and for exports.

engine/kernels/trees.py describes the method, and shares no code with this file. Nothing here is
trusted: `verify` checks the result.
"""

from collections.abc import Callable, Iterable, Iterator
from graphlib import TopologicalSorter
from itertools import islice
from typing import NamedTuple

import numpy as np

from pdrsim.compiler.kernels import Kernel
from pdrsim.problem.expansion import Expansion, pairs_of
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array, adjacency, group, inverse, spans

MOST_VALUES = 1 << 23  # So many flow values are read at once.
FEW_EDGES = 200  # On so small a network the kernel is not worth compiling.


class OutboundEdges(NamedTuple):
    tails: Array
    heads: Array
    is_open: Array
    two_way: Array  # An edge runs two ways if it has an opposite that is open.
    pairs: Array
    component: Array  # Every edge between two strongly connected components leads to the higher.


class SlabTrees(NamedTuple):
    """One row of the plan: each vertex's edge in two trees, and the orders in which to go."""

    up: Array
    up_order: Array
    down: Array
    down_order: Array
    crossing_start: Array  # The edges into component c begin here among the crossings.
    crossings: Array  # The widest edge into each component comes last.


def origin_flows(
    problem: Problem, plan: Array, read: Callable[[Array], Array]
) -> Iterator[tuple[Array, Array]]:
    """Each origin's edges and amounts. `read` gives some commodities' flow on all edges."""
    network, outbound, edges = problem.network, problem.outbound, _edges_of(problem)
    trees = [_trees_of(edges, row) for row in plan]
    vertices, owners, amounts = Expansion(outbound.network).supplies(outbound.demands)
    start, members = group(owners, problem.demands.commodity_count)
    gets_back, turned_back = ~network.zones[network.tails], Expansion(network).turned_back

    def completed(commodities: Array) -> Iterator[Array]:
        slabs = slab_numbers(problem, plan, commodities)
        for commodity, slab, stored in zip(commodities, slabs, read(commodities).T, strict=True):
            flow = stored[: network.edge_count].astype(float)
            if network.shared:  # What a link turns back has not crossed it, and no zone gets any.
                flow[gets_back] -= stored[turned_back[gets_back]]
                flow[edges.pairs[:, 1]] = 0
            mine = members[start[commodity] : start[commodity + 1]]
            scaled = amounts[mine] * problem.scale
            supply = np.bincount(vertices[mine], scaled, network.split_vertex_count)
            _COMPLETE(edges, trees[slab], supply, flow)
            yield flow

    return by_origin(problem, completed)


def slab_numbers(problem: Problem, plan: Array, commodities: Array) -> Array:
    """The rows of the plan divide the commodities evenly, in order."""
    return commodities // -(-problem.demands.commodity_count // len(plan))


def by_origin(
    problem: Problem, flows_of: Callable[[Array], Iterable[Array]]
) -> Iterator[tuple[Array, Array]]:
    """Add up each origin's commodities. `flows_of` lists the flows of a block of them."""
    demands = problem.demands.outbound
    origin_of = np.arange(len(demands.origins)) if demands.merged else demands.origin_of
    start, order = group(origin_of, len(demands.origins))
    blocks = spans(len(order), max(MOST_VALUES // problem.network.edge_count, 1))
    flows = (flow for first, last in blocks for flow in flows_of(order[first:last]))
    for count in np.diff(start).tolist():
        total = sum(islice(flows, count - 1), next(flows))
        used = np.flatnonzero(total != 0)
        yield used, total[used]


def leaves_first(edges: Array, parents: Array) -> Array:
    """The vertices that have an edge in a forest, each before its parent. `parents` is by edge."""
    from scipy.sparse.csgraph import breadth_first_order

    top = len(edges)  # This further vertex stands above all the roots.
    above = np.where(edges >= 0, parents[np.maximum(edges, 0)], top)
    order = breadth_first_order(adjacency(above, np.arange(top), top + 1), top)[0][:0:-1]
    return order[edges[order] >= 0]


def _edges_of(problem: Problem) -> OutboundEdges:
    from scipy.sparse.csgraph import connected_components

    network, pairs = problem.outbound.network, pairs_of(problem.network)
    tails, heads = network.tails, network.arrivals[network.heads]
    is_open = (problem.capacities > 0) & (tails != heads)
    pairs, two_way = pairs[pairs[:, 1] >= 0], np.zeros(len(tails), bool)
    two_way[pairs] = is_open[pairs[:, ::-1]]
    graph = adjacency(tails[is_open], heads[is_open], network.split_vertex_count)
    count, part = connected_components(graph, True, "strong")
    sorter = TopologicalSorter[int](dict.fromkeys(range(count), ()))
    for edge in np.flatnonzero(is_open & (part[tails] != part[heads])):
        sorter.add(part[heads[edge]], part[tails[edge]])
    component = inverse(np.array(list(sorter.static_order())))[part]
    return OutboundEdges(np.array(tails, np.int64), heads, is_open, two_way, pairs, component)


def _trees_of(edges: OutboundEdges, row: Array) -> SlabTrees:
    """A damaged row raises IndexError here, before the kernel could read out of bounds."""
    count, downstream = len(edges.component), edges.component[edges.heads]
    up, down, grades = np.split(row.astype(np.int64), [count, 2 * count])
    crossings = np.flatnonzero(edges.is_open & (edges.component[edges.tails] != downstream))
    crossings = crossings[np.argsort(grades[crossings], kind="stable")]
    start, order = group(downstream[crossings], edges.component.max() + 1)
    up_order, down_order = leaves_first(up, edges.heads), leaves_first(down, edges.tails)
    return SlabTrees(up, up_order, down, down_order, start, crossings[order])


def _complete(edges: OutboundEdges, trees: SlabTrees, supply: Array, flow: Array) -> None:
    """Change one commodity's flow so that it meets the supplies exactly."""
    excess, lack, count = np.zeros(len(supply)), np.zeros(len(supply)), len(trees.crossing_start)
    _cancel_opposites(edges, flow)
    _balance_components(edges, trees, supply, flow, np.zeros(count), np.zeros(count))
    for edge in range(len(flow)):
        excess[edges.heads[edge]] += flow[edge]
        excess[edges.tails[edge]] -= flow[edge]
    for vertex in range(len(supply)):
        excess[vertex] += supply[vertex]
    for vertex in trees.up_order:
        edge = trees.up[vertex]
        sent = excess[vertex] if edges.two_way[edge] else max(excess[vertex], -flow[edge])
        lack[vertex] = sent - excess[vertex]
        flow[edge] += sent
        excess[edges.heads[edge]] += sent
    for vertex in trees.down_order:
        flow[trees.down[vertex]] += lack[vertex]
        lack[edges.tails[trees.down[vertex]]] += lack[vertex]
    _cancel_opposites(edges, flow)


def _cancel_opposites(edges: OutboundEdges, flow: Array) -> None:
    for pair in range(len(edges.pairs)):
        forth, back = edges.pairs[pair, 0], edges.pairs[pair, 1]
        flow[forth] -= flow[back]
        flow[back] = -flow[forth]
    for edge in range(len(flow)):
        flow[edge] = flow[edge] if (flow[edge] > 0) & edges.is_open[edge] else 0.0


def _balance_components(
    edges: OutboundEdges, trees: SlabTrees, supply: Array, flow: Array, need: Array, reached: Array
) -> None:
    """Change the flow between strongly connected components, until each is in balance."""
    part, start = edges.component, trees.crossing_start
    for vertex in range(len(supply)):
        if supply[vertex] != 0:
            need[part[vertex]] -= supply[vertex]
        if supply[vertex] > 0:
            reached[part[vertex]] = 1
    for edge in trees.crossings:
        if reached[part[edges.tails[edge]]]:
            reached[part[edges.heads[edge]]] = 1
        else:
            flow[edge] = 0
    for component in range(len(start) - 2, -1, -1):
        into = trees.crossings[start[component] : start[component + 1]]
        wanted, inflow, widest = max(need[component], 0.0), 0.0, -1
        for edge in into:
            inflow += flow[edge]
            widest = edge if reached[part[edges.tails[edge]]] else widest
        for edge in into:
            if inflow > wanted:
                flow[edge] *= wanted / inflow
            elif edge == widest:
                flow[edge] += wanted - inflow
            need[part[edges.tails[edge]]] += flow[edge]


_COMPLETE = Kernel(_complete, small=lambda edges, *_: len(edges.tails) <= FEW_EDGES).trust_types()
