"""The limits that a routing and some prices prove on the total that a goal seeks.

- The least cost: a routing that fits gives the upper limit, and any tolls the lower.
- Beckmann's objective, which is least at Wardrop's equilibrium: a routing gives the upper limit.
  The lower is that, less what all traffic would gain by switching to its shortest paths. Such a
  proof's prices are the delays.
- The greatest total of value × amount: a routing that fits gives the lower limit, and any tolls
  w ≥ 0 the upper, which is Σ capacity × w + Σ asked × max(0, value − distance under w).
"""

import math
from dataclasses import replace

import numpy as np

from pdrsim.agents.model.delays import beckmann, delay_terms, delays_at
from pdrsim.agents.model.model import Curve
from pdrsim.proofs.paths.arcs import ArcGraph, SearchScratch
from pdrsim.proofs.prices import Pricing, bound_from, demand_distances, on_shortest_paths
from pdrsim.proofs.proof import EXACT, Limits, Proof, Routing
from pdrsim.support.arrays import Array


def least_cost(graph: ArcGraph, scratch: SearchScratch, tolls: Array) -> float:
    """The lower limit that some tolls prove."""
    paid = on_shortest_paths(graph, scratch, graph.costs + tolls)
    return paid - float(graph.capacity[tolls > 0] @ tolls[tolls > 0])


def routed_cost(graph: ArcGraph, slack: float, load: Array, tolls: Array) -> float:
    """Return the routing's cost. An overload within the slack is charged at the edge's toll."""
    if graph.worst(load) > 1 + slack:
        return math.inf
    return float(graph.costs @ load + tolls @ np.maximum(load - graph.capacity, 0))


def prove_cost(
    graph: ArcGraph, scratch: SearchScratch, slack: float, routing: Routing, tolls: Array
) -> Proof:
    pricing = bound_from(graph, scratch, tolls)
    if pricing.proves_infeasible:
        return Proof(graph, routing, pricing, slack)
    pricing = replace(pricing, prices=pricing.prices * (tolls.max(initial=0) or 1))
    tolls = np.where(graph.closed, 0, pricing.prices)
    upper = routed_cost(graph, slack, graph.pooled(routing.load), tolls)
    lower = min(max(least_cost(graph, scratch, tolls), 0), upper)
    limits = Limits(lower, upper, 1 - lower / upper if upper else 0.0, upper)
    return Proof(graph, routing, pricing, slack, limits=limits)


def resource_terms(graph: ArcGraph, delay: Curve) -> Array:
    return np.ascontiguousarray(delay_terms(graph.problem, delay)[graph.resource_edges])


def gain_by_switching(
    graph: ArcGraph, scratch: SearchScratch, delay: Curve, load: Array
) -> tuple[Array, float, float]:
    """The delays, their total as routed, and how much less it would be on shortest paths."""
    delays = delays_at(delay, load, resource_terms(graph, delay))
    routed = float(delays @ load)
    return delays, routed, max(routed - on_shortest_paths(graph, scratch, delays), 0.0)


def prove_equilibrium(
    graph: ArcGraph, scratch: SearchScratch, delay: Curve, slack: float, routing: Routing
) -> Proof:
    load = graph.pooled(routing.load)
    delays, routed, gain = gain_by_switching(graph, scratch, delay, load)
    upper = beckmann(delay, load, resource_terms(graph, delay))
    limits = Limits(max(upper - gain, 0), upper, gain / (routed or 1), routed)
    return Proof(graph, routing, Pricing(delays, math.inf), slack, limits=limits)


def value_of(graph: ArcGraph, amounts: Array) -> float:
    return float(graph.problem.demands.worth @ amounts)


def best_tolls(graph: ArcGraph, scratch: SearchScratch, tolls: Array) -> Pricing:
    """The multiple of these tolls that proves the least upper limit, which is its `bound`."""
    tolls = np.where((graph.per_capacity > 0) & (tolls > 0), tolls, 0.0)
    distances = demand_distances(graph, scratch, graph.lengths(tolls))
    asked, worth = graph.topology.amount, graph.problem.demands.worth[graph.demand_order]
    stranded = np.sort(graph.demand_order[np.isinf(distances) & (asked > 0)])
    asked, distances = np.where(np.isinf(distances), 0, asked), np.nan_to_num(distances, posinf=0)
    paid = float(graph.capacity[tolls > 0] @ tolls[tolls > 0])
    priced = np.flatnonzero(distances > 0)
    # The limit falls as the multiple rises, for as long as the demands that still gain pay more
    # than the capacity is worth.
    ends = worth[priced] / distances[priced]
    order = np.argsort(-ends, kind="stable")
    place = np.searchsorted(np.cumsum((asked * distances)[priced][order]), paid * EXACT, "right")
    multiple = float(ends[order[place]]) if place < len(order) else 0.0
    upper = multiple * paid + float(asked @ np.maximum(worth - multiple * distances, 0))
    return Pricing(multiple * tolls, upper, tuple(stranded.tolist()))


def prove_carried(graph: ArcGraph, routing: Routing, carried: Array, pricing: Pricing) -> Proof:
    lower = value_of(graph, carried)
    upper = lower if pricing.bound <= lower * EXACT else pricing.bound
    limits = Limits(lower, upper, 1 - lower / upper if upper else 0.0, lower, carried)
    return Proof(graph, routing, pricing, 0.0, limits=limits)
