"""Centralised routing by gradient projection, under prices that a goal sets."""

import math

from pdrsim.compiler.kernels import Kernel
from pdrsim.planning.router.router import Router
from pdrsim.proofs.paths.arcs import ArcGraph
from pdrsim.support.arrays import Array
from pdrsim.support.team import Team

REBALANCES = 4  # After each search for new paths. They cost much less.
IGNORED_SAVINGS = 0.3  # Skipping tiny moves may cost this share of the gap.


class CostRouter(Router):
    def __init__(
        self, graph: ArcGraph, team: Team, gap: float, kernels: tuple[Kernel, Kernel], terms: Array
    ) -> None:
        super().__init__(graph, team)
        self.wanted_gap, self._kernels, self._forked = gap, kernels, True
        self._traffic = self._traffic._replace(terms=terms)
        self.gap = self._estimate = math.inf  # The one that is proved, and the present flow's.

    @property
    def settled(self) -> bool:
        return self.gap <= 0.99 * self.wanted_gap

    def _tighten(self) -> None:
        """A saving that is small beside the gap is not worth a move yet."""
        mean = self._traffic.price @ self.load / (self.graph.topology.amount.sum() or 1)
        self._ignore_savings(mean * IGNORED_SAVINGS, self._estimate)

    def _ignore_savings(self, price: float, gap: float) -> None:
        gap = min(max(gap, self.wanted_gap), 0.01)
        # Tolls could circle for ever within a threshold that stayed.
        self._least_saving = float(price * gap / (1 + (self.passes / 50) ** 2))
