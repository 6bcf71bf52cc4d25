"""Limits on Beckmann's objective, which is least at Wardrop's equilibrium.

A routing gives the upper limit. The lower one is that, less what all traffic would gain by
switching to its shortest paths. Such a proof's prices are the delays.
"""

import math

import numpy as np

from pdrsim.agents.model.delays import beckmann, delay_terms, delays_at
from pdrsim.agents.model.model import Curve
from pdrsim.proofs.paths.arcs import ArcGraph, Workspace
from pdrsim.proofs.prices import Pricing, on_shortest_paths
from pdrsim.proofs.proof import Limits, Proof
from pdrsim.proofs.routing import Routing
from pdrsim.support.arrays import Array


def resource_terms(graph: ArcGraph, delay: Curve) -> Array:
    return np.ascontiguousarray(delay_terms(graph.problem, delay)[graph.resource_edges])


def gain_by_switching(
    graph: ArcGraph, workspace: Workspace, delay: Curve, load: Array
) -> tuple[Array, float, float]:
    """The delays, their total as routed, and how much less it would be on shortest paths."""
    delays = delays_at(delay, load, resource_terms(graph, delay))
    routed = float(delays @ load)
    return delays, routed, max(routed - on_shortest_paths(graph, workspace, delays), 0.0)


def prove_equilibrium(
    graph: ArcGraph, workspace: Workspace, delay: Curve, slack: float, routing: Routing
) -> Proof:
    load = graph.pooled(routing.load)
    delays, routed, gain = gain_by_switching(graph, workspace, delay, load)
    upper = beckmann(delay, load, resource_terms(graph, delay))
    limits = Limits(max(upper - gain, 0), upper, gain / (routed or 1), routed)
    return Proof(graph, routing, Pricing(delays, math.inf), slack, limits=limits)
