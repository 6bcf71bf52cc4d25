"""For any prices w ≥ 0, no scale above Σ capacity × w / Σ demand × distance under w can fit."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdrsim.compiler.kernels import threaded
from pdrsim.compiler.vectors import LANES
from pdrsim.engine.device import Device
from pdrsim.engine.kernels.distances import PathSearch
from pdrsim.proofs.components import components, edges_from
from pdrsim.proofs.paths.arcs import ArcGraph, ArcLayout, SearchScratch
from pdrsim.proofs.paths.searches import find_distances
from pdrsim.support.arrays import Array, group, spans
from pdrsim.support.timing import checkpoint

ARCS_AT_ONCE = 1 << 24  # The deadline is checked after about this many arcs × origins.
# The gap keeps rounding from calling an exactly full network infeasible.
INFEASIBLE_BELOW = 1 - 1e-9


@dataclass(frozen=True)
class Pricing:
    prices: Array  # Each resource, which is a set of edges that share one capacity, has a price.
    bound: float
    stranded: tuple[int, ...] = ()  # These demands have no path.

    @property
    def proves_infeasible(self) -> bool:
        return self.bound < INFEASIBLE_BELOW


def tightest(*pricings: Pricing) -> Pricing:
    return min(pricings, key=lambda pricing: pricing.bound)


def unpriced(graph: ArcGraph) -> Pricing:
    return Pricing(np.zeros(len(graph.capacity)), math.inf)


def demand_distances(graph: ArcGraph, scratch: SearchScratch, lengths: Array) -> Array:
    """Return each demand's distance, in the graph's order, given a length for each arc."""
    distances, block = np.empty(len(graph.topology.target)), LANES * len(scratch.flow)
    at_once = block * max(ARCS_AT_ONCE // (block * max(len(lengths), 1)), 1)
    for first, last in spans(graph.origin_count, at_once):
        checkpoint()
        _MEASURE(len(scratch.flow), graph.topology, lengths, first, last, scratch, distances)
    return distances


def on_shortest_paths(graph: ArcGraph, scratch: SearchScratch, lengths: Array) -> float:
    """Return Σ amount × distance over all demands, given a length for each resource."""
    amounts = graph.topology.amount
    distances = demand_distances(graph, scratch, graph.lengths(lengths))
    return float(amounts[amounts > 0] @ distances[amounts > 0])


def usable_prices(graph: ArcGraph, prices: Array) -> Array:
    prices = np.where((graph.per_capacity > 0) & (prices > 0) & (prices < np.inf), prices, 0.0)
    return prices / (prices.max(initial=0) or 1)


def bound_of(graph: ArcGraph, prices: Array, paid: float) -> Pricing:
    """Return the bound, given what all demands pay on shortest paths under these prices."""
    value = float((graph.capacity[prices > 0] * prices[prices > 0]).sum())
    # A closed edge costs as much as all others together, so no path gains by using it.
    prices[graph.closed] = prices.sum()
    return Pricing(prices, value / paid if paid > 0 else math.inf)


def bound_from(graph: ArcGraph, scratch: SearchScratch, prices: Array) -> Pricing:
    """The bound that these prices prove. A demand with no path makes it 0."""
    prices = usable_prices(graph, prices)
    topology, distances = graph.topology, demand_distances(graph, scratch, graph.lengths(prices))
    cut_off = (distances == np.inf) & (topology.amount > 0)
    if cut_off.any():
        stranded = np.sort(graph.demand_order[cut_off])
        return Pricing(graph.closed.astype(float), 0.0, tuple(stranded.tolist()))
    distances[topology.amount == 0] = 0
    return bound_of(graph, prices, float((topology.amount * distances).sum()))


def _measure_share(
    thread: int,
    topology: ArcLayout,
    lengths: Array,
    first: int,
    last: int,
    scratch: SearchScratch,
    distances: Array,
) -> None:
    for block in range(first + LANES * thread, last, LANES * len(scratch.flow)):
        find_distances(topology, lengths, block, scratch, thread)
        for origin in range(block, min(block + LANES, len(topology.origin))):
            for demand in range(topology.demand_start[origin], topology.demand_start[origin + 1]):
                target = topology.target[demand]
                distances[demand] = scratch.distance[thread, target, origin - block]


_MEASURE = threaded(_measure_share)


class Contraction:
    """Bounds from the graph that is left when the edges with no price are contracted.

    Near the limit few edges have a price. Unless they cut the network, nothing is left to search.
    """

    def __init__(self, graph: ArcGraph, device: Device) -> None:
        self._graph, self._device, self._problem = graph, device, graph.problem.outbound
        network = self._problem.network
        tails, heads = network.tails, network.arrivals[network.heads]
        is_open = ~graph.closed[graph.edge_resources]
        self._ends = tails[is_open], heads[is_open]
        self._resources = graph.edge_resources[is_open]
        self._adjacency = edges_from(*self._ends, graph.vertex_count)

    @cached_property
    def _demands(self) -> tuple[Array, Array, Array]:
        problem = self._problem
        start, order = group(problem.demands.origin_of, self._graph.origin_count)
        targets, send = problem.network.arrivals[problem.demands.targets[order]], self._device.lend
        return send(start), targets, send(problem.amounts[order])

    def bound(self, prices: Array) -> Pricing:
        """Return the prices' bound. If a demand has no path, it is valid but may well be loose."""
        graph, device, prices = self._graph, self._device, usable_prices(self._graph, prices)
        (tails, heads), lengths = self._ends, prices[self._resources]
        part, _ = components(self._adjacency, lengths == 0)
        for near, far in ((tails, heads), (heads, tails)):  # Sources are merged, and then sinks.
            part = _with_leaves_merged(part, part[near], part[far], lengths)
        count, tails, heads = int(part.max(initial=0)) + 1, part[tails], part[heads]
        arcs = np.flatnonzero(tails != heads)
        if not (lengths[arcs].any() and graph.origin_count):  # Every demand has a free path.
            return bound_of(graph, prices, 0.0)
        in_start, order = group(heads[arcs], count)
        (start, targets, amounts), origins = self._demands, self._problem.demands.origins
        arrays = in_start, tails[arcs[order]], lengths[arcs[order]], part[origins]
        paid = device.send(np.zeros(graph.origin_count))
        demands = start, device.lend(part[targets]), amounts
        search = PathSearch(*map(device.send, arrays), *demands, paid)  # type: ignore[call-arg]
        device.find_distances(search, count)
        return bound_of(graph, prices, float(device.receive(paid).sum()))


def _with_leaves_merged(part: Array, near: Array, far: Array, lengths: Array) -> Array:
    """Merge a part into its neighbour if it is the `near` end of all its edges, they all have that
    neighbour at their `far` end, and one is free. The part then has the same distances.

    Most of a city's zones are such parts.
    """
    between, count = near != far, len(part)
    near, far, is_free = near[between], far[between], lengths[between] == 0
    joined = np.arange(count)
    joined[near[is_free]] = far[is_free]
    stays = np.append(far, near[joined[near] != far])
    joined[stays] = stays
    return np.unique(joined[part], return_inverse=True)[1]


def vertex_cut(graph: ArcGraph) -> Pricing:
    """Without a search, bound the scale by the vertex with the least capacity for its traffic."""
    problem, best = graph.problem, unpriced(graph)
    network, demands = problem.network, problem.demands
    for ends, own in ((network.tails, demands.sources), (network.heads, demands.targets)):
        traffic = np.bincount(own, problem.amounts, network.vertex_count)
        room = np.bincount(ends, problem.capacities, network.vertex_count)
        if (busy := np.flatnonzero(traffic)).size:
            vertex = busy[np.argmin(room[busy] / traffic[busy])]
            if (bound := float(room[vertex] / traffic[vertex])) < best.bound:
                is_cut = (graph.pooled(ends == vertex) > 0) | graph.closed
                best = Pricing(is_cut.astype(float), bound)
    return best
