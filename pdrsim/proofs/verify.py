"""Check a stored proof from the definitions, with none of the code that found it."""

import math
from collections.abc import Iterable

import numpy as np

from pdrsim.problem.network import utilisation
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array, adjacency, group, spans

ROUNDING = 1e-9


def demand_distances(problem: Problem, prices: Array, usable: Array) -> Array:
    """Return the length of each demand's shortest path over the usable edges."""
    # Every run imports this module, and most would otherwise never need SciPy.
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components, dijkstra

    problem = problem.outbound  # A path is as long backwards, and this takes the fewest searches.
    network, demands, prices = problem.network, problem.demands, prices[usable]
    tails, heads = network.tails[usable], network.arrivals[network.heads[usable]]
    # Vertices that reach each other for nothing have the same distances, so they count as one.
    free = adjacency(tails[prices == 0], heads[prices == 0], network.split_vertex_count)
    count, part = connected_components(free, True, "strong")
    keys = part[tails].astype(np.int64) * count + part[heads]
    order = np.lexsort((prices, keys))
    keys, cheapest = np.unique(keys[order], return_index=True)
    ends = np.array(np.divmod(keys, max(count, 1)), np.int32)
    graph = csr_array((prices[order][cheapest], tuple(ends)), shape=(count, count))
    distances, targets = np.empty(len(demands)), part[network.arrivals[demands.targets]]
    start, members = group(demands.origin_of, len(demands.origins))
    for first, last in spans(len(demands.origins), min(2**22 // max(len(keys), 1) + 1, 256)):
        table = dijkstra(graph, indices=part[demands.origins[first:last]])
        mine = members[start[first] : start[last]]
        distances[mine] = table[demands.origin_of[mine] - first, targets[mine]]
    return distances


def require_prices(problem: Problem, prices: Array) -> None:
    if not (np.isfinite(prices).all() and (prices >= 0).all()):
        raise ValueError("a price is negative or not finite")
    if problem.network.shared and (prices[::2] != prices[1::2]).any():
        raise ValueError("a shared link has two prices")


def price_bound(problem: Problem, prices: Array) -> float:
    """Raises ValueError if these are not prices."""
    require_prices(problem, prices)
    wanted = problem.amounts > 0
    cost = problem.amounts[wanted] @ demand_distances(problem, prices, ~problem.failed)[wanted]
    priced = problem.network.counted_once(np.flatnonzero(prices))
    return float(problem.capacities[priced] @ prices[priced] / cost) if cost else math.inf


def _by_flow(problem: Problem) -> list[tuple[str, Array]]:
    """What each of a routing's flows is called, and its demands, which share one of their ends."""
    demands, names = problem.demands.outbound, problem.network.vertex_names
    start, members = group(demands.origin_of, len(demands.origins))
    way = "to" if problem.demands.by_destination else "from"
    return [
        (f"the flow {way} {names[vertex]}", members[start[number] : start[number + 1]])
        for number, vertex in enumerate(demands.origins.tolist())
    ]


def delivered(problem: Problem, flows: Iterable[tuple[Array, Array]]) -> Array:
    """What the flows carry of each demand, up to what it asks, as seen at its own end."""
    network, demands, count = problem.network, problem.demands, problem.network.split_vertex_count
    amounts, arrivals = np.zeros(len(demands)), network.arrivals
    for (_, mine), (edges, flow) in zip(_by_flow(problem), flows, strict=True):
        left = np.bincount(arrivals[network.heads[edges]], flow, count).astype(float)
        left -= np.bincount(network.tails[edges], flow, count)
        if demands.by_destination:
            amounts[mine] = np.maximum(-left[demands.sources[mine]], 0)
        else:
            amounts[mine] = np.maximum(left[arrivals[demands.targets[mine]]], 0)
    return np.where(amounts >= problem.amounts * (1 - ROUNDING / 1000), problem.amounts, amounts)


def routed_load(problem: Problem, flows: Iterable[tuple[Array, Array]], amounts: Array) -> Array:
    """The load of all the flows. Raises ValueError unless they deliver these amounts."""
    network, demands, count = problem.network, problem.demands, problem.network.split_vertex_count
    load, heads = np.zeros(network.edge_count), network.arrivals[network.heads]
    for (name, mine), (edges, flow) in zip(_by_flow(problem), flows, strict=True):
        if not ((flow >= 0).all() and ((edges >= 0) & (edges < len(load))).all()):
            raise ValueError(f"{name} is negative, or on an edge that does not exist")
        arriving = np.bincount(heads[edges], flow, count).astype(float)
        arriving += np.bincount(demands.sources[mine], amounts[mine], count)
        leaving = np.bincount(network.tails[edges], flow, count).astype(float)
        leaving += np.bincount(network.arrivals[demands.targets[mine]], amounts[mine], count)
        allowed = ROUNDING * leaving + 1e-13 * amounts[mine].sum()
        if not (np.isfinite(flow).all() and (np.abs(arriving - leaving) <= allowed).all()):
            raise ValueError(f"{name} does not meet its demands")
        load += np.bincount(edges, flow, len(load))
    return load


def worst_utilisation(problem: Problem, load: Array) -> float:
    return float(utilisation(problem.network.pooled(load), problem.capacities).max(initial=0))


def cost_on_shortest_paths(problem: Problem, lengths: Array) -> float:
    wanted = problem.amounts > 0
    distances = demand_distances(problem, lengths, problem.capacities > 0)
    return float(problem.amounts[wanted] @ distances[wanted])
