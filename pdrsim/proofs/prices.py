"""For any prices w ≥ 0, no scale above Σ capacity × w / Σ demand × distance under w can fit."""

import math
from dataclasses import dataclass

import numpy as np

from pdrsim.compiler.kernels import threaded
from pdrsim.compiler.vectors import LANES
from pdrsim.proofs.paths.arcs import ArcGraph, Topology, Workspace
from pdrsim.proofs.paths.shortest import find_distances
from pdrsim.support.arrays import Array, spans
from pdrsim.support.deadline import checkpoint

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


def unpriced(graph: ArcGraph) -> Pricing:
    return Pricing(np.zeros(len(graph.capacity)), math.inf)


def demand_distances(graph: ArcGraph, workspace: Workspace, lengths: Array) -> Array:
    """Return each demand's distance, in the graph's order, given a length for each arc."""
    distances, block = np.empty(len(graph.topology.target)), LANES * len(workspace.flow)
    at_once = block * max(ARCS_AT_ONCE // (block * max(len(lengths), 1)), 1)
    for first, last in spans(graph.origin_count, at_once):
        checkpoint()
        _MEASURE(len(workspace.flow), graph.topology, lengths, first, last, workspace, distances)
    return distances


def on_shortest_paths(graph: ArcGraph, workspace: Workspace, lengths: Array) -> float:
    """Return Σ amount × distance over all demands, given a length for each resource."""
    amounts = graph.topology.amount
    distances = demand_distances(graph, workspace, graph.lengths(lengths))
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


def bound_from(graph: ArcGraph, workspace: Workspace, prices: Array) -> Pricing:
    """The bound that these prices prove. A demand with no path makes it 0."""
    prices = usable_prices(graph, prices)
    topology, distances = graph.topology, demand_distances(graph, workspace, graph.lengths(prices))
    cut_off = (distances == np.inf) & (topology.amount > 0)
    if cut_off.any():
        return Pricing(
            graph.closed * 1.0, 0.0, tuple(np.sort(graph.demand_order[cut_off]).tolist())
        )
    distances[topology.amount == 0] = 0
    return bound_of(graph, prices, float((topology.amount * distances).sum()))


def _measure_share(
    thread: int,
    topology: Topology,
    lengths: Array,
    first: int,
    last: int,
    workspace: Workspace,
    distances: Array,
) -> None:
    for block in range(first + LANES * thread, last, LANES * len(workspace.flow)):
        find_distances(topology, lengths, block, workspace, thread)
        for origin in range(block, min(block + LANES, len(topology.origin))):
            for demand in range(topology.demand_start[origin], topology.demand_start[origin + 1]):
                distances[demand] = workspace.distance[
                    thread, topology.target[demand], origin - block
                ]


_MEASURE = threaded(_measure_share)
