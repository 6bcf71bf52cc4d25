"""Limits on the least total cost, or on Beckmann's objective. A routing gives the upper one.

For the cheapest flow, any prices w ≥ 0 give the lower: Σ demand × distance under cost + w, less
Σ capacity × w. For an equilibrium it is the routing's objective, less what all would gain by
switching to their shortest paths.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pdrsim.model.delays import COST, beckmann, delay_terms, delays_at
from pdrsim.model.model import Curve
from pdrsim.paths.arcs import ArcGraph, Workspace
from pdrsim.proofs.prices import Pricing, bound_from, demand_distances
from pdrsim.proofs.proof import Costing, Proof
from pdrsim.proofs.routing import Routing
from pdrsim.support.arrays import Array


@dataclass(frozen=True)
class Goal:
    name: str
    gap: float
    slack: float
    delay: Curve


class CostBounds:
    """Loads and prices go by pool."""

    def __init__(self, graph: ArcGraph, workspace: Workspace, goal: Goal) -> None:
        self.graph, self._workspace, self.goal = graph, workspace, goal

    @cached_property
    def terms(self) -> Array:
        terms = delay_terms(self.graph.problem, self.goal.delay)
        return np.ascontiguousarray(terms[:, self.graph.pool_edges])

    @property
    def costs(self) -> Array:
        return self.terms[COST]

    def on_shortest_paths(self, lengths: Array) -> float:
        amounts = self.graph.topology.amount
        distances = demand_distances(self.graph, self._workspace, self.graph.lengths(lengths))
        return float(amounts[amounts > 0] @ distances[amounts > 0])

    def least_cost(self, prices: Array) -> float:
        """The lower limit that some prices prove."""
        priced = prices > 0
        rent = float(self.graph.capacity[priced] @ prices[priced])
        return self.on_shortest_paths(self.costs + prices) - rent

    def routed_cost(self, load: Array, prices: Array) -> float:
        """What little the slack lets a routing exceed a capacity by is paid for at its price."""
        if self.graph.worst(load) > 1 + self.goal.slack:
            return math.inf
        return float(self.costs @ load + prices @ np.maximum(load - self.graph.capacity, 0))

    def delays(self, load: Array) -> Array:
        return delays_at(self.goal.delay, load, self.terms)

    def equilibrium_gap(self, load: Array) -> tuple[float, float]:
        """The total delay as routed, and how much less it would be on shortest paths."""
        routed = float((delays := self.delays(load)) @ load)
        return routed, max(routed - self.on_shortest_paths(delays), 0.0)

    def prove(self, routing: Routing, prices: Array) -> Proof:
        """`prices` are for the cheapest flow, and every demand must have a path."""
        graph, goal, load = self.graph, self.goal, self.graph.pooled(routing.load)
        if goal.name == "equilibrium":
            routed, gain = self.equilibrium_gap(load)
            upper = beckmann(goal.delay, load, self.terms)
            costing = Costing(
                goal.name, max(upper - gain, 0), upper, gain / (routed or 1), goal.gap, routed
            )
            return Proof(
                graph, routing, Pricing(self.delays(load), math.inf), goal.slack, None, costing
            )
        pricing = bound_from(graph, self._workspace, prices)
        if pricing.proves_infeasible:
            return Proof(graph, routing, pricing, goal.slack)
        prices = pricing.prices * (prices.max(initial=0) or 1)
        open_prices = np.where(graph.closed, 0, prices)
        upper = self.routed_cost(load, open_prices)
        lower = min(max(self.least_cost(open_prices), 0), upper)
        costing = Costing(
            goal.name, lower, upper, 1 - lower / upper if upper else 0.0, goal.gap, upper
        )
        return Proof(graph, routing, replace(pricing, prices=prices), goal.slack, None, costing)
