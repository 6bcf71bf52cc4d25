"""Limits on the least cost: a routing that fits gives the upper one, and any tolls the lower."""

import math
from dataclasses import replace

import numpy as np

from pdrsim.proofs.paths.arcs import ArcGraph, Workspace
from pdrsim.proofs.prices import bound_from, on_shortest_paths
from pdrsim.proofs.proof import Limits, Proof
from pdrsim.proofs.routing import Routing
from pdrsim.support.arrays import Array


def least_cost(graph: ArcGraph, workspace: Workspace, tolls: Array) -> float:
    """The lower limit that some tolls prove."""
    paid = on_shortest_paths(graph, workspace, graph.costs + tolls)
    return paid - float(graph.capacity[tolls > 0] @ tolls[tolls > 0])


def routed_cost(graph: ArcGraph, slack: float, load: Array, tolls: Array) -> float:
    """Return the routing's cost. An overload within the slack is charged at the edge's toll."""
    if graph.worst(load) > 1 + slack:
        return math.inf
    return float(graph.costs @ load + tolls @ np.maximum(load - graph.capacity, 0))


def prove_cost(
    graph: ArcGraph, workspace: Workspace, slack: float, routing: Routing, tolls: Array
) -> Proof:
    pricing = bound_from(graph, workspace, tolls)
    if pricing.proves_infeasible:
        return Proof(graph, routing, pricing, slack)
    pricing = replace(pricing, prices=pricing.prices * (tolls.max(initial=0) or 1))
    tolls = np.where(graph.closed, 0, pricing.prices)
    upper = routed_cost(graph, slack, graph.pooled(routing.load), tolls)
    lower = min(max(least_cost(graph, workspace, tolls), 0), upper)
    limits = Limits(lower, upper, 1 - lower / upper if upper else 0.0, upper)
    return Proof(graph, routing, pricing, slack, limits=limits)
