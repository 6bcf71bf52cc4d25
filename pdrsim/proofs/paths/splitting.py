"""A routing as paths, and as routers are configured: how each vertex divides a target's traffic."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pdrsim.compiler.kernels import Kernel
from pdrsim.problem.demands import Demands
from pdrsim.problem.problem import Problem
from pdrsim.proofs.paths.arcs import ArcGraph, ArcLayout, arcs_into
from pdrsim.proofs.paths.searches import list_acyclic
from pdrsim.support.arrays import Array
from pdrsim.support.timing import show_progress

NEGLIGIBLE = 1e-12  # Of a demand. What rounding leaves joins its largest path.


class PathBatch(NamedTuple):
    """Path p has the edges from starts[p] up to starts[p + 1], listed towards its origin."""

    demands: Array  # The paths of a demand are together.
    amounts: Array
    starts: Array
    edges: Array

    def by_hop(self) -> tuple[Array, Array, Array]:
        """The edge, demand and amount of every hop."""
        hops = np.diff(self.starts)
        return self.edges, np.repeat(self.demands, hops), np.repeat(self.amounts, hops)

    def place_of_demand(self) -> Array:
        """Number each path's demand from 0, in the order of the batch."""
        return np.cumsum(np.diff(self.demands, prepend=-1) != 0) - 1

    def largest_first(self) -> Array:
        """Order the paths so that those of a demand stay together, with its largest first."""
        return np.lexsort((-self.amounts, self.place_of_demand()))

    def without_negligible(self) -> "PathBatch":
        """Move each path's amount that is only rounding to the largest path of its demand."""
        demand = self.place_of_demand()
        is_negligible = self.amounts < NEGLIGIBLE * np.bincount(demand, self.amounts)[demand]
        amounts = np.where(is_negligible, 0.0, self.amounts)
        largest = self.largest_first()[np.diff(demand, prepend=-1) != 0]
        amounts[largest] += np.bincount(demand, self.amounts - amounts)
        return self._replace(amounts=amounts)


def without_cycles(graph: ArcGraph, flows: Iterable[tuple[Array, Array]]) -> Iterator[Array]:
    """Each origin's flow by arc, from its edges and amounts."""
    scratch, edge = graph.new_scratch(), graph.topology.edge
    arcs, left = np.empty(len(edge) + 1, np.int64), np.empty(len(edge) + 1)
    for origin, (edges, amounts) in enumerate(flows):
        show_progress("Following the routing", origin, graph.origin_count)
        flow = np.bincount(edges, amounts, len(edge))[edge].astype(float)
        count = _LIST_ACYCLIC(graph.topology, origin, flow, scratch, 0, arcs, left)
        yield np.bincount(arcs[:count], left[:count], len(edge)).astype(float)


def paths_of(graph: ArcGraph, flows: Iterable[tuple[Array, Array]]) -> Iterator[PathBatch]:
    """Split each origin's flow into paths."""
    topology = graph.topology
    for origin, left in enumerate(without_cycles(graph, flows)):
        first, last = topology.demand_start[origin : origin + 2]
        # Small demands go first, before the rounding of large ones can swallow them.
        demands = first + np.argsort(topology.amount[first:last], kind="stable")
        owners, amounts, starts, arcs = _SPLIT(topology, origin, demands, left)
        yield PathBatch(graph.demand_order[owners], amounts, starts, topology.edge[arcs])


def _split(
    topology: ArcLayout, origin: int, demands: Array, left: Array
) -> tuple[Array, Array, Array, Array]:
    most = len(left) + len(demands)  # Each path empties an arc, or meets a demand.
    owners, amounts, starts = np.empty(most, np.int64), np.empty(most), np.zeros(most + 1, np.int64)
    count, longest, arcs = 0, len(topology.in_start), np.empty(0, np.int64)
    for demand in demands:
        wanted, largest = topology.amount[demand], count
        target, negligible = topology.target[demand], NEGLIGIBLE * wanted
        while wanted > negligible:
            if starts[count] + longest > len(arcs):
                arcs, smaller = np.empty(2 * len(arcs) + longest, np.int64), arcs
                for hop in range(starts[count]):
                    arcs[hop] = smaller[hop]
            path = arcs[starts[count] :]
            length = _walk_back(topology, target, topology.origin[origin], left, path)
            if length == 0:
                break
            amount = wanted
            for hop in range(length):
                amount = min(amount, left[path[hop]])
            for hop in range(length):
                left[path[hop]] -= amount
            if amount > negligible:
                owners[count], amounts[count] = demand, amount
                starts[count + 1] = starts[count] + length
                largest = count if amount > amounts[largest] else largest
                count, wanted = count + 1, wanted - amount
        if count > largest:
            amounts[largest] += wanted
    return owners[:count], amounts[:count], starts[: count + 1], arcs[: starts[count]]


def _walk_back(topology: ArcLayout, target: int, origin: int, left: Array, path: Array) -> int:
    """Follow the fullest arcs upstream, and return the path's length, or 0 if there is none."""
    length, vertex = 0, target
    while vertex != origin:
        fullest, most = -1, 0.0
        for arc in arcs_into(topology, vertex):
            if left[arc] > most:
                fullest, most = arc, left[arc]
        if fullest >= 0:
            path[length], length = fullest, length + 1
        elif length:  # Rounding left the last arc a trace that nothing feeds.
            left[path[length - 1]], length = 0, length - 1
        else:
            break
        vertex = topology.tail[path[length - 1]] if length else target
    return length


def splits_of(problem: Problem, batches: Iterable[PathBatch]) -> Iterator[tuple[int, Array, Array]]:
    """Each target, the edges that lead to it, and each edge's share of what leaves its tail.

    Paths from several origins may together form a loop. Cancelling it only lightens the edges.
    """
    from scipy.sparse import csr_array

    network, demands = problem.network, problem.demands
    by_target = csr_array((network.vertex_count, network.edge_count))
    for owners, amounts, starts, edges in batches:
        paths = csr_array((np.ones(len(edges)), edges, starts), (len(owners), network.edge_count))
        places = demands.targets[owners], np.arange(len(owners))
        by_target += csr_array((amounts, places), (network.vertex_count, len(owners))) @ paths
    merged = Demands(demands.sources, demands.targets, demands.amounts, "destination")
    graph, targets = ArcGraph(problem.with_demands(merged)), merged.commodity_vertices.tolist()
    rows = (slice(*by_target.indptr[target : target + 2]) for target in targets)
    flows = ((by_target.indices[row], by_target.data[row]) for row in rows)
    for target, flow in zip(targets, without_cycles(graph, flows), strict=True):
        edges, amounts = graph.topology.edge[flow > 0], flow[flow > 0]
        # Rounding can leave a trace of flow on an edge to a vertex that sends nothing on.
        while True:
            tails = network.tails[edges]
            if (leads_on := np.isin(network.heads[edges], np.append(tails, target))).all():
                break
            edges, amounts = edges[leads_on], amounts[leads_on]
        order = np.lexsort((edges, tails))
        yield target, edges[order], (amounts / np.bincount(tails, amounts)[tails])[order]


_LIST_ACYCLIC, _SPLIT = Kernel(list_acyclic), Kernel(_split)
