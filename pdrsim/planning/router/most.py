"""The router under the goal most.

Each demand has one more path, for what goes short: an arc of its own that costs its value.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pdrsim.planning.router.balance import Paths
from pdrsim.planning.router.flows import in_use
from pdrsim.planning.router.multipliers import MultiplierRouter
from pdrsim.planning.router.router import Router
from pdrsim.problem.reach import reachable_amounts
from pdrsim.proofs.carried import best_tolls, prove_carried, value_of
from pdrsim.proofs.paths.arcs import ArcGraph
from pdrsim.proofs.proof import EXACT, Proof
from pdrsim.proofs.routing import Routing
from pdrsim.support.arrays import Array, inverse
from pdrsim.support.team import Team

IGNORED_SAVINGS = 0.1  # Skipping tiny moves may cost this share of the gap.


class MostRouter(MultiplierRouter):
    """This router keeps the best tolls, and the best routing with overloads scaled away."""

    first_penalty, last_penalty = 0.3, 0.8  # Three times more or less changes the time by a tenth.

    def __init__(self, graph: ArcGraph, team: Team, gap: float, fitting: Router) -> None:
        """`fitting` has tried to carry all the traffic, and gives the first routing."""
        resources, arcs = len(graph.capacity), len(graph.topology.edge)
        self._worth = graph.problem.demands.worth[graph.demand_order]
        values, grade = np.unique(self._worth, return_inverse=True)
        mean = value_of(graph, reachable_amounts(graph.problem)) / (
            graph.topology.amount.sum() or 1
        )
        super().__init__(graph, team, gap, np.append(np.zeros(resources), values), mean or 1)
        self._add_arcs(len(values))
        self._tolls, self._lower = best_tolls(graph, self.workspace, np.zeros(resources)), -1.0
        self._best: dict[int, Paths] = {}
        self._keep_if_better(*fitting.snapshot(), fitting.worst <= EXACT)
        for number, paths in self._paths.items():
            own, count = self._demands_of(number), len(paths.path_start)
            hops = (arcs + grade[own]).astype(np.uint32)
            self._paths[number] = Paths(
                np.arange(count), graph.topology.amount[own].copy(), np.arange(count), hops
            )

    def _add_arcs(self, count: int) -> None:
        """Each new arc has a resource of its own, whose load has no limit."""
        traffic, forest = self._traffic, self._forest
        by_resource = ("per_capacity", "weight", "load", "price", "slope", "uses")
        longer: dict[str, Any] = {n: np.pad(getattr(traffic, n), (0, count)) for n in by_resource}
        self._traffic = traffic._replace(
            resource=np.append(traffic.resource, len(traffic.load) + np.arange(count)), **longer
        )
        self._forest = forest._replace(
            barrier=np.pad(forest.barrier, (0, count)), lengths=np.pad(forest.lengths, (0, count))
        )

    def _demands_of(self, number: int) -> slice:
        return slice(*self.graph.topology.demand_start[list(self._slabs[number])])

    def _tighten(self) -> None:
        mean = self._tolls.bound / (self.graph.topology.amount.sum() or 1)
        self._ignore_savings(mean * IGNORED_SAVINGS, self.gap)

    def _after_pass(self, tolls: Array) -> None:
        pricing = best_tolls(self.graph, self.workspace, tolls)
        self._tolls = min(self._tolls, pricing, key=lambda pricing: pricing.bound)
        self._keep_if_better(self.load[self._resources], self._paths, False)

    def _keep_if_better(self, load: Array, routed: dict[int, Paths], whole: bool) -> None:
        allowed = EXACT if whole else 1
        fitting = 1 / np.maximum(load * self.graph.per_capacity, allowed) * allowed
        by_arc = np.append(fitting[self.graph.topology.resource], 0)
        kept, carried = {}, np.zeros(len(self._worth))
        for number, paths in routed.items():
            shares = by_arc.take(paths.hops, mode="clip")
            flow = paths.flow * (
                np.minimum.reduceat(shares, paths.hop_start[:-1]) if len(shares) else 0
            )
            demands = np.repeat(np.arange(len(paths.path_start) - 1), np.diff(paths.path_start))
            own, kept[number] = self._demands_of(number), paths._replace(flow=flow)
            carried[own] = np.bincount(demands, flow, own.stop - own.start)
        asked, carried = self.graph.topology.amount, np.sum(self.team.share(carried), axis=0)
        carried = np.where(carried * EXACT >= asked, asked, carried)
        if (lower := float(self._worth @ carried)) > self._lower:
            self._lower, self._best, self._carried = lower, kept, carried
        self.gap = 1 - self._lower / self._tolls.bound if self._tolls.bound else 0.0

    def _finish(self) -> None:
        self._paths = {number: in_use(paths) for number, paths in self._best.items()}

    def entries(self) -> Iterator[tuple[Array, Array, Array]]:
        self._finish()
        return super().entries()

    def routing(self, keep: bool) -> Routing:
        self._finish()
        return super().routing(keep)

    def prove(self, slack: float, keep: bool) -> Proof:
        carried = self._carried[inverse(self.graph.demand_order)]
        return prove_carried(self.graph, self.routing(keep), carried, self._tolls)

    def proof_so_far(self, slack: float) -> Proof:
        self._finish()
        self.passes = max(self.passes, 1)
        carried = self._carried[inverse(self.graph.demand_order)]
        return prove_carried(self.graph, super().proof_so_far(slack).routing, carried, self._tolls)
