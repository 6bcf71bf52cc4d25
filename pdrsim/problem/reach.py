"""Which demands have no path."""

import numpy as np

from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array, adjacency, group


def pathless(problem: Problem) -> Array:
    """One search from each strongly connected part that a demand must leave."""
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    network, demands = problem.network, problem.demands
    ends = np.array([network.tails, network.arrivals[network.heads]])[:, problem.capacities > 0]
    graph = adjacency(ends[0], ends[1], network.split_vertex_count)
    if not len(demands):
        return np.empty(0, int)
    count, part = connected_components(graph, True, "strong")
    parts = adjacency(part[ends[0]], part[ends[1]], count)
    origin, target = part[demands.sources], part[network.arrivals[demands.targets]]
    start, members = group(origin, count)
    cut_off = np.zeros(len(demands), bool)
    for source in np.unique(origin[origin != target]):
        mine = members[start[source] : start[source + 1]]
        cut_off[mine] = ~np.isin(target[mine], breadth_first_order(parts, source, True, False))
    return np.flatnonzero(cut_off)


def reachable_amounts(problem: Problem) -> Array:
    """The scaled amounts, with 0 for a demand that has no path."""
    amounts = problem.amounts.copy()
    amounts[pathless(problem)] = 0
    return amounts
