"""Limits on the greatest total of value × amount that the network can carry.

A routing within the capacities gives the lower limit. Any tolls w ≥ 0 give the upper one:
Σ capacity × w + Σ asked × max(0, value − distance under w).
"""

import numpy as np

from pdrsim.proofs.paths.arcs import ArcGraph, Workspace
from pdrsim.proofs.prices import Pricing, demand_distances
from pdrsim.proofs.proof import EXACT, Limits, Proof
from pdrsim.proofs.routing import Routing
from pdrsim.support.arrays import Array


def value_of(graph: ArcGraph, amounts: Array) -> float:
    return float(graph.problem.demands.worth @ amounts)


def best_tolls(graph: ArcGraph, workspace: Workspace, tolls: Array) -> Pricing:
    """The multiple of these tolls that proves the least upper limit, which is its `bound`."""
    tolls = np.where((graph.per_capacity > 0) & (tolls > 0), tolls, 0.0)
    distances = demand_distances(graph, workspace, graph.lengths(tolls))
    asked, worth = graph.topology.amount, graph.problem.demands.worth[graph.demand_order]
    stranded = np.sort(graph.demand_order[np.isinf(distances) & (asked > 0)])
    asked, distances = asked * np.isfinite(distances), np.nan_to_num(distances, posinf=0)
    paid, priced = (
        float(graph.capacity[tolls > 0] @ tolls[tolls > 0]),
        np.flatnonzero(distances > 0),
    )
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
