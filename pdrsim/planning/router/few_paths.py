"""A routing with few paths for each demand, within the loads of another.

The agents spread each commodity over most of the network, so a city's flow splits into hundreds of
paths for each demand. The router finds a few that load no edge more.
"""

from dataclasses import replace

import numpy as np

from pdrsim.planning.router.costs import CostRouter
from pdrsim.planning.router.tolls import MULTIPLIER, PENALTY, TARGET, priced_kernels, set_toll
from pdrsim.problem.problem import Problem
from pdrsim.proofs.paths.arcs import ArcGraph
from pdrsim.support.arrays import Array
from pdrsim.support.progress import show_progress
from pdrsim.support.team import ALONE

# Many cuts are exactly full, so a load may be passed by this share, and by a trace of all traffic.
ROUNDING, TRACE = 4e-10, 1e-14
# Tolls lose this share in each pass. Otherwise those of the first large overloads would stay on the
# full cuts, and the last small overloads would take very long to outweigh them. Whenever the
# overload has not halved in so many passes, the share is halved.
FADING, LEAST_FADING, PATIENCE = 0.3, 0.002, 12
IGNORED_SAVINGS = 1e-3  # Of the worst overload's toll.
REBALANCES = 2
MOST_PASSES = 400


class FewPathsRouter(CostRouter):
    """Edges cost nothing, so flow moves only where it must, by the method of multipliers."""

    def __init__(self, problem: Problem, load: Array) -> None:
        allowed = np.where(load > 0, load * (1 + ROUNDING) + TRACE * problem.amounts.sum(), 0)
        network = problem.network
        if network.shared:  # Each direction has a load of its own to keep within.
            network = replace(network, links="duplex")
        graph = ArcGraph(replace(problem, network=network, rated=allowed))
        terms = np.zeros((4, len(load)))
        terms[TARGET], terms[PENALTY] = graph.capacity, graph.per_capacity
        super().__init__(graph, ALONE, 0.0, priced_kernels(set_toll), terms)

    def settle(self) -> bool:
        """Whether it has found a routing within the loads."""
        tolls, fading = self._traffic.terms[MULTIPLIER], FADING
        first, goal, deadline = None, np.inf, 0
        while self.passes < MOST_PASSES and fading >= LEAST_FADING:
            tolls *= 1 - fading
            self._search(0.0, bool)
            for _ in range(REBALANCES):
                self._in_turn(self._rebalance)
                tolls[:] = self.prices
            if self.worst <= 1 + ROUNDING:
                return True
            overload = float(np.maximum(self.load - self.graph.capacity, 0).sum())
            if overload < goal:
                first, goal, deadline = first or overload, overload / 2, self.passes + PATIENCE
                show_progress("Finding few paths", np.log(first / overload), -np.log(TRACE))
            elif self.passes >= deadline:
                fading, deadline = fading / 2, self.passes + PATIENCE
        return False

    def _tighten(self) -> None:
        self._least_saving = IGNORED_SAVINGS * min(self.worst - 1, 1.0)
