"""One pass of centralised routing over a slab of origins.

Origins go in waves. A wave's shortest-path trees are found in parallel. Then each demand in turn
adds its tree's path to those that it has, and balances them. The waves are the same for any
number of threads.
"""

from typing import NamedTuple

import numpy as np

from pdrsim.compiler.kernels import Kernel
from pdrsim.compiler.threads import on_threads
from pdrsim.compiler.vectors import LANES, larger
from pdrsim.planning.router.balance import Paths, Steepness, Traffic, balance, path_price, set_price
from pdrsim.proofs.paths.arcs import SHORTEST_LENGTH, Topology, Workspace
from pdrsim.proofs.paths.shortest import find_distances, grow_tree
from pdrsim.support.arrays import Array


class Forest(NamedTuple):
    """A wave's trees."""

    barrier: Array  # By arc: infinite if it is closed, and otherwise 0.
    lengths: Array
    hop_counts: Array  # By demand: the length of its path in the tree, or 0 if it has none.
    parents: Array  # For each origin of the wave, the arc into each vertex.


class Search(NamedTuple):
    """Where a pass looks for paths: the origins from `first` up to `last`."""

    topology: Topology
    first: int
    last: int
    forest: Forest
    workspace: Workspace


class Tuning(NamedTuple):
    sharpness: float
    least_saving: float  # A smaller saving in price is not worth a move.
    enough: float = 0.0  # The worst utilisation at which a pass may end.


def reprice(traffic: Traffic, tuning: Tuning) -> Steepness:
    worst = 1e-300
    for resource in range(len(traffic.load)):
        worst = larger(worst, traffic.load[resource] * traffic.per_capacity[resource])
    steepness = Steepness(tuning.sharpness, tuning.sharpness / worst, tuning.least_saving)
    for resource in range(len(traffic.load)):
        set_price(resource, traffic, steepness)
    return steepness


def measure(traffic: Traffic, forest: Forest) -> None:
    longest = 0.0
    for resource in range(len(traffic.price)):
        longest = larger(longest, traffic.price[resource])
    floor = SHORTEST_LENGTH * (longest if longest > 0 else 1.0)
    for arc in range(len(traffic.resource)):
        price = traffic.price[np.uint32(traffic.resource[arc])]
        forest.lengths[arc] = max(price, floor) + forest.barrier[arc]


def shortest_path_trees(thread: int, search: Search) -> None:
    topology, first, last, forest, workspace = search
    depth = workspace.mark[thread]
    for block in range(first + LANES * thread, last, LANES * len(workspace.flow)):
        find_distances(topology, forest.lengths, block, workspace, thread)
        for origin in range(block, min(block + LANES, last)):
            size, lane = 0, origin - block
            for demand in range(topology.demand_start[origin], topology.demand_start[origin + 1]):
                target = topology.target[demand]
                if workspace.distance[thread, target, lane] < np.inf:
                    size = grow_tree(
                        topology, forest.lengths, lane, target, size, workspace, thread
                    )
                forest.hop_counts[demand] = depth[target]
            for position in range(size):
                vertex = workspace.order[thread, position]
                forest.parents[origin - first, vertex] = workspace.cursor[thread, vertex]
                depth[vertex] = 0


def update_paths(
    search: Search,
    origin: int,
    offset: int,
    paths: tuple[Paths, Paths],
    prices: tuple[Traffic, Steepness],
) -> None:
    """Copy each demand's paths that are in use, add the tree's, and balance them.

    A path over an arc that a goal has added to the network's is always kept, as no tree finds it.
    """
    (old, new), (traffic, steepness) = paths, prices
    topology, forest = search.topology, search.forest
    parents = forest.parents[origin - search.first]
    for demand in range(topology.demand_start[origin], topology.demand_start[origin + 1]):
        first = path = new.path_start[demand - offset]
        unrouted, least = topology.amount[demand], np.inf
        for kept in range(old.path_start[demand - offset], old.path_start[demand - offset + 1]):
            if old.flow[kept] > 0 or old.hops[old.hop_start[kept]] >= len(topology.tail):
                hops = old.hops[old.hop_start[kept] : old.hop_start[kept + 1]]
                room = new.hops[_append(new, path, len(hops), old.flow[kept])]
                for hop in range(len(hops)):
                    room[hop] = hops[hop]
                unrouted, least = 0.0, min(least, path_price(path, new, traffic))
                path += 1

        if forest.hop_counts[demand] and least > steepness.least_saving:
            room = new.hops[_append(new, path, forest.hop_counts[demand], unrouted)]
            vertex = topology.target[demand]
            for hop in range(len(room)):
                room[hop] = parents[vertex]
                vertex = np.uint32(topology.tail[room[hop]])
            if unrouted:
                for hop in range(len(room)):
                    traffic.load[np.uint32(traffic.resource[room[hop]])] += unrouted
            path += unrouted > 0 or path_price(path, new, traffic) + steepness.least_saving < least
        new.path_start[demand - offset + 1] = path
        if path > first + 1:
            balance(first, path, new, traffic, steepness)


def _append(paths: Paths, path: int, hop_count: int, flow: float) -> slice:
    start = paths.hop_start[path]
    paths.flow[path], paths.hop_start[path + 1] = flow, start + hop_count
    return slice(start, start + hop_count)


def route_slab(
    slab: Search, old: Paths, traffic: Traffic, tuning: Tuning
) -> tuple[Array, Array, Array, Array]:
    topology, first, last, forest, workspace = slab
    offset, most = topology.demand_start[first], len(old.flow) + len(old.path_start)
    start, flow = np.zeros(len(old.path_start), np.int64), np.empty(most)
    hop_start, hops = np.zeros(most, np.int64), np.empty(2 * len(old.hops), np.uint32)
    for wave in range(first, last, len(forest.parents)):
        end = min(wave + len(forest.parents), last)
        search, steepness = Search(topology, wave, end, forest, workspace), reprice(traffic, tuning)
        low, high = topology.demand_start[wave], topology.demand_start[end]
        if tuning.sharpness > tuning.enough * steepness.rate:
            measure(traffic, forest)
            on_threads(shortest_path_trees, len(workspace.flow), (search,))
        else:  # The worst utilisation is low enough, so the remaining paths stay as they are.
            forest.hop_counts[low:high] = 0
            steepness = Steepness(tuning.sharpness, steepness.rate, np.inf)

        used = hop_start[start[low - offset]]
        needed = used + old.hop_start[old.path_start[high - offset]]
        needed -= old.hop_start[old.path_start[low - offset]]
        for demand in range(low, high):
            needed += forest.hop_counts[demand]
        if needed > len(hops):
            hops, smaller = np.empty(2 * needed, np.uint32), hops
            for hop in range(used):
                hops[hop] = smaller[hop]
        new = Paths(start, flow, hop_start, hops)
        for origin in range(wave, end):
            update_paths(search, origin, offset, (old, new), (traffic, steepness))
    count = start[-1]
    return start, flow[:count], hop_start[: count + 1], hops[: hop_start[count]]


def rebalance_slab(paths: Paths, traffic: Traffic, tuning: Tuning) -> None:
    steepness = reprice(traffic, tuning)
    for demand in range(len(paths.path_start) - 1):
        first, last = paths.path_start[demand], paths.path_start[demand + 1]
        if last > first + 1:
            balance(first, last, paths, traffic, steepness)


KERNELS = Kernel(route_slab), Kernel(rebalance_slab)
