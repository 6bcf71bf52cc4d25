"""One pass of centralised routing over a slab of origins.

Origins go in waves. A wave's shortest-path trees are found in parallel. Then each demand in turn
adds its tree's path to those that it has, and balances them. The waves are the same for any
number of threads.
"""

from typing import NamedTuple

import numpy as np

from pdrsim.proofs.atlas import SHORTEST_LENGTH, Desk, Ways
from pdrsim.proofs.balance import Paths, Steepness, Traffic, balance, path_price, price_of
from pdrsim.proofs.paths import grow_tree, settle
from pdrsim.support.arrays import Array
from pdrsim.support.kernels import Kernel
from pdrsim.support.threads import on_threads
from pdrsim.support.vectors import LANES, larger


class Forest(NamedTuple):
    """A wave's trees."""

    barrier: Array  # By arc: infinite if it is closed, and otherwise 0.
    lengths: Array
    hop_counts: Array  # By demand: the length of its path in the tree, or 0 if it has none.
    parents: Array  # For each origin of the wave, the arc into each vertex.


def reprice(traffic: Traffic, sharpness: float, trifle: float) -> Steepness:
    worst = 1e-300
    for pool in range(len(traffic.load)):
        worst = larger(worst, traffic.load[pool] * traffic.per_capacity[pool])
    steepness = Steepness(sharpness, sharpness / worst, trifle)
    for pool in range(len(traffic.load)):
        traffic.price[pool] = price_of(pool, traffic, steepness)
    return steepness


def measure(traffic: Traffic, forest: Forest) -> None:
    longest = 0.0
    for pool in range(len(traffic.price)):
        longest = larger(longest, traffic.price[pool])
    floor = SHORTEST_LENGTH * (longest if longest > 0 else 1.0)
    for arc in range(len(traffic.pool)):
        price = traffic.price[np.uint32(traffic.pool[arc])]
        forest.lengths[arc] = max(price, floor) + forest.barrier[arc]


def plant(thread: int, ways: Ways, first: int, last: int, forest: Forest, desk: Desk) -> None:
    depth = desk.mark[thread]
    for block in range(first + LANES * thread, last, LANES * len(desk.flow)):
        settle(ways, forest.lengths, block, desk, thread)
        for origin in range(block, min(block + LANES, last)):
            size, lane = 0, origin - block
            for demand in range(ways.demand_start[origin], ways.demand_start[origin + 1]):
                target = ways.target[demand]
                if desk.distance[thread, target, lane] < np.inf:
                    size = grow_tree(ways, forest.lengths, lane, target, size, desk, thread)
                forest.hop_counts[demand] = depth[target]
            for position in range(size):
                vertex = desk.order[thread, position]
                forest.parents[origin - first, vertex] = desk.cursor[thread, vertex]
                depth[vertex] = 0


def renew(
    ways: Ways,
    origin: int,
    offset: int,
    parents: Array,
    forest: Forest,
    old: Paths,
    new: Paths,
    traffic: Traffic,
    steepness: Steepness,
) -> None:
    """Copy each demand's paths that are in use, add the tree's, and balance them."""
    for demand in range(ways.demand_start[origin], ways.demand_start[origin + 1]):
        first = path = new.path_start[demand - offset]
        unrouted, least = ways.amount[demand], np.inf
        for kept in range(old.path_start[demand - offset], old.path_start[demand - offset + 1]):
            if old.flow[kept] > 0:
                hops = old.hops[old.hop_start[kept] : old.hop_start[kept + 1]]
                room = new.hops[_append(new, path, len(hops), old.flow[kept])]
                for hop in range(len(hops)):
                    room[hop] = hops[hop]
                unrouted, least = 0.0, min(least, path_price(path, new, traffic))
                path += 1

        if forest.hop_counts[demand] and least > steepness.trifle:
            room = new.hops[_append(new, path, forest.hop_counts[demand], unrouted)]
            vertex = ways.target[demand]
            for hop in range(len(room)):
                room[hop] = parents[vertex]
                vertex = np.uint32(ways.tail[room[hop]])
            if unrouted:
                for hop in range(len(room)):
                    traffic.load[np.uint32(traffic.pool[room[hop]])] += unrouted
            path += unrouted > 0 or path_price(path, new, traffic) + steepness.trifle < least
        new.path_start[demand - offset + 1] = path
        if path > first + 1:
            balance(first, path, new, traffic, steepness)


def _append(paths: Paths, path: int, hop_count: int, flow: float) -> slice:
    start = paths.hop_start[path]
    paths.flow[path], paths.hop_start[path + 1] = flow, start + hop_count
    return slice(start, start + hop_count)


def _route(
    ways: Ways,
    first: int,
    last: int,
    old: Paths,
    traffic: Traffic,
    sharpness: float,
    trifle: float,
    enough: float,
    forest: Forest,
    desk: Desk,
) -> tuple[Array, Array, Array, Array]:
    offset, most = ways.demand_start[first], len(old.flow) + len(old.path_start)
    start, flow = np.zeros(len(old.path_start), np.int64), np.empty(most)
    hop_start, hops = np.zeros(most, np.int64), np.empty(2 * len(old.hops), np.uint32)
    for wave in range(first, last, len(forest.parents)):
        end = min(wave + len(forest.parents), last)
        steepness = reprice(traffic, sharpness, trifle)
        low, high = ways.demand_start[wave], ways.demand_start[end]
        if sharpness > enough * steepness.rate:
            measure(traffic, forest)
            on_threads(plant, len(desk.flow), (ways, wave, end, forest, desk))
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
        for origin in range(wave, end):
            parents = forest.parents[origin - wave]
            renew(ways, origin, offset, parents, forest, old, new, traffic, steepness)
    count = start[-1]
    return start, flow[:count], hop_start[: count + 1], hops[: hop_start[count]]


def _rebalance(paths: Paths, traffic: Traffic, sharpness: float, trifle: float) -> None:
    steepness = reprice(traffic, sharpness, trifle)
    for demand in range(len(paths.path_start) - 1):
        first, last = paths.path_start[demand], paths.path_start[demand + 1]
        if last > first + 1:
            balance(first, last, paths, traffic, steepness)


route, rebalance = Kernel(_route), Kernel(_rebalance)
