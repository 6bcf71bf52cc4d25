"""One pass of centralised routing over a slab of origins.

Origins go in batches. A batch's shortest-path trees are found in parallel. Then each demand in turn
adds its tree's path to those that it has, and balances them. The batches are the same for any
number of threads.
"""

from typing import Any, NamedTuple

import numpy as np

from pdrsim.compiler.kernels import Kernel, linked
from pdrsim.compiler.linker import Function
from pdrsim.compiler.threads import on_threads
from pdrsim.compiler.vectors import LANES, larger
from pdrsim.planning.router import balance
from pdrsim.planning.router.balance import Steepness, Traffic, level_paths, path_price, set_price
from pdrsim.planning.router.paths import Paths
from pdrsim.proofs.paths.arcs import SHORTEST_LENGTH, ArcLayout, SearchScratch
from pdrsim.proofs.paths.searches import find_distances, grow_tree
from pdrsim.support.arrays import Array, real

MOST_TRIALS = 30  # A toll has a kink, at which Newton's method gives way to bisection.


class Forest(NamedTuple):
    """A batch's trees."""

    barrier: Array  # By arc: infinite if it is closed, and otherwise 0.
    lengths: Array
    hop_counts: Array  # By demand: the length of its path in the tree, or 0 if it has none.
    parents: Array  # For each origin of the batch, the arc into each vertex.


class TreeSearch(NamedTuple):
    """Where a pass looks for paths: the origins from `first` up to `last`."""

    topology: ArcLayout
    first: int
    last: int
    forest: Forest
    scratch: SearchScratch


def reprice(traffic: Traffic, sharpness: float, least_saving: float) -> Steepness:
    worst = 1e-300
    for resource in range(len(traffic.load)):
        worst = larger(worst, traffic.load[resource] * traffic.per_capacity[resource])
    steepness = Steepness(sharpness, sharpness / worst, least_saving)
    for resource in range(len(traffic.load)):
        set_price(resource, traffic, steepness)
    return steepness


def set_lengths(traffic: Traffic, forest: Forest) -> None:
    longest = 0.0
    for resource in range(len(traffic.price)):
        longest = larger(longest, traffic.price[resource])
    floor = SHORTEST_LENGTH * (longest if longest > 0 else 1.0)
    for arc in range(len(traffic.resource)):
        price = traffic.price[np.uint32(traffic.resource[arc])]
        forest.lengths[arc] = max(price, floor) + forest.barrier[arc]


def shortest_path_trees(thread: int, search: TreeSearch) -> None:
    topology, first, last, forest, scratch = search
    depth = scratch.mark[thread]
    for block in range(first + LANES * thread, last, LANES * len(scratch.flow)):
        find_distances(topology, forest.lengths, block, scratch, thread)
        for origin in range(block, min(block + LANES, last)):
            size, lane = 0, origin - block
            for demand in range(topology.demand_start[origin], topology.demand_start[origin + 1]):
                target = topology.target[demand]
                if scratch.distance[thread, target, lane] < np.inf:
                    size = grow_tree(topology, forest.lengths, lane, target, size, scratch, thread)
                forest.hop_counts[demand] = depth[target]
            for position in range(size):
                vertex = scratch.order[thread, position]
                forest.parents[origin - first, vertex] = scratch.cursor[thread, vertex]
                depth[vertex] = 0


def update_paths(
    search: TreeSearch,
    origin: int,
    offset: int,
    old: Paths,
    new: Paths,
    traffic: Traffic,
    steepness: Steepness,
) -> None:
    """Copy each demand's paths that are in use, add the tree's, and balance them.

    A path over an arc that a goal has added to the network's is always kept, as no tree finds it.
    """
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
            level_paths(first, path, new, traffic, steepness)


def _append(paths: Paths, path: int, hop_count: int, flow: float) -> slice:
    start = paths.hop_start[path]
    paths.flow[path], paths.hop_start[path + 1] = flow, start + hop_count
    return slice(start, start + hop_count)


def route_slab(
    slab: TreeSearch,
    old: Paths,
    traffic: Traffic,
    sharpness: float,
    least_saving: float,
    enough: float,
) -> tuple[Array, Array, Array, Array]:
    """Return the fields of the new paths. At the utilisation `enough`, no more are looked for."""
    topology, first, last, forest, scratch = slab
    offset, most = topology.demand_start[first], len(old.flow) + len(old.path_start)
    start, flow = np.zeros(len(old.path_start), np.int64), np.empty(most)
    hop_start, hops = np.zeros(most, np.int64), np.empty(2 * len(old.hops), np.uint32)
    for batch in range(first, last, len(forest.parents)):
        end = min(batch + len(forest.parents), last)
        search = TreeSearch(topology, batch, end, forest, scratch)
        steepness = reprice(traffic, sharpness, least_saving)
        low, high = topology.demand_start[batch], topology.demand_start[end]
        if sharpness > enough * steepness.rate:
            set_lengths(traffic, forest)
            on_threads(shortest_path_trees, len(scratch.flow), (search,))
        else:  # The worst utilisation is low enough, so the remaining paths stay as they are.
            forest.hop_counts[low:high] = 0
            steepness = Steepness(sharpness, steepness.rate, np.inf)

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
        for origin in range(batch, end):
            update_paths(search, origin, offset, old, new, traffic, steepness)
    count = start[-1]
    return start, flow[:count], hop_start[: count + 1], hops[: hop_start[count]]


def rebalance_slab(paths: Paths, traffic: Traffic, sharpness: float, least_saving: float) -> None:
    steepness = reprice(traffic, sharpness, least_saving)
    for demand in range(len(paths.path_start) - 1):
        first, last = paths.path_start[demand], paths.path_start[demand + 1]
        if last > first + 1:
            level_paths(first, last, paths, traffic, steepness)


def priced_kernels(price_setter: Function) -> tuple[Kernel, Kernel]:
    """The two kernels below, with tolls or delays for prices."""
    ports: dict[Any, Any] = {set_price: price_setter, balance.compare: balance.compare_sums}
    ports |= {balance.most_trials: lambda: MOST_TRIALS, real: np.float64}
    variant = price_setter.__name__
    return linked(route_slab, variant, ports.copy), linked(rebalance_slab, variant, ports.copy)


KERNELS = Kernel(route_slab), Kernel(rebalance_slab)
