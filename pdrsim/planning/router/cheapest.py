"""The router under the goal cheapest."""

import math

import numpy as np

from pdrsim.planning.router.multipliers import MultiplierRouter
from pdrsim.planning.router.router import Router
from pdrsim.planning.router.tolls import TARGET
from pdrsim.proofs.costs import least_cost, prove_cost, routed_cost
from pdrsim.proofs.proof import EXACT, Proof
from pdrsim.support.arrays import Array

SPENT_ON_ROOM = 0.3  # Aiming below capacity may cost this share of the gap.
# The first routing gets so many more passes to bring its worst utilisation down to so much.
ROOM_PASSES, ROOM = 10, 0.99
# For so many passes, a routing that needs the slack is refused, in case an exact one appears.
STRICT_PASSES = 30


class CheapestRouter(MultiplierRouter):
    """This router keeps the best tolls, and the cheapest routing that fits, from `fitting` on."""

    first_penalty, last_penalty = 0.03, 0.5

    def __init__(self, fitting: Router, gap: float, slack: float) -> None:
        self._best, last = fitting.snapshot(), fitting.passes + ROOM_PASSES
        while fitting.worst > ROOM and fitting.passes < last:
            fitting.advance(ROOM)
        if fitting.worst <= 1:
            self._best = fitting.snapshot()
        graph, self._slack, self._room = fitting.graph, slack, max(1 - fitting.worst, 0) / 2
        self._tolls = np.zeros(len(graph.capacity))
        self._lower = least_cost(graph, fitting.workspace, self._tolls)
        self._within_slack_since = math.inf
        mean = self._lower / (graph.topology.amount.sum() or 1) or graph.costs.mean() or 1
        super().__init__(graph, fitting.team, gap, graph.costs, mean)

    def _after_pass(self, tolls: Array) -> None:
        if (lower := least_cost(self.graph, self.workspace, tolls)) > self._lower:
            self._lower, self._tolls = lower, tolls
        upper = routed_cost(self.graph, self._slack, self._best.load, self._tolls)
        self.gap = 1 - self._lower / upper if upper else 0.0
        self._estimate = abs(1 - self._lower / (self.graph.costs @ self.load or 1))
        if super().settled:
            self._within_slack_since = min(self._within_slack_since, self.passes)
        self._aim_below_capacity(tolls)

    @property
    def settled(self) -> bool:
        strict = self.graph.worst(self._best.load) <= EXACT
        return super().settled and (
            strict or self.passes >= self._within_slack_since + STRICT_PASSES
        )

    def _aim_below_capacity(self, tolls: Array) -> None:
        """A lower aim makes the loads fit before they converge, and costs a part of the gap."""
        capacity = np.where(self.graph.per_capacity > 0, self.graph.capacity, 0)
        spare = SPENT_ON_ROOM * self.wanted_gap * self._lower / (capacity @ tolls or math.inf)
        self._traffic.terms[TARGET] = capacity * (1 - min(spare, self._room))

    def _after_rebalance(self) -> None:
        def rank(load: Array) -> tuple[bool, float]:
            cost = routed_cost(self.graph, self._slack, load, self._tolls)
            strict = self.graph.worst(load) <= EXACT
            return not (strict and self._lower >= (1 - 0.99 * self.wanted_gap) * cost), cost

        if rank(self.load) < rank(self._best.load):
            self._best = self.snapshot()

    def prove(self, slack: float, keep: bool) -> Proof:
        self._paths = self._best.paths
        return prove_cost(self.graph, self.workspace, slack, self.routing(keep), self._tolls)

    def proof_so_far(self, slack: float) -> Proof:
        self._paths, self.passes = self._best.paths, max(self.passes, 1)
        return super().proof_so_far(slack)
