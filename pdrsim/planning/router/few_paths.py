"""A routing with few paths for each demand, within the loads of another.

The agents spread each commodity over most of the network, so a city's flow splits into hundreds of
paths for each demand. The router finds a few that load no edge more.
"""

from dataclasses import replace

import numpy as np

from pdrsim.planning.router.balance import COST, MULTIPLIER, PENALTY, TARGET, set_toll
from pdrsim.planning.router.router import Router
from pdrsim.problem.problem import Problem
from pdrsim.proofs.paths.arcs import ArcGraph
from pdrsim.support.arrays import Array
from pdrsim.support.timing import show_progress

# Many cuts are exactly full, so a load may be passed by this share, and by a trace of all traffic.
ROUNDING, TRACE = 4e-10, 1e-14
# Tolls lose this share in each pass. Otherwise those of the first large overloads would stay on the
# full cuts, and the last small overloads would take very long to outweigh them. Whenever the
# overload has not halved in so many searches of each slab, the share is halved.
FADING, LEAST_FADING, PATIENCE = 0.2, 0.002, 12
# Detours use up room that others need, so a hop costs this share of the mean toll, until each slab
# has been searched so many times or the overload is down to this share. Later the cost is a drag.
HOP_COST, EARLY_SEARCHES, EARLY_OVERLOAD = 0.3, 9, 2e-3
# A search costs 15 rebalances, and a few origins can mend most overloads. So slabs take turns.
MOST_TURNS, REBALANCES = 7, 2
IGNORED_SAVINGS = 1e-3  # Of the worst overload's toll.
MOST_PASSES = 400  # For each turn.


class FewPathsRouter(Router):
    """Edges cost next to nothing, so flow moves only where the method of multipliers makes it."""

    def __init__(self, problem: Problem, load: Array) -> None:
        allowed = np.where(load > 0, load * (1 + ROUNDING) + TRACE * problem.amounts.sum(), 0)
        network = problem.network
        if network.shared:  # Each direction has a load of its own to keep within.
            network = replace(network, links="duplex")
        super().__init__(graph := ArcGraph(replace(problem, network=network, rated=allowed)))
        terms = np.zeros((4, len(load)))
        terms[TARGET], terms[PENALTY] = graph.capacity, np.sqrt(graph.per_capacity)
        self._charge(set_toll, terms)

    def settle(self) -> bool:
        """Return whether a routing within the loads was found."""
        terms, turns = self._traffic.terms, min(len(self._slabs), MOST_TURNS)
        fading, first, goal, waited = FADING, 0.0, np.inf, 0
        self._search()
        while self.worst > 1 + ROUNDING:
            if self.passes >= MOST_PASSES * turns or fading < LEAST_FADING:
                return False
            overload = float(np.maximum(self.load - self.graph.capacity, 0).sum())
            if overload < goal:
                first, goal, waited = first or overload, overload / 2, 0
                show_progress("Finding few paths", np.log(first / overload), -np.log(TRACE))
            elif (waited := waited + 1) >= PATIENCE * turns:
                fading, waited = fading / 2, 0
            is_early = self.passes < EARLY_SEARCHES * turns and goal > EARLY_OVERLOAD * first
            terms[COST] = HOP_COST * terms[MULTIPLIER].mean() if is_early else 0
            terms[MULTIPLIER] *= 1 - fading
            self._pass_over(range(self.passes % turns, len(self._slabs), turns))
        return True

    def _pass_over(self, slabs: range) -> None:
        self.passes += 1
        self._tighten()
        for number in slabs:
            self._route(0.0, number)
        for _ in range(REBALANCES):
            self._tighten()
            self.rebalance(1 + ROUNDING, 1)
            self._traffic.terms[MULTIPLIER] = self.prices - self._traffic.terms[COST]

    def _tighten(self) -> None:
        tolls = self._traffic.terms[PENALTY] * (self.load - self.graph.capacity)
        self._least_saving = IGNORED_SAVINGS * float(tolls.max())
