"""Centralised routing for the cheapest flow and for an equilibrium, by gradient projection.

For an equilibrium a link's price is its delay. For the cheapest flow it is its cost plus a toll,
which the method of multipliers raises until the load fits.
"""

import math
from collections.abc import Callable

import numpy as np

from pdrsim.paths.arcs import ArcGraph
from pdrsim.proofs.costs import CostBounds, Goal
from pdrsim.proofs.proof import Proof
from pdrsim.proofs.routing import no_routing
from pdrsim.router.balance import Paths
from pdrsim.router.router import Router
from pdrsim.router.tolls import MULTIPLIER, PENALTY, TARGET, kernels
from pdrsim.support.arrays import Array
from pdrsim.support.team import Team

# The rise in a toll for each capacity's worth of overload, in mean costs of a path.
FIRST_PENALTY, PENALTY_GROWTH, LAST_PENALTY = 0.03, 1.2, 0.5
REBALANCES = 4  # After each search for new paths. They cost much less.
SPENT_ON_ROOM = SPENT_ON_REST = 0.3  # The parts of the gap for aiming low, and for moves not made.
ROOM_PASSES, ROOM = 10, 0.99  # How long the first routing looks for spare capacity, and how much.
PATIENCE = 30  # Passes that a routing within the slack waits for one that needs none.


class CostRouter(Router):
    def __init__(self, graph: ArcGraph, team: Team, goal: Goal) -> None:
        super().__init__(graph, team)
        self.goal, self._bounds = goal, CostBounds(graph, self.workspace, goal)
        self._kernels, self._forked = kernels(goal.name, goal.delay), True
        self._traffic = self._traffic._replace(terms=self._bounds.terms.copy())
        self.gap = self._estimate = (
            math.inf
        )  # The gap that is proved, and that of the present flow.

    @property
    def settled(self) -> bool:
        return self.gap <= 0.99 * self.goal.gap

    def _tighten(self) -> None:
        """A saving that is small beside the gap is not worth a move yet."""
        mean = self._traffic.price @ self.load / (self.graph.topology.amount.sum() or 1)
        gap = min(max(self._estimate, self.goal.gap), 0.01)
        # Tolls could circle for ever within a threshold that stayed.
        self._least_saving = float(mean * SPENT_ON_REST * gap / (1 + (self.passes / 50) ** 2))


class EquilibriumRouter(CostRouter):
    def proof_so_far(self, slack: float) -> Proof:
        """Whether the traffic fits was not the question."""
        return Proof(self.graph, no_routing(self.graph), self.pricing, slack)

    def advance(self, enough: float = 0.0, must_stop: Callable[[], object] = bool) -> None:
        self._search(0.0, must_stop)
        for _ in range(REBALANCES if self.passes > 1 else 0):
            self._in_turn(self._rebalance, must_stop)
        if not self.pricing.stranded:
            routed, gain = self._bounds.equilibrium_gap(self.load)
            self.gap = self._estimate = gain / (routed or 1)

    def prove(self, slack: float, keep: bool) -> Proof:
        if self.pricing.stranded:
            return super().prove(slack, keep)
        return self._bounds.prove(self.routing(keep), self.prices)


class CheapestRouter(CostRouter):
    """It keeps the best prices and the cheapest routing that fits, beginning with `fitting`."""

    def __init__(self, fitting: Router, goal: Goal) -> None:
        best, last = self._snapshot(fitting), fitting.passes + ROOM_PASSES
        while fitting.worst > ROOM and fitting.passes < last:
            fitting.advance(ROOM)
        best = self._snapshot(fitting) if fitting.worst <= 1 else best
        super().__init__(fitting.graph, fitting.team, goal)
        self._room = max(1 - fitting.worst, 0) / 2
        self._best_load, self._best_paths = best
        self._tolls = np.zeros(len(self.prices))
        self._lower = self._bounds.least_cost(self._tolls)
        self._within_slack_since = math.inf
        graph, terms = self.graph, self._traffic.terms
        total = graph.topology.amount.sum() or 1
        mean = self._lower / total or self._bounds.costs.mean() or 1
        terms[MULTIPLIER], terms[PENALTY] = 0, FIRST_PENALTY * mean * graph.per_capacity
        terms[TARGET] = np.where(graph.per_capacity > 0, graph.capacity, 0)

    @staticmethod
    def _snapshot(router: Router) -> tuple[Array, dict[int, Paths]]:
        paths = {n: paths._replace(flow=paths.flow.copy()) for n, paths in router._paths.items()}
        return router.load.copy(), paths

    def advance(self, enough: float = 0.0, must_stop: Callable[[], object] = bool) -> None:
        self._search(0.0, must_stop)
        for _ in range(REBALANCES):
            self._in_turn(self._rebalance, must_stop)
            self._keep_if_cheaper()
            tolls = self._raise_tolls()
        if (lower := self._bounds.least_cost(tolls)) > self._lower:
            self._lower, self._tolls = lower, tolls
        upper = self._bounds.routed_cost(self._best_load, self._tolls)
        self.gap = 1 - self._lower / upper if upper else 0.0
        self._estimate = abs(1 - self._lower / (self._bounds.costs @ self.load or 1))
        if super().settled:
            self._within_slack_since = min(self._within_slack_since, self.passes)
        if FIRST_PENALTY * PENALTY_GROWTH ** min(self.passes, 99) < LAST_PENALTY:
            self._traffic.terms[PENALTY] *= PENALTY_GROWTH
        self._aim_below_capacity(tolls)

    @property
    def settled(self) -> bool:
        strict = self.graph.worst(self._best_load) <= 1 + 1e-12
        return super().settled and (strict or self.passes >= self._within_slack_since + PATIENCE)

    def _raise_tolls(self) -> Array:
        terms = self._traffic.terms
        terms[MULTIPLIER] = tolls = np.maximum(self.prices - self._bounds.costs, 0)
        return tolls

    def _aim_below_capacity(self, tolls: Array) -> None:
        """Loads then fit long before they have converged. It costs a part of the gap."""
        capacity = np.where(self.graph.per_capacity > 0, self.graph.capacity, 0)
        spare = SPENT_ON_ROOM * self.goal.gap * self._lower / (capacity @ tolls or math.inf)
        self._traffic.terms[TARGET] = capacity * (1 - min(spare, self._room))

    def _keep_if_cheaper(self) -> None:
        def rank(load: Array) -> tuple[bool, float]:
            cost = self._bounds.routed_cost(load, self._tolls)
            strict = self.graph.worst(load) <= 1 + 1e-12
            return not (strict and self._lower >= (1 - 0.99 * self.goal.gap) * cost), cost

        if rank(self.load) < rank(self._best_load):
            self._best_load, self._best_paths = self._snapshot(self)

    def prove(self, slack: float, keep: bool) -> Proof:
        self._paths = self._best_paths
        return self._bounds.prove(self.routing(keep), self._tolls)

    def proof_so_far(self, slack: float) -> Proof:
        self._paths, self.passes = self._best_paths, max(self.passes, 1)
        return super().proof_so_far(slack)
