"""The peer to beat: compiled shortest-path routing, which stops at the same two proofs.

Pass p moves a share 2 / (p + 1) of each origin's flow to its cheapest tree, under the lengths
exp((4 + p)(utilisation / worst − 1)) / capacity, refreshed for each origin. Its prices are a
running average of those lengths, which proves far more than the last of them.
"""

import time

import numpy as np
from numba import njit

from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array, group

# After so many passes the sharpness grows as a square root. Otherwise the lengths would stay noisy
# for ever, and never prove that traffic just over the limit is infeasible.
STEADY = 50


@njit(cache=True)
def _dijkstra(graph, origin, lengths, work):
    """Stops when all of the origin's targets are settled. Returns how many vertices are."""
    start, head, origins, demand_start, target, amount = graph
    distance, parent, order, need, keys, items = work
    distance[:], need[:] = np.inf, 0
    waiting = demand_start[origin + 1] - demand_start[origin]
    for demand in range(demand_start[origin], demand_start[origin + 1]):
        need[target[demand]] = amount[demand]
    distance[origins[origin]] = keys[0] = 0
    items[0], size, settled = origins[origin], 1, 0
    while size and waiting:
        key, vertex = keys[0], items[0]
        size -= 1
        hole = 0
        while 2 * hole + 1 < size:
            child = 2 * hole + 1
            child += keys[child + 1] < keys[child]
            if keys[child] >= keys[size]:
                break
            keys[hole], items[hole], hole = keys[child], items[child], child
        keys[hole], items[hole] = keys[size], items[size]
        if key > distance[vertex]:
            continue
        order[settled] = vertex
        settled, waiting = settled + 1, waiting - (need[vertex] > 0)
        for edge in range(start[vertex], start[vertex + 1]):
            reach = key + lengths[edge]
            if reach < distance[head[edge]]:
                distance[head[edge]], parent[head[edge]] = reach, edge
                hole, size = size, size + 1
                while hole and keys[(hole - 1) // 2] > reach:
                    up = (hole - 1) // 2
                    keys[hole], items[hole], hole = keys[up], items[up], up
                keys[hole], items[hole] = reach, head[edge]
    return settled


@njit(cache=True, fastmath=True)
def _refresh(load, per_capacity, sharpness, lengths):
    worst = 1e-300
    for edge in range(len(load)):
        worst = max(worst, load[edge] * per_capacity[edge])
    for edge in range(len(load)):
        lengths[edge] = (
            np.exp(sharpness * (load[edge] * per_capacity[edge] / worst - 1)) * per_capacity[edge]
        )


@njit(cache=True, fastmath=True)
def _route(graph, tail, per_capacity, number, sharpness, flows, load, lengths, average, work):
    _, parent, order, need, _, _ = work
    share = 2 / (number + 1)
    for origin in range(len(flows)):
        _refresh(load, per_capacity, sharpness, lengths)
        settled, flow = _dijkstra(graph, origin, lengths, work), flows[origin]
        for edge in range(len(load)):
            average[edge] += lengths[edge]
        for edge in range(len(load) if number > 1 else 0):
            load[edge] -= share * flow[edge]
            flow[edge] *= 1 - share
        for position in range(settled - 1, 0, -1):
            if need[order[position]] > 0:
                edge, amount = parent[order[position]], need[order[position]]
                flow[edge] += share * amount
                load[edge] += share * amount
                need[tail[edge]] += amount


@njit(cache=True)
def _cost(graph, lengths, work):
    _, _, origins, demand_start, target, amount = graph
    cost = 0.0
    for origin in range(len(origins)):
        _dijkstra(graph, origin, lengths, work)
        for demand in range(demand_start[origin], demand_start[origin + 1]):
            cost += amount[demand] * work[0][target[demand]]
    return cost


def route(problem: Problem, limit: float, slack: float = 1e-4) -> tuple[str, int]:
    """The verdict and the number of passes, for finite capacities above 0."""
    deadline = time.perf_counter() + limit
    network = problem.network
    demands = problem.demands
    vertices = problem.network.split_vertex_count
    start, edges = group(network.tails, vertices)
    demand_start, order = group(demands.origin_of, len(demands.origins))
    heads = network.arrivals[network.heads[edges]]
    targets = network.arrivals[demands.targets[order]]
    graph = start, heads, demands.origins, demand_start, targets, problem.amounts[order]
    tails, capacity, heap = network.tails[edges], problem.capacities[edges], len(edges) + 2
    work: tuple[Array, ...] = (
        *(np.empty(vertices), np.empty(vertices, int), np.empty(vertices, int), np.empty(vertices)),
        *(np.empty(heap), np.empty(heap, int)),
    )
    flows, load, lengths = np.zeros((len(demands.origins), len(edges))), *np.zeros((2, len(edges)))
    number, next_check, prices = 0, 1.0, np.zeros(len(edges))
    while time.perf_counter() < deadline:
        number += 1
        latest, sharpness = np.zeros(len(edges)), 4 + min(number, (STEADY * number) ** 0.5)
        _route(graph, tails, 1 / capacity, number, sharpness, flows, load, lengths, latest, work)
        prices += (latest / (capacity @ latest) - prices) * 2 / (number + 1)
        if (load / capacity).max() <= 1 + slack:
            return "feasible", number
        # Prices are tried at passes that grow by 1.3 times, and only when they could succeed.
        if number >= next_check and capacity @ prices < load @ prices:
            next_check = 1.3 * number
            if capacity @ prices < (1 - 1e-9) * _cost(graph, prices, work):
                return "infeasible", number
    return "undecided", number
