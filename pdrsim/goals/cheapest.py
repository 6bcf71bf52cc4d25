"""The least total cost within the capacities.

A routing that fits gives the upper limit. Any tolls w ≥ 0 give the lower: Σ demand × distance
under cost + w, less Σ capacity × w.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pdrsim.engine.engine import Engine
from pdrsim.goals.goal import Findings, StoredProof
from pdrsim.goals.optimum import Optimum
from pdrsim.paths.arcs import ArcGraph, Workspace
from pdrsim.proofs import verify
from pdrsim.proofs.prices import bound_from, on_shortest_paths
from pdrsim.proofs.proof import Limits, Proof
from pdrsim.proofs.prover import Prover
from pdrsim.proofs.routing import Routing
from pdrsim.router.balance import Paths
from pdrsim.router.costs import REBALANCES, CostRouter
from pdrsim.router.job import Job
from pdrsim.router.router import Router
from pdrsim.router.tolls import MULTIPLIER, PENALTY, TARGET, priced_kernels, set_toll
from pdrsim.support.arrays import Array
from pdrsim.support.wording import cost_range

# The rise in a toll for each capacity's worth of overload, in mean costs of a path.
FIRST_PENALTY, PENALTY_GROWTH, LAST_PENALTY = 0.03, 1.2, 0.5
SPENT_ON_ROOM = 0.3  # The part of the gap that aiming below capacity may cost.
ROOM_PASSES, ROOM = 10, 0.99  # How long the first routing looks for spare capacity, and how much.
STRICT_PASSES = 30  # For so long, a routing within the slack waits for one that needs none.


class Cheapest(Optimum):
    name = pursuit = "cheapest"
    reads = ("costs",)

    def route(self, job: Job) -> str | None:
        reason, router = job.to_verdict(self.slack), job.router
        if reason or not router or router.pricing.stranded or router.worst > 1 + self.slack:
            return reason
        return job.to_gap(CheapestRouter(router, self.gap or 0, self.slack))

    def prove_limits(self, prover: Prover, engine: Engine, bar: float) -> Proof | None:
        graph, pricing, tolls = prover.graph, prover.unpriced, prover.loads_and_prices(engine)[1]
        if tolls.any():
            pricing = prover.better(pricing, tolls, engine)
        if not pricing.proves_infeasible and prover.shortfall(engine) > bar:
            return None
        routing = prover.routing(engine, graph.costs + tolls, True)
        if pricing.proves_infeasible:
            return Proof(graph, routing, pricing, self.slack)
        return prove_cost(graph, prover.workspace, self.slack, routing, tolls)

    def check_limits(self, proof: StoredProof) -> tuple[float, float, float, dict[str, bool]]:
        problem, load, worst, tolls, _ = proof
        network, costs = problem.network, problem.network.cost_terms[0]
        priced = network.counted_once(np.flatnonzero((tolls > 0) & (problem.capacities > 0)))
        overload = np.maximum(network.pooled(load) - problem.capacities, 0)[priced]
        paid = verify.cost_on_shortest_paths(problem, costs + tolls)
        lower = max(float(paid - problem.capacities[priced] @ tolls[priced]), 0)
        upper = float(costs @ load + overload @ tolls[priced])
        upper = upper if worst <= 1 + self.slack + 1e-12 else math.inf
        return lower, upper, 1 - lower / upper if upper else 0.0, {}

    def answer(self, found: Findings) -> str:
        if found.cost is None:
            return super().answer(found)
        return f"the least cost is {cost_range(found.cost.lower, found.cost.upper)}"


def least_cost(graph: ArcGraph, workspace: Workspace, tolls: Array) -> float:
    """The lower limit that some tolls prove."""
    paid = on_shortest_paths(graph, workspace, graph.costs + tolls)
    return paid - float(graph.capacity[tolls > 0] @ tolls[tolls > 0])


def routed_cost(graph: ArcGraph, slack: float, load: Array, tolls: Array) -> float:
    """What little the slack lets a routing exceed a capacity by is paid for at its toll."""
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


class CheapestRouter(CostRouter):
    """The method of multipliers raises each toll until the load fits.

    It keeps the best tolls, and the cheapest routing that fits, beginning with `fitting`.
    """

    def __init__(self, fitting: Router, gap: float, slack: float) -> None:
        best, last = self._snapshot(fitting), fitting.passes + ROOM_PASSES
        while fitting.worst > ROOM and fitting.passes < last:
            fitting.advance(ROOM)
        best = self._snapshot(fitting) if fitting.worst <= 1 else best
        graph = fitting.graph
        super().__init__(
            graph, fitting.team, gap, priced_kernels(set_toll), np.tile(graph.costs, (4, 1))
        )
        self._slack = slack
        self._room = max(1 - fitting.worst, 0) / 2
        self._best_load, self._best_paths = best
        self._tolls = np.zeros(len(self.prices))
        self._lower = least_cost(self.graph, self.workspace, self._tolls)
        self._within_slack_since = math.inf
        terms, total = self._traffic.terms, graph.topology.amount.sum() or 1
        mean = self._lower / total or self.graph.costs.mean() or 1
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
        if (lower := least_cost(self.graph, self.workspace, tolls)) > self._lower:
            self._lower, self._tolls = lower, tolls
        upper = routed_cost(self.graph, self._slack, self._best_load, self._tolls)
        self.gap = 1 - self._lower / upper if upper else 0.0
        self._estimate = abs(1 - self._lower / (self.graph.costs @ self.load or 1))
        if super().settled:
            self._within_slack_since = min(self._within_slack_since, self.passes)
        if FIRST_PENALTY * PENALTY_GROWTH ** min(self.passes, 99) < LAST_PENALTY:
            self._traffic.terms[PENALTY] *= PENALTY_GROWTH
        self._aim_below_capacity(tolls)

    @property
    def settled(self) -> bool:
        strict = self.graph.worst(self._best_load) <= 1 + 1e-12
        return super().settled and (
            strict or self.passes >= self._within_slack_since + STRICT_PASSES
        )

    def _raise_tolls(self) -> Array:
        terms = self._traffic.terms
        terms[MULTIPLIER] = tolls = np.maximum(self.prices - self.graph.costs, 0)
        return tolls

    def _aim_below_capacity(self, tolls: Array) -> None:
        """Loads then fit long before they have converged. It costs a part of the gap."""
        capacity = np.where(self.graph.per_capacity > 0, self.graph.capacity, 0)
        spare = SPENT_ON_ROOM * self.wanted_gap * self._lower / (capacity @ tolls or math.inf)
        self._traffic.terms[TARGET] = capacity * (1 - min(spare, self._room))

    def _keep_if_cheaper(self) -> None:
        def rank(load: Array) -> tuple[bool, float]:
            cost = routed_cost(self.graph, self._slack, load, self._tolls)
            strict = self.graph.worst(load) <= 1 + 1e-12
            return not (strict and self._lower >= (1 - 0.99 * self.wanted_gap) * cost), cost

        if rank(self.load) < rank(self._best_load):
            self._best_load, self._best_paths = self._snapshot(self)

    def prove(self, slack: float, keep: bool) -> Proof:
        self._paths = self._best_paths
        return prove_cost(self.graph, self.workspace, slack, self.routing(keep), self._tolls)

    def proof_so_far(self, slack: float) -> Proof:
        self._paths, self.passes = self._best_paths, max(self.passes, 1)
        return super().proof_so_far(slack)
