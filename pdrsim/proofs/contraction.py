"""The bound that prices prove, on the graph that is left when edges with no price are contracted.

Near the limit few edges have a price. Unless they cut the network, nothing is left to search.
"""

import math
from functools import cached_property

import numpy as np

from pdrsim.engine.device import Device
from pdrsim.engine.kernels.distances import Search
from pdrsim.proofs.paths.arcs import ArcGraph
from pdrsim.proofs.paths.components import components, edges_from
from pdrsim.proofs.prices import Pricing, bound_of, usable_prices
from pdrsim.support.arrays import Array, group


class Contraction:
    def __init__(self, graph: ArcGraph, device: Device) -> None:
        self._graph, self._device, self._problem = graph, device, graph.problem.outbound
        network = self._problem.network
        tails, heads = network.tails, network.arrivals[network.heads]
        is_open = ~graph.closed[graph.edge_resources]
        self._ends, self._resources = (
            (tails[is_open], heads[is_open]),
            graph.edge_resources[is_open],
        )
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
        search = Search(*map(device.send, arrays), start, device.lend(part[targets]), amounts, paid)  # type: ignore[call-arg]
        device.find_distances(search, count)
        return bound_of(graph, prices, float(device.receive(paid).sum()))


def _with_leaves_merged(part: Array, near: Array, far: Array, lengths: Array) -> Array:
    """Merge a part into its neighbour if it is the `near` end of all its edges, they all have that
    neighbour at their `far` end, and one is free. It then has the neighbour's distances.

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
    problem, network, best = (
        graph.problem,
        graph.problem.network,
        (math.inf, np.zeros(len(graph.capacity))),
    )
    for ends, own in (
        (network.tails, problem.demands.sources),
        (network.heads, problem.demands.targets),
    ):
        traffic = np.bincount(own, problem.amounts, network.vertex_count)
        room = np.bincount(ends, problem.capacities, network.vertex_count)
        if (busy := np.flatnonzero(traffic)).size:
            vertex = busy[np.argmin(room[busy] / traffic[busy])]
            prices = 1.0 * (graph.pooled(ends == vertex) > 0)
            if (bound := room[vertex] / traffic[vertex]) < best[0]:
                best = bound, np.where(graph.closed, 1.0, prices)
    return Pricing(best[1], float(best[0]))
