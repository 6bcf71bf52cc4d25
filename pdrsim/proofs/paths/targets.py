"""A routing as routers are configured: how each vertex divides the traffic for each target."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from pdrsim.problem.demands import Demands
from pdrsim.problem.network import Network
from pdrsim.problem.problem import Problem
from pdrsim.proofs.paths.arcs import ArcGraph
from pdrsim.proofs.paths.splitting import without_cycles
from pdrsim.support.arrays import Array

PATHS_AT_ONCE = 100_000  # Paths are added up in batches, because a city has millions.


def splits_of(
    problem: Problem, paths: Iterator[tuple[int, float, Array]]
) -> Iterator[tuple[int, Array, Array]]:
    """Each target, the edges that lead to it, and each edge's share of what leaves its tail.

    A path has a demand, an amount and edges. Paths from several origins may together form a loop.
    Cancelling it only lightens the edges.
    """
    network, demands = problem.network, problem.demands
    by_target = _by_target(problem, paths)
    merged = Demands(demands.sources, demands.targets, demands.amounts, "destination")
    graph, targets = ArcGraph(problem.with_demands(merged)), merged.commodity_vertices.tolist()
    rows = (slice(*by_target.indptr[target : target + 2]) for target in targets)
    own = ((by_target.indices[row], by_target.data[row]) for row in rows)
    for target, flow in zip(targets, without_cycles(graph, own), strict=True):
        edges, amounts = _without_dead_ends(
            network, target, graph.topology.edge[flow > 0], flow[flow > 0]
        )
        tails = network.tails[edges]
        order = np.lexsort((edges, tails))
        yield target, edges[order], (amounts / np.bincount(tails, amounts)[tails])[order]


def _by_target(problem: Problem, paths: Iterator[tuple[int, float, Array]]) -> Any:
    """The flow as a sparse array of targets × edges."""
    from scipy.sparse import csr_array

    shape = problem.network.vertex_count, problem.network.edge_count
    total = csr_array(shape)
    while batch := list(itertools.islice(paths, PATHS_AT_ONCE)):
        demands, amounts, edges = zip(*batch, strict=True)
        hops = list(map(len, edges))
        places = np.repeat(problem.demands.targets[list(demands)], hops), np.concatenate(edges)
        total += csr_array((np.repeat(amounts, hops), places), shape)
    return total


def _without_dead_ends(
    network: Network, target: int, edges: Array, amounts: Array
) -> tuple[Array, Array]:
    """Rounding can leave a trace of flow on an edge to a vertex that sends nothing on."""
    while True:
        leads_on = np.isin(network.heads[edges], np.append(network.tails[edges], target))
        if leads_on.all():
            return edges, amounts
        edges, amounts = edges[leads_on], amounts[leads_on]
