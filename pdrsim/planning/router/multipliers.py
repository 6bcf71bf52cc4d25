"""The method of multipliers, which raises each link's toll until its load fits."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from pdrsim.planning.router.costs import REBALANCES, CostRouter
from pdrsim.planning.router.tolls import COST, MULTIPLIER, PENALTY, TARGET, priced_kernels, set_toll
from pdrsim.proofs.paths.arcs import ArcGraph
from pdrsim.support.arrays import Array
from pdrsim.support.team import Team

PENALTY_GROWTH = 1.2  # In each pass, from the first penalty up to the last.


class MultiplierRouter(CostRouter, ABC):
    # A penalty is the rise in a toll for each capacity's worth of overload, in typical prices.
    first_penalty: ClassVar[float]
    last_penalty: ClassVar[float]

    def __init__(
        self, graph: ArcGraph, team: Team, gap: float, costs: Array, typical_price: float
    ) -> None:
        """`costs` go by resource, and may go on for those that a subclass adds with no capacity."""
        terms, self._resources = np.zeros((4, len(costs))), slice(len(graph.capacity))
        terms[COST] = costs
        terms[PENALTY, self._resources] = self.first_penalty * typical_price * graph.per_capacity
        terms[TARGET, self._resources] = np.where(graph.per_capacity > 0, graph.capacity, 0)
        super().__init__(graph, team, gap, priced_kernels(set_toll), terms)

    def advance(self, enough: float = 0.0, must_stop: Callable[[], object] = bool) -> None:
        terms = self._traffic.terms
        self._search(0.0, must_stop)
        for _ in range(REBALANCES):
            self._in_turn(self._rebalance, must_stop)
            self._after_rebalance()
            terms[MULTIPLIER, self._resources] = np.maximum(self.prices - terms[COST], 0)[
                self._resources
            ]
        self._after_pass(terms[MULTIPLIER, self._resources].copy())
        if self.first_penalty * PENALTY_GROWTH ** min(self.passes, 99) < self.last_penalty:
            terms[PENALTY] *= PENALTY_GROWTH

    def _after_rebalance(self) -> None:
        """A subclass may look at the routing here, if that costs it little."""

    @abstractmethod
    def _after_pass(self, tolls: Array) -> None:
        """Keep the tolls and the routing if they prove more than earlier ones, and set the gap."""
