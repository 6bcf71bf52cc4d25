"""The margin under shortest paths with even splits, as OSPF and IS-IS route.

Traffic goes by its destination. The vertices of several destinations make one graph, in blocks.
"""

import numpy as np

from pdrsim.problem.network import utilisation
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array, adjacency, spans
from pdrsim.support.errors import InputError
from pdrsim.support.timing import lone_checkpoint

EQUAL_WITHIN = 1e-9  # Of a distance, so that 0.1 + 0.2 ties with 0.3.
BLOCK_VALUES = 1 << 20


def ecmp_margin(problem: Problem) -> float | None:
    """The margin of a series is its worst interval's. None says that no capacity limits it."""
    from scipy.sparse import csr_array

    network, demands = problem.network, problem.demands
    if fault := network.details.faults.get("metric"):  # The input leaves the metric open.
        raise InputError(fault)
    table = demands.series.amounts if demands.series else csr_array(demands.amounts[np.newaxis])
    table, asked = table.T.tocsr(), demands.peak.amounts * problem.scale > 0
    edges, count = np.flatnonzero(problem.capacities > 0), network.split_vertex_count
    targets, target_of = np.unique(network.arrivals[demands.targets], return_inverse=True)
    load = np.zeros((network.edge_count, table.shape[1]))
    at_once = max(BLOCK_VALUES // max(network.edge_count * table.shape[1], 1), 1)
    for first, last in spans(len(targets), at_once):
        lone_checkpoint()
        distances = _distances(problem, edges, targets[first:last])
        mine = np.flatnonzero((target_of >= first) & (target_of < last) & asked)
        sources = (target_of[mine] - first) * count + demands.sources[mine]
        if np.isinf(distances.ravel()[sources]).any():
            return 0.0
        used, tails, heads = _next_hops(problem, edges, distances, targets[first:last])
        shares, size = 1 / np.bincount(tails)[tails], distances.size
        onward = csr_array((shares, (heads, tails)), (size, size))
        sending = csr_array((np.ones(len(mine)), (sources, mine)), (size, len(demands)))
        moving = (sending @ table).toarray()
        passing = np.zeros(moving.shape)
        while moving.any():
            passing += moving
            moving = onward @ moving
        load += csr_array((shares, (used, tails)), (len(load), size)) @ passing
    peak = network.pooled(load).max(axis=1, initial=0) * problem.scale
    worst = float(utilisation(peak, problem.capacities).max(initial=0))
    return 1 / worst if worst else None


def _distances(problem: Problem, edges: Array, targets: Array) -> Array:
    """Targets × vertices. Of parallel edges the cheapest counts."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    network, count = problem.network, problem.network.split_vertex_count
    edges = edges[np.argsort(network.path_lengths[edges], kind="stable")]
    ends = np.array([network.arrivals[network.heads], network.tails], np.int32)[:, edges]
    _, kept = np.unique(ends[0].astype(np.int64) * count + ends[1], return_index=True)
    backwards = csr_array((network.path_lengths[edges[kept]], tuple(ends[:, kept])), (count, count))
    return dijkstra(backwards, indices=targets)


def _next_hops(
    problem: Problem, edges: Array, distances: Array, targets: Array
) -> tuple[Array, Array, Array]:
    """The edges on shortest paths, and their ends in the blocks.

    Links of no cost can make a loop of them. Within one, only those that save a hop are used.
    """
    from scipy.sparse.csgraph import connected_components, dijkstra

    network, count = problem.network, distances.shape[1]
    tails, heads = network.tails[edges], network.arrivals[network.heads[edges]]
    through = distances[:, heads] + network.path_lengths[edges]
    tight = (through <= distances[:, tails] * (1 + EQUAL_WITHIN)) & np.isfinite(through)
    blocks, chosen = np.nonzero(tight & (tails != targets[:, np.newaxis]))
    tails, heads = blocks * count + tails[chosen], blocks * count + heads[chosen]
    backwards = adjacency(heads, tails, distances.size)
    part = connected_components(backwards, True, "strong")[1]
    if not (kept := part[tails] != part[heads]).all():
        roots = np.arange(len(targets)) * count + targets
        hops = dijkstra(backwards, indices=roots, unweighted=True, min_only=True)
        kept |= hops[heads] < hops[tails]
    return edges[chosen[kept]], tails[kept], heads[kept]
